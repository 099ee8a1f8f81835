"""A station in a layer's grid, and where the cells lie as seen from it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.geometry import GridGeometry
from engine.lanes import (
    Lanes,
    inlined,
    spread,
)
from engine.reference.ellipsoid import GRS80
from engine.units import MEAN_RADIUS


class Station(NamedTuple):
    """A station in the layer's grid.

    Attributes
    ----------
    row, column : float
        Its position, as fractional indices.
    height : float
        Metres, from the same zero as the layer's heights.
    base : float
        The height in metres that replaces the layer's bottom in every cell, or NaN to keep it.
    lift : float
        The metres by which the smooth inner zone is raised at the station, or NaN for flat cells.
    sin, cos : float
        The sine and cosine of its latitude.
    meridian, prime_vertical : float
        The radii of curvature of GRS80 there, in metres.
    lat_step, lon_step : float
        The grid's spacing in radians.
    """

    row: float
    column: float
    height: float
    base: float
    lift: float
    sin: float
    cos: float
    meridian: float
    prime_vertical: float
    lat_step: float
    lon_step: float


def stations_in(grid: GridGeometry, lat: np.ndarray, *first_fields: ArrayLike) -> np.ndarray:
    """Arrange stations as the table that `descend_all` takes.

    Parameters
    ----------
    grid : GridGeometry
        The layer's grid.
    lat : array (stations,)
        Geodetic latitude in degrees.
    *first_fields : arrays (stations,) or floats
        The five fields of `Station` from `row` to `lift`.

    Returns
    -------
    array (stations, 11)
        The fields of `Station`, in order.
    """
    sin, cos = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    w2 = 1 - GRS80.eccentricity_squared * sin**2
    prime_vertical = GRS80.semimajor_axis / np.sqrt(w2)
    radii = prime_vertical * (1 - GRS80.eccentricity_squared) / w2, prime_vertical
    steps = np.radians([grid.lat_step, grid.lon_step])
    return np.column_stack(np.broadcast_arrays(*first_fields, sin, cos, *radii, *steps))


@inlined
def project(at: Station, up: Any, right: Any) -> tuple[Any, Any, Any]:
    """Project places that lie `up` rows and `right` columns from the station `at`.

    They may be numbers, arrays or lanes. The result is their metres east and north in the station's
    horizontal plane, and the radius of their parallel.
    """
    p, q = up * at.lat_step, right * at.lon_step
    sin_p, q2 = p * (1.0 - p * p * (1 / 6)), q * q
    own = at.prime_vertical * at.cos
    parallel = own - p * p * (0.5 * own) - sin_p * (at.prime_vertical * at.sin)
    x = parallel * q * (1.0 - q2 * (1 / 6 - q2 * (1 / 120)))
    return x, at.meridian * sin_p + parallel * q2 * (at.sin / 2 - q2 * (at.sin / 24)), parallel


@inlined
def ends(at: Station, s2: Lanes, bottom: Lanes, top: Lanes) -> tuple[Lanes, Lanes]:
    """The heights of lines' lower ends above the horizon of the station `at`, and their lengths.

    `s2` is their squared distance, and `bottom` and `top` are the layer's heights there.
    """
    if not math.isnan(at.base):
        bottom = spread(at.base, top)
    return bottom - at.height - s2 * (0.5 / MEAN_RADIUS), top - bottom
