"""The field of a layer of mass that is given on a grid in geographic coordinates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.runtime import track
from engine.terrain import far_zone
from engine.terrain.descent import Station, descend_all, stations_in
from engine.terrain.pyramid import build
from engine.units import GRAVITATIONAL_CONSTANT, MGAL

DEFAULT_TOLERANCE = 0.03 * MGAL
_BUDGET_PER_TOLERANCE = 4.0 / DEFAULT_TOLERANCE
"""A node's error measure, in metres of rock, per m/s² of RMS error at a station."""
_BATCH = 8192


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

    Returns
    -------
    array (4, stations)
        The potential in m²/s², and the attraction downward, northward and eastward in m/s².
    """
    grid = layer.geometry
    bottom, top, density = (
        np.require(np.broadcast_to(values, grid.shape), float, ["C", "W"])
        for values in (layer.bottom, layer.top, np.multiply(layer.density, layer.share))
    )
    if not all(np.isfinite(x).all() for x in (bottom, top, density)) or density.min() < 0:
        raise InputError("A layer needs a height, and a density of at least zero, in every cell.")
    nodes, levels = build(bottom, top, density, np.cos(np.radians(grid.lat)))
    row = (lat - grid.south) / grid.lat_step
    column = (grid.region.unwrap(lon) - grid.west) / grid.lon_step
    stations = stations_in(grid, lat, row, column, height, base, lift)
    fields, columns = (bottom, top, density), Station(*stations.T)
    how = far_zone.plan(grid, fields, columns, radius, tolerance) if on_grid else None
    out, limits = np.empty((lat.size, 4)), (float(radius), _BUDGET_PER_TOLERANCE * tolerance)
    for start in track(range(0, lat.size, _BATCH), "Stations"):
        some, results = stations[start : start + _BATCH], out[start : start + _BATCH]
        descend_all(some, *fields, nodes, levels, how.box if how else (0, 0), *limits, results)
    if how:
        out += far_zone.far_zone(grid, fields, columns, radius, how)
    return GRAVITATIONAL_CONSTANT * out.T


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
    lon, covered, whole = box.unwrap(lon), np.zeros(lat.size), 0.0
    low, high = (np.clip((edge - lat) / angle, -1, 1) for edge in (box.south, box.north))
    for step in (np.arange(32) + 0.5) / 32:
        y = low + step * (high - low)
        half, scale = np.sqrt(1 - y**2), np.cos(np.radians(lat + angle * y)) / angle
        west, east = (np.clip((edge - lon) * scale, -half, half) for edge in (box.west, box.east))
        covered += (east - west) * (high - low)
        whole += 4 * np.sqrt(1 - (2 * step - 1) ** 2)
    return covered / whole
