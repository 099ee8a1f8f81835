"""Tiles, in any CRS and with any cells, as one grid in geocentric degrees."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.runtime import warn
from gravdb.bands import Array, Piece, pasted, require_band, value_range
from gravdb.formats.grids.lattice import Raster
from gravdb.formats.grids.unpacking import Workshop
from gravdb.formats.grids.warp import Placement, placement, warp
from gravdb.frames import UNKNOWN
from gravdb.positions import WGS84, horizontal_crs

_NODES_PER_NODE = 30
"""A mosaic with more nodes for each of its tiles' is likely to hold a stray tile."""


@dataclass
class Mosaic:
    """Values on nodes in the degrees of `crs`, with a record of each datum shift that was used."""

    geometry: GridGeometry
    values: Array
    crs: str
    shifts: list[dict[str, Any]]
    resampled_from: list[str]
    """The names of the CRSs of the tiles that were resampled."""


def mosaic(tiles: list[Raster], shop: Workshop) -> Mosaic:
    """Join tiles. The values are lazy, and can be read for as long as `shop` is open.

    Tiles on one lattice are joined as they are. What is then not on the finest lattice is
    resampled, once. Where tiles overlap the finer one holds, or else the later. A missing tile is
    unknown, never zero.
    """
    sheets = [_joined(group) for group in _by_lattice(tiles)]
    placed = [(sheet, placement(sheet)) for sheet in sheets]
    placed.sort(key=lambda each: -round(np.log(each[1].lat_step * each[1].lon_step), 2))
    places = [place for _, place in placed]
    crs = _common_crs(places)
    if len(sheets) == 1 and places[0].pipeline is None:
        return Mosaic(sheets[0].geometry, sheets[0].values, crs, [], [])
    whole = _covering(places)
    _require_room(whole, sheets)
    values_of_sheets = [each.values for each in sheets]
    known_range = cache(lambda: value_range(*values_of_sheets))
    pieces: list[Piece] = []
    resampled = []
    for sheet, place in placed:
        if place.pipeline is None and _corner(whole, sheet.geometry, 360.0):
            pieces.append(_piece(whole, sheet, 360.0))
            continue
        margin = int(np.ceil(max(place.lat_step / whole.lat_step, place.lon_step / whole.lon_step)))
        part, rows, columns = whole.window(place.region, margin)
        if whole.period:  # The window may wrap round, and the last column may repeat the first.
            part, columns = whole.subgrid(int(rows[0]), 0, rows.size, whole.columns), np.array([0])
        low, high = known_range()
        with closing(warp(sheet, place, part, shop)) as strips:
            for strip, new in strips:
                if (known := np.flatnonzero(~np.isnan(new).all(axis=1))).size:
                    kept = shop.scratch.keep(new[known[0] : known[-1] + 1].clip(low, high))
                    pieces.append((int(rows[0] + known[0]), int(columns[0]) + strip.start, kept))
        resampled.append(horizontal_crs(sheet.crs).name if sheet.crs else "degrees")
    shifts = {place.shift.name: place.shift.record() for place in places if place.shift}
    values = pasted(whole.shape, np.result_type(*(x.dtype for x in values_of_sheets)), pieces)
    return Mosaic(whole, values, crs, list(shifts.values()), sorted(set(resampled)))


def _require_room(whole: GridGeometry, tiles: list[Raster]) -> None:
    plausible = _NODES_PER_NODE * sum(tile.geometry.size for tile in tiles)
    require_band(whole.shape, f"The mosaic over {whole.region} (W/E/S/N)", plausible)


def _by_lattice(tiles: list[Raster]) -> list[list[Raster]]:
    groups: list[list[Raster]] = []
    for tile in tiles:
        for group in groups:
            first = group[0]
            if _same_crs(first, tile) and _corner(first.geometry, tile.geometry, _period(first)):
                group.append(tile)
                break
        else:
            groups.append([tile])
    return groups


def _same_crs(first: Raster, second: Raster) -> bool:
    if first.crs is None or second.crs is None or first.crs == second.crs:
        return first.crs == second.crs
    return horizontal_crs(first.crs).equals(horizontal_crs(second.crs), ignore_axis_order=True)


def _period(tile: Raster) -> float | None:
    """360 for a tile whose longitudes are in degrees."""
    if tile.crs and horizontal_crs(tile.crs).axis_info[0].unit_name.lower() != "degree":
        return None
    return 360.0


def _corner(base: GridGeometry, own: GridGeometry, period: float | None) -> tuple[int, int] | None:
    """The row and column in `base` of a tile's first node, if all its nodes are on that lattice."""
    west = own.west
    if period:
        middle = (own.region.west + own.region.east) / 2
        west += float(base.region.unwrap(middle)) - middle
    first = np.array([(own.south - base.south) / base.lat_step, (west - base.west) / base.lon_step])
    drift = (np.array([own.lat_step / base.lat_step, own.lon_step / base.lon_step]) - 1) * own.shape
    if max(np.abs(first - first.round()).max(), np.abs(drift).max()) > 0.01:
        return None
    return round(first[0]), round(first[1])


def _piece(whole: GridGeometry, tile: Raster, period: float | None) -> Piece:
    corner = _corner(whole, tile.geometry, period)
    assert corner is not None
    return *corner, tile.values


def _joined(group: list[Raster]) -> Raster:
    """Tiles of one lattice as one raster, with every value as it was."""
    if len(group) == 1:
        return group[0]
    period, regions = _period(group[0]), [tile.geometry.region for tile in group]
    whole = _spanning(group[0].geometry, _side_by_side(regions) if period else regions)
    _require_room(whole, group)
    dtype = np.result_type(*(tile.values.dtype for tile in group))
    pieces = [_piece(whole, tile, period) for tile in group]
    return replace(group[0], geometry=whole, values=pasted(whole.shape, dtype, pieces))


def _side_by_side(regions: list[Region]) -> list[Region]:
    """The regions moved by whole turns, so that together they span the fewest degrees."""
    layouts = []
    for start in sorted({region.west for region in regions}):
        turns = [360 * np.floor((region.west - start + 1e-9) / 360) for region in regions]
        moved = [
            replace(region, west=region.west - turn, east=region.east - turn)
            for region, turn in zip(regions, turns, strict=True)
        ]
        layouts.append((round(max(region.east for region in moved) - start, 6), moved))
    return min(layouts, key=lambda layout: layout[0])[1]


def _spanning(lattice: GridGeometry, regions: list[Region]) -> GridGeometry:
    """The nodes of a lattice that lie within the bounds of all the regions."""
    south, north = min(each.south for each in regions), max(each.north for each in regions)
    west, east = min(each.west for each in regions), max(each.east for each in regions)
    row = int(np.ceil((south - lattice.south) / lattice.lat_step - 0.02))
    column = int(np.ceil((west - lattice.west) / lattice.lon_step - 0.02))
    last_row = int(np.floor((north - lattice.south) / lattice.lat_step + 0.02))
    last_column = int(np.floor((east - lattice.west) / lattice.lon_step + 0.02))
    return lattice.subgrid(row, column, last_row - row + 1, last_column - column + 1)


def _covering(places: list[Placement]) -> GridGeometry:
    """The nodes of the mosaic, on the lattice of the finest tile, which is the last."""
    finest = places[-1]
    south, west = finest.region.south, finest.region.west
    if finest.pipeline:  # No cell of this lattice reaches past a pole.
        south, west = finest.lat_step / 2, 0.0
    lattice = GridGeometry(south, west, finest.lat_step, finest.lon_step, 1, 1)
    return _spanning(lattice, _side_by_side([place.region for place in places]))


def _common_crs(places: list[Placement]) -> str:
    known = sorted({place.crs for place in places} - {UNKNOWN})
    if len(known) > 1:
        warn(f"The tiles are in {' and '.join(known)}, which were all taken as {WGS84}.")
        return WGS84
    return known[0] if known else UNKNOWN
