"""The permanent tide (Ekman 1989, Mäkinen 2021).

Each function gives what to add to a quantity to take it from the system `source` to `target`:
"zero", "mean" or "free". `lat` is in degrees, and the result has its shape.
"""

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError

LOVE_K = 0.3
LOVE_H = 0.6
GRAVIMETRIC_FACTOR = 1.16


def gravity_shift(lat: ArrayLike, source: str, target: str) -> np.ndarray:
    """What to add to gravity, in m/s², to go from the tide system `source` to `target`.

    Mean minus zero is (−30.4 + 91.2 sin²φ) µGal at the latitude `lat`.
    """
    direct = (-30.4 + 91.2 * _sine_squared(lat)) * 1e-8
    return direct * _conversion_factor(source, target, 1, GRAVIMETRIC_FACTOR - 1)


def geoid_shift(lat: ArrayLike, source: str, target: str) -> np.ndarray:
    """What to add to a geoid height or height anomaly, in metres, to go from `source` to `target`.

    Mean minus zero is (0.099 − 0.296 sin²φ) m at the latitude `lat`.
    """
    return _permanent_tide_height(lat) * _conversion_factor(source, target, 1, LOVE_K)


def physical_height_shift(lat: ArrayLike, source: str, target: str) -> np.ndarray:
    """What to add to a normal or orthometric height, in metres, to go from `source` to `target`.

    Mean minus zero is −(0.099 − 0.296 sin²φ) m at the latitude `lat`.
    """
    return _permanent_tide_height(lat) * _conversion_factor(source, target, -1, LOVE_H - LOVE_K)


def ellipsoidal_height_shift(lat: ArrayLike, source: str, target: str) -> np.ndarray:
    """What to add to an ellipsoidal height, in metres, to go from `source` to `target`.

    The mean and the zero crust are the same. Zero minus free is 0.6·(0.099 − 0.296 sin²φ) m at the
    latitude `lat`.
    """
    return _permanent_tide_height(lat) * _conversion_factor(source, target, 0, LOVE_H)


def honkasalo_removal(lat: ArrayLike) -> np.ndarray:
    """What to add to IGSN71 gravity as published to remove the Honkasalo term, in m/s²."""
    return 0.0371e-5 * (1 - 3 * _sine_squared(lat))


def _sine_squared(lat: ArrayLike) -> np.ndarray:
    return np.sin(np.radians(lat)) ** 2


def _permanent_tide_height(lat: ArrayLike) -> np.ndarray:
    """The permanent tidal potential divided by gravity, in metres."""
    return 0.099 - 0.296 * _sine_squared(lat)


def _conversion_factor(
    source: str, target: str, mean_minus_zero: float, zero_minus_free: float
) -> float:
    """The multiple of the direct tidal effect that takes a value from `source` to `target`."""
    above_zero = {"zero": 0.0, "mean": mean_minus_zero, "free": -zero_minus_free}
    for system in (source, target):
        if system not in above_zero:
            raise InputError(f"A tide system is zero, mean or free; not '{system}'.")
    return above_zero[target] - above_zero[source]
