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
    """Observed minus normal gravity, g − γ(φ, height), with the exact normal field.

    With a height above sea level this is the free-air anomaly at the surface, and with an
    ellipsoidal height the gravity disturbance.

    Parameters
    ----------
    gravity : array
        Observed gravity in m/s².
    lat : array
        Geodetic latitude in degrees.
    height : array
        Metres.
    ellipsoid : Ellipsoid
        Defines the normal field.

    Returns
    -------
    array
        In m/s², with the broadcast shape of the inputs.
    """
    return np.asarray(gravity) - normal_gravity(lat, height, ellipsoid)


def plate(thickness: ArrayLike, density: float = CRUST_DENSITY) -> np.ndarray:
    """The attraction 2πGρt of an infinite (Bouguer) plate.

    Parameters
    ----------
    thickness : array
        t in metres.
    density : float
        ρ in kg/m³.

    Returns
    -------
    array
        In m/s², with the shape and sign of `thickness`.
    """
    return 2 * np.pi * GRAVITATIONAL_CONSTANT * density * np.asarray(thickness)


def spherical_cap(thickness: ArrayLike, density: float = CRUST_DENSITY) -> np.ndarray:
    """The attraction on top of a spherical cap of radius 166.735 km: the plate plus Bullard's B.

    `thickness` is in metres and `density` in kg/m³. The result is in m/s², with the shape and sign
    of `thickness`.
    """
    size = np.abs(thickness)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    ratio = (MEAN_RADIUS + size * (nodes + 1) / 2) / (MEAN_RADIUS + size)
    cos = np.cos(166_735 / MEAN_RADIUS)
    shells = ratio**2 * (1 + (ratio - cos) / np.sqrt(1 + ratio**2 - 2 * ratio * cos))
    return plate(thickness, density) * (shells @ weights) / 2


def rock_equivalent(elevation: np.ndarray, density: float = CRUST_DENSITY) -> np.ndarray:
    """Rock-equivalent topography: sea water is condensed to rock of the same mass.

    Parameters
    ----------
    elevation : array
        Metres above sea level. Negative values are taken as sea floor.
    density : float
        The density of the rock in kg/m³.

    Returns
    -------
    array
        Metres, with the shape of `elevation`. Heights on land are unchanged.
    """
    return np.where(elevation < 0, elevation * (1 - SEA_WATER_DENSITY / density), elevation)


def atmospheric_correction(height: ArrayLike) -> np.ndarray:
    """The IAG atmospheric correction in m/s², to add to observed gravity (Wenzel 1985).

    `height` is in metres above sea level, of any shape. Negative heights count as zero.
    """
    height = np.maximum(height, 0.0)
    return (0.874 - 9.9e-5 * height + 3.56e-9 * height**2) * MGAL
