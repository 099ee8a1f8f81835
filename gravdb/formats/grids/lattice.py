"""What all grid readers give, and how a file's nodes become a regular grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.runtime import require_memory, warn
from gravdb.bands import Array, LazyArray, flipped
from gravdb.errors import InputError

_FARTHEST = 1e11
"""Beyond any coordinate on the Earth, even in millimetres."""


@dataclass
class Raster:
    """Values as a file holds them, and what it says of them. Rows run from the south.

    The geometry is in the coordinates of `crs`, so for a projected grid it is not in degrees.
    """

    name: str
    geometry: GridGeometry
    values: Array
    """NaN where unknown."""
    crs: str | None = None
    unit: str | None = None
    positive: str | None = None
    """The direction in which the values grow: "up" or "down"."""
    label: str = ""
    """The file's own words for what it holds."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """What else it states. Those named like the fields of a frame give its frame."""
    remarks: list[str] = field(default_factory=list)
    """Its titles and other prose, which may mention a unit, a datum or a quantity."""
    subgrids: list["Raster"] = field(default_factory=list)
    """Further grids of the same file, which hold where they are finer."""


def from_bounds(name: str, nodes: Region, from_north: Array) -> Raster:
    """A raster from its outer nodes. The steps are computed, since files round them."""
    rows, columns = from_north.shape
    _require_positions(
        name, np.array([nodes.south, nodes.north]), np.array([nodes.west, nodes.east])
    )
    if min(rows, columns) < 2 or nodes.north <= nodes.south or nodes.east <= nodes.west:
        raise InputError(f"{name} is not a grid of at least 2 × 2 nodes over {nodes}.")
    lat_step = (nodes.north - nodes.south) / (rows - 1)
    lon_step = (nodes.east - nodes.west) / (columns - 1)
    geometry = GridGeometry(nodes.south, nodes.west, lat_step, lon_step, rows, columns)
    return Raster(name, geometry, flipped(from_north))


def from_axes(name: str, y: np.ndarray, x: np.ndarray, values: Array) -> Raster:
    """A raster from the coordinates of its rows and columns, which may run either way."""
    _require_positions(name, y, x)
    if y[0] > y[-1]:
        y, values = y[::-1], flipped(values)
    if x[0] > x[-1]:
        x, values = x[::-1], flipped(values, 1)
    for axis, (positions, what) in enumerate(((y, "latitudes"), (x, "longitudes"))):
        if _spacing_drifts(positions):
            values = _evenly_spaced(positions, values, axis)
            warn(f"The {what} of {name} are not evenly spaced, so it was resampled linearly.")
        elif (np.diff(_axis_indices(name, positions, what)) != 1).any():
            raise InputError(f"The {what} of {name} are not evenly spaced, so it is not a grid.")
    bounds = (round(float(each), 11) for each in (x[0], x[-1], y[0], y[-1]))
    return from_bounds(name, Region(*bounds), flipped(values))


def from_nodes(name: str, y: np.ndarray, x: np.ndarray, values: np.ndarray) -> Raster:
    """A raster from its nodes in any order. Nodes that are left out are unknown."""
    _require_positions(name, y, x)
    spread = np.unique(x)
    may_be_degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= 90
    if may_be_degrees and spread.size > 2 and np.diff(spread).max() > 180:
        x = Region.around(y, x).unwrap(x)
    (rows, row), (columns, column) = _axis(name, y, "latitudes"), _axis(name, x, "longitudes")
    _require_dense(name, rows.size * columns.size, values.size)
    grid = np.full((rows.size, columns.size), np.nan)
    grid[row, column] = values
    clash = np.flatnonzero((grid[row, column] != values) & ~np.isnan(values))
    if clash.size:
        raise InputError(f"{name} has two values for the node {y[clash[0]]}, {x[clash[0]]}.")
    return from_axes(name, rows, columns, grid)


def _require_positions(name: str, y: np.ndarray, x: np.ndarray) -> None:
    if not (y.size and x.size):
        raise InputError(f"{name} has no nodes.")
    for axis in (y, x):
        if (odd := axis[~(np.abs(axis) < _FARTHEST)]).size:
            raise InputError(f"{name} has a node at {odd[0]:g}, which is no coordinate.")


def _require_dense(name: str, nodes: int, values: int) -> None:
    if nodes > 50 * values:
        raise InputError(f"{name} holds scattered points, not a grid. Import it as observations.")


def _axis(name: str, positions: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of the axis that nodes lie on, and the place of each node on it."""
    distinct, place = np.unique(np.round(positions, 7), return_inverse=True)
    if _spacing_drifts(distinct):
        return distinct, place
    place = _axis_indices(name, positions, what)
    _require_dense(name, int(place.max()), positions.size)
    return np.linspace(positions.min(), positions.max(), place.max() + 1), place


def _axis_indices(name: str, positions: np.ndarray, what: str) -> np.ndarray:
    """The place of each coordinate on an evenly spaced axis."""
    distinct = np.unique(np.round(positions, 7))
    gaps = np.diff(distinct)
    if not gaps.size:
        return np.zeros(positions.size, int)
    rough_step = gaps[gaps < 1.5 * gaps.min()].mean()
    step = (distinct[-1] - distinct[0]) / np.round(gaps / rough_step).sum()
    place = (positions - distinct[0]) / step
    if not np.abs(place - np.round(place)).max() <= 0.05:
        raise InputError(f"The {what} of {name} are not evenly spaced, so it is not a grid.")
    return np.round(place).astype(int)


def _spacing_drifts(positions: np.ndarray) -> bool:
    """Whether rising coordinates change their step gradually, as Mercator's latitudes do.

    Coordinates that were only rounded depart from an even axis too, but not along a curve.
    """
    gaps = np.diff(positions)
    if gaps.size < 3 or not (gaps > 0).all() or np.abs(np.log(gaps[1:] / gaps[:-1])).max() > 0.2:
        return False
    index = np.arange(positions.size)
    departure = (positions - positions[0]) / gaps.mean() - index
    largest = np.abs(departure).max()
    if largest > 0.05:
        return True
    if gaps.size < 7 or largest < 1e-3:
        return False
    curve = np.polynomial.Polynomial.fit(index, departure, 2)
    return bool(np.abs(departure - curve(index)).max() < largest / 4)


def _evenly_spaced(positions: np.ndarray, values: Array, axis: int) -> LazyArray:
    """Rows or columns at `positions`, interpolated to even steps no longer than the shortest."""
    count = int(np.ceil(np.ptp(positions) / np.diff(positions).min())) + 1
    require_memory(8000 * count, f"A grid with {count:,} nodes along an axis")
    even = np.linspace(positions[0], positions[-1], count)
    places = np.interp(even, positions, np.arange(positions.size))

    def between(lines: np.ndarray, places: np.ndarray, first: int = 0) -> np.ndarray:
        below, above = (lines[to(places).astype(int) - first] for to in (np.floor, np.ceil))
        return (below + (places % 1)[:, np.newaxis] * (above - below)).astype(values.dtype)

    def read(start: int, stop: int) -> np.ndarray:
        if axis == 1:
            return between(values[start:stop].T, places).T
        first, last = int(places[start]), int(np.ceil(places[stop - 1]))
        return between(values[first : last + 1], places[start:stop], first)

    shape = (len(values), count) if axis == 1 else (count, values.shape[1])
    return LazyArray(shape, values.dtype, read)
