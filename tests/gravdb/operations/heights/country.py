"""A quasigeoid in closed form, and places on it."""

import numpy as np

from engine.geometry import GridGeometry, Region

NODES = GridGeometry.over(Region(22, 26, 57, 60), 0.04, 0.02)


def surface(lat, lon):
    return 20 + np.sin(3 * lat) * np.cos(2 * lon)


def places(count):
    return np.random.default_rng(2).uniform((57, 22), (60, 26), (count, 2)).T
