"""A field of buried point masses, in closed form at any height, and surveys of it."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from engine.combination.observations import Observations

RADIUS = 6_371_000.0


def cartesian(lat, lon, height=0.0):
    lat, lon = np.radians(lat), np.radians(lon)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return up * (RADIUS + np.asarray(height))[..., None]


class Buried:
    """Masses from 5 to 20 km under a square of three degrees, each with about 6 mGal."""

    def __init__(self, seed=0, lat=0.0, lon=0.0, count=400):
        random = np.random.default_rng(seed)
        north, east, depth = random.uniform([-1.5, -1.5, 5e3], [1.5, 1.5, 20e3], (count, 3)).T
        self.places = cartesian(lat + north, lon + east, -depth)
        self.gm = random.normal(0, 6, count) * depth**2

    def __call__(self, lat, lon, height=0.0):
        """Gravity in mGal."""
        points, total = cartesian(*np.broadcast_arrays(lat, lon, height)), 0.0
        up = points / np.linalg.norm(points, axis=-1, keepdims=True)
        for place, gm in zip(self.places, self.gm, strict=True):
            apart = points - place
            total = total + gm * (apart * up).sum(axis=-1) / (apart**2).sum(axis=-1) ** 1.5
        return total


def lines(across, along, turned=False, first=0):
    """Rows for a line at each latitude of `across`, or longitude if they are `turned`."""
    one, other = (x.ravel() for x in np.meshgrid(across, along, indexing="ij"))
    lat, lon = (other, one) if turned else (one, other)
    number = first + np.repeat(np.arange(len(across)), len(along))
    return pd.DataFrame({"lat": lat, "lon": lon, "line": number})


def stations(random, count, half=0.7, gap=0.0):
    """Rows scattered over a square round 0°, 0°, but not in a smaller one."""
    lat, lon = random.uniform(-half, half, (2, count))
    return pd.DataFrame({"lat": lat, "lon": lon})[np.maximum(abs(lat), abs(lon)) >= gap]


def along_lines(rows, values, samples):
    """`values` after a Gaussian filter along each line, whose σ is so many `samples`."""
    by_line = pd.Series(np.asarray(values)).groupby(rows["line"].to_numpy())
    return by_line.transform(lambda own: gaussian_filter1d(own, samples, mode="nearest")).to_numpy()


def observations(*surveys):
    """From a table for each survey, with columns named as the attributes are."""
    usual = {"height": 0.0, "sigma": 1.0, "line": -1, "remote": False, "smoothing": 0.0}
    parts = [rows.assign(**usual | dict(rows), survey=n) for n, rows in enumerate(surveys)]
    columns = {name: values.to_numpy() for name, values in pd.concat(parts).items()}
    return Observations.of(columns.pop("lat"), columns.pop("lon"), **columns)
