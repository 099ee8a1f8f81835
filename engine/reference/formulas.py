"""Normal gravity as the makers of older anomalies computed it."""

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError
from engine.reference.ellipsoid import ELLIPSOIDS, normal_gravity

SEA_LEVEL_FORMULAS = ("1930", "1967")
"""The formulas that hold on the ellipsoid only, and so go with a constant free-air gradient."""


def formula_gravity(lat: ArrayLike, formula: str) -> np.ndarray:
    """Normal gravity on the ellipsoid, by a named formula.

    Parameters
    ----------
    lat : array
        Geodetic latitude in degrees.
    formula : str
        "1930" for the International Gravity Formula, "1967" for the series of GRS67 that is
        accurate to 10 µGal, "GRS80" or "WGS84".

    Returns
    -------
    array
        In m/s², with the shape of `lat`. That of 1930 is in the Potsdam datum.
    """
    phi = np.radians(lat)
    sine_squared = np.sin(phi) ** 2
    if formula == "1930":
        return 9.78049 * (1 + 0.0052884 * sine_squared - 0.0000059 * np.sin(2 * phi) ** 2)
    if formula == "1967":
        return 9.78031846 * (1 + 0.005278895 * sine_squared + 0.000023462 * sine_squared**2)
    if formula not in ELLIPSOIDS:
        raise InputError(f"The normal gravity is 1930, 1967, GRS80 or WGS84; not '{formula}'.")
    return normal_gravity(lat, 0.0, ELLIPSOIDS[formula])
