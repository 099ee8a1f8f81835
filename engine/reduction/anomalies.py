"""Anomalies and disturbances from gravity, and the attraction of plates."""

import numpy as np
from numpy.typing import ArrayLike

from engine.reference.ellipsoid import GRS80, Ellipsoid, normal_gravity
from engine.units import CRUST_DENSITY, GRAVITATIONAL_CONSTANT, MEAN_RADIUS, MGAL, SEA_WATER_DENSITY

ICE_DENSITY = 917.0
FREE_AIR_GRADIENT = 0.3086e-5
"""The fall of normal gravity with height, in 1/s²."""


def excess_gravity(
    gravity: ArrayLike, lat: ArrayLike, height: ArrayLike, ellipsoid: Ellipsoid = GRS80
) -> np.ndarray:
    """g − γ(φ, height) in m/s², with the exact normal field.

    With a height above sea level this is the free-air anomaly at the surface, and with an
    ellipsoidal height the gravity disturbance.
    """
    return np.asarray(gravity) - normal_gravity(lat, height, ellipsoid)


def plate(thickness: ArrayLike, density: float = CRUST_DENSITY) -> np.ndarray:
    """The attraction 2πGρt of an infinite plate, in m/s²."""
    return 2 * np.pi * GRAVITATIONAL_CONSTANT * density * np.asarray(thickness)


def spherical_cap(thickness: ArrayLike, density: float = CRUST_DENSITY) -> np.ndarray:
    """The attraction on a spherical cap of 166.735 km, in m/s²: the plate and Bullard's B."""
    size = np.abs(thickness)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    ratio = (MEAN_RADIUS + size * (nodes + 1) / 2) / (MEAN_RADIUS + size)
    cos = np.cos(166_735 / MEAN_RADIUS)
    shells = ratio**2 * (1 + (ratio - cos) / np.sqrt(1 + ratio**2 - 2 * ratio * cos))
    return plate(thickness, density) * (shells @ weights) / 2


def rock_equivalent(elevation: np.ndarray, density: float = CRUST_DENSITY) -> np.ndarray:
    """Heights of rock alone with the same mass, where negative elevations lie under the sea."""
    return np.where(elevation < 0, elevation * (1 - SEA_WATER_DENSITY / density), elevation)


def atmospheric_correction(height: ArrayLike) -> np.ndarray:
    """What the IAG adds to gravity for the air above a height in metres, in m/s² (Wenzel 1985)."""
    height = np.maximum(height, 0.0)
    return (0.874 - 9.9e-5 * height + 3.56e-9 * height**2) * MGAL
