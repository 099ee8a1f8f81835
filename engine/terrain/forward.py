"""The field of a layer of mass that is given on a grid in geographic coordinates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.runtime import track
from engine.terrain import far_zone
from engine.terrain.bodies import DEFLECTIONS
from engine.terrain.descent import Scope, descend
from engine.terrain.pyramid import Pyramid, pyramid_of
from engine.terrain.station import Station, stations_in
from engine.units import GRAVITATIONAL_CONSTANT, MGAL

DEFAULT_TOLERANCE = 0.03 * MGAL
_FINEST_IN_SINGLE = 0.002 * MGAL
"""The smallest tolerance that is summed in float32, whose rounding reaches a tenth of it."""
_NEIGHBOURS = 32
"""Stations are taken along bands of this many rows, so that they find their nodes in the cache."""
_BATCH = 65_536


@dataclass(frozen=True, eq=False)
class Layer:
    """Mass between two surfaces. Where `top` is below `bottom`, it is a mass deficit.

    Attributes
    ----------
    geometry : GridGeometry
        The grid. Each node is the centre of a cell.
    bottom, top : floats or arrays (rows, columns)
        Heights in metres.
    density : float or array (rows, columns)
        In kg/m³, and not negative.
    share : float or array (rows, columns)
        The part of each cell that counts, from 0 to 1.
    """

    geometry: GridGeometry
    bottom: ArrayLike
    top: ArrayLike
    density: ArrayLike
    share: ArrayLike = 1.0


def layer_effect(
    layer: Layer,
    lat: np.ndarray,
    lon: np.ndarray,
    height: np.ndarray,
    radius: float,
    tolerance: float = DEFAULT_TOLERANCE,
    base: ArrayLike = np.nan,
    lift: ArrayLike = np.nan,
    on_grid: bool = False,
    wanted: int = DEFLECTIONS,
) -> np.ndarray:
    """The potential and attraction of a layer's cells within a radius of each station.

    Parameters
    ----------
    layer : Layer
        The masses.
    lat, lon : arrays (stations,)
        Geodetic, in degrees.
    height : array (stations,)
        Metres, from the same zero as the layer's heights.
    radius : float
        Metres.
    tolerance : float
        The RMS error in gravity to aim for, in m/s².
    base : float or array (stations,)
        A height in metres that replaces the layer's bottom for that station. NaN keeps the bottom.
    lift : float or array (stations,)
        Unless it is NaN, the 7 × 7 cells round the station are a bilinear surface. Its top is
        raised by this many metres at the station, and by nothing at the rim. With NaN, all cells
        have flat tops.
    on_grid : bool
        Compute the far zone by FFT, if the stations lie on the layer's lattice and that is faster.
        The last digits at a station then depend on the other stations.
    wanted : int
        `GRAVITY`, `POTENTIAL` or `DEFLECTIONS` of `bodies`. What is not wanted is NaN.

    Returns
    -------
    array (4, stations)
        The potential in m²/s², and the attraction downward, northward and eastward in m/s².
    """
    grid, pyramid = layer.geometry, layer_pyramid(layer, tolerance)
    row = (lat - grid.south) / grid.lat_step
    column = (grid.region.unwrap(lon) - grid.west) / grid.lon_step
    stations = stations_in(grid, lat, row, column, height, base, lift)
    scope, out = Scope(radius, budget_for(tolerance), wanted), np.zeros((lat.size, 4))
    if on_grid:
        density, at = np.multiply(layer.density, layer.share), Station(*stations.T)
        fields = tuple(np.broadcast_to(x, grid.shape) for x in (layer.bottom, layer.top, density))
        if how := far_zone.plan(grid, fields, at, radius, tolerance, wanted):
            out = far_zone.far_zone(grid, fields, at, radius, how, wanted)
            scope = scope._replace(box=how.box)
    order = np.argsort(row // _NEIGHBOURS * grid.columns + column, kind="stable")
    for start in track(range(0, lat.size, _BATCH), "Stations"):
        some = order[start : start + _BATCH]
        out[some] += descend(stations[some], pyramid, scope)
    return GRAVITATIONAL_CONSTANT * out.T


def budget_for(tolerance: float) -> float:
    """A node's error budget in metres of rock, for an RMS `tolerance` in m/s² at a station."""
    return 4.0 * tolerance / DEFAULT_TOLERANCE


def layer_pyramid(layer: Layer, tolerance: float) -> Pyramid:
    """The pyramid of a `layer`, in floats that are precise enough for a `tolerance` in m/s²."""
    grid, dtype = layer.geometry, np.float32 if tolerance >= _FINEST_IN_SINGLE else np.float64
    density = np.multiply(layer.density, layer.share, dtype=dtype)
    fields = layer.bottom, layer.top, density
    pyramid = pyramid_of(fields, np.cos(np.radians(grid.lat)), grid.columns, dtype)
    if not all(np.isfinite(x).all() for x in pyramid[:3]) or density.min() < 0:
        raise InputError("A layer needs a height, and a density of at least zero, in every cell.")
    return pyramid


def covered_fraction(
    grid: GridGeometry, lat: np.ndarray, lon: np.ndarray, radius: float
) -> np.ndarray:
    """The part of each station's circle that a grid's cells cover.

    Parameters
    ----------
    grid : GridGeometry
        The grid.
    lat, lon : arrays (stations,)
        Degrees.
    radius : float
        The circle's radius in metres.

    Returns
    -------
    array (stations,)
        From 0 to 1.
    """
    box, angle = grid.extent, radius / METRES_PER_DEGREE
    lon, fraction = box.unwrap(lon), np.ones(lat.size)
    narrowest = np.cos(np.radians(np.minimum(np.abs(lat) + angle, 90)))
    to_side = np.minimum(lon - box.west, box.east - lon) * narrowest
    cut = np.minimum(np.minimum(lat - box.south, box.north - lat), to_side) < angle
    lat, lon, covered, whole = lat[cut], lon[cut], 0.0, 0.0
    low, high = (np.clip((edge - lat) / angle, -1, 1) for edge in (box.south, box.north))
    for step in (np.arange(32) + 0.5) / 32:
        y = low + step * (high - low)
        half, scale = np.sqrt(1 - y**2), np.cos(np.radians(lat + angle * y)) / angle
        west, east = (np.clip((edge - lon) * scale, -half, half) for edge in (box.west, box.east))
        covered += (east - west) * (high - low)
        whole += 4 * np.sqrt(1 - (2 * step - 1) ** 2)
    fraction[cut] = covered / whole
    return fraction
