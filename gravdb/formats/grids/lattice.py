"""What all grid readers give, and how scattered nodes and tiles become one grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.runtime import require_memory
from gravdb.errors import InputError
from gravdb.frames import UNKNOWN, Atmosphere, EllipsoidName, Frame, TideSystem

FRAME_WORDS = {"tide_system": TideSystem, "ellipsoid": EllipsoidName, "atmosphere": Atmosphere}


@dataclass
class Raster:
    """Values with rows from the south and NaN where unknown, and what the file says of them."""

    geometry: GridGeometry
    values: np.ndarray
    unit: str | None = None
    label: str = ""
    """The file's own words for what it holds."""
    frame: Frame = field(default_factory=Frame)
    """The conventions that the file states."""

    def with_description(
        self, unit: str | None, label: str | None, words: Mapping[str, Any]
    ) -> "Raster":
        """With what the file says. `words` has its own spellings of the `FRAME_WORDS`."""
        stated = {}
        for key, choices in FRAME_WORDS.items():
            letters = re.sub(r"[\W_]", "", str(words.get(key, ""))).lower()
            for choice in get_args(choices):
                if choice != UNKNOWN and choice.lower() in letters:
                    stated[key] = choice
        return replace(self, unit=unit, label=label or "", frame=Frame(**stated))


def from_bounds(name: str, nodes: Region, from_north: np.ndarray) -> Raster:
    """A raster from its outer nodes. The steps are computed, since files round them."""
    rows, columns = from_north.shape
    if min(rows, columns) < 2 or nodes.north <= nodes.south or nodes.east <= nodes.west:
        raise InputError(f"{name} is not a grid of at least 2 × 2 nodes over {nodes}.")
    if nodes.south < -90.001 or nodes.north > 90.001 or nodes.west < -360 or nodes.east > 540:
        raise InputError(f"{name} covers {nodes} (W/E/S/N): swapped axes, or it needs --crs.")
    lat_step = (nodes.north - nodes.south) / (rows - 1)
    lon_step = (nodes.east - nodes.west) / (columns - 1)
    geometry = GridGeometry(nodes.south, nodes.west, lat_step, lon_step, rows, columns)
    return Raster(geometry, from_north[::-1])


def from_nodes(name: str, lat: np.ndarray, lon: np.ndarray, values: np.ndarray) -> Raster:
    """A raster from its nodes in any order. Nodes that are left out are unknown."""
    spread = np.unique(lon)
    if spread.size > 2 and np.diff(spread).max() > 180:
        lon = Region.around(lat, lon).unwrap(lon)
    row, column = axis_indices(name, lat, "latitudes"), axis_indices(name, lon, "longitudes")
    shape = row.max() + 1, column.max() + 1
    if shape[0] * shape[1] > 50 * values.size:
        raise InputError(f"{name} holds scattered points, not a grid. Import it as observations.")
    grid = np.full(shape, np.nan)
    grid[row, column] = values
    clash = np.flatnonzero((grid[row, column] != values) & ~np.isnan(values))
    if clash.size:
        raise InputError(f"{name} has two values for the node {lat[clash[0]]}, {lon[clash[0]]}.")
    bounds = (float(x) for x in (lon.min(), lon.max(), lat.min(), lat.max()))
    return from_bounds(name, Region(*bounds), grid[::-1])


def axis_indices(name: str, positions: np.ndarray, what: str) -> np.ndarray:
    """The place of each coordinate on an evenly spaced axis."""
    distinct = np.unique(np.round(positions, 7))
    gaps = np.diff(distinct)
    if not gaps.size:
        return np.zeros(positions.size, int)
    rough_step = gaps[gaps < 1.5 * gaps.min()].mean()
    step = (distinct[-1] - distinct[0]) / np.round(gaps / rough_step).sum()
    place = (positions - distinct[0]) / step
    if np.abs(place - np.round(place)).max() > 0.05:
        raise InputError(f"The {what} of {name} are not evenly spaced, so it is not a grid.")
    return np.round(place).astype(int)


def mosaic(tiles: dict[str, Raster]) -> Raster:
    """Tiles on one lattice as one raster. A missing tile is unknown, never zero."""
    first = next(iter(tiles.values()))
    if len(tiles) == 1:
        return first
    base, corners = first.geometry, []
    for name, tile in tiles.items():
        own = tile.geometry
        west = float(base.region.unwrap(own.west))
        row, column = (own.south - base.south) / base.lat_step, (west - base.west) / base.lon_step
        same = np.allclose([own.lat_step, own.lon_step], [base.lat_step, base.lon_step], 1e-6, 0)
        if not same or max(abs(row - round(row)), abs(column - round(column))) > 0.01:
            raise InputError(f"{name} is not on the same lattice as {next(iter(tiles))}.")
        corners.append((round(row), round(column)))
    starts = np.array(corners)
    ends = starts + [tile.geometry.shape for tile in tiles.values()]
    origin = starts.min(axis=0)
    whole = base.subgrid(*origin.tolist(), *(ends.max(axis=0) - origin).tolist())
    require_memory(16 * whole.size, "The mosaic")
    values = np.full(whole.shape, np.nan, np.result_type(*(t.values for t in tiles.values())))
    for tile, start, end in zip(tiles.values(), starts - origin, ends - origin, strict=True):
        part = values[start[0] : end[0], start[1] : end[1]]
        np.copyto(part, tile.values, where=~np.isnan(tile.values))
    return replace(first, geometry=whole, values=values)
