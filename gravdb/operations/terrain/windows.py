"""The windows of a DEM and its companions that a tile of stations needs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry, Region
from engine.runtime import require_memory
from engine.sampling import resample
from engine.terrain.effects import Relief
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.operations.inputs import (
    filled,
    members_by_cell,
    require_cover,
    require_quantity,
    resample_covering,
    resampled,
)
from gravdb.operations.terrain.declarations import Terrain
from gravdb.operations.terrain.read_ahead import ReadAhead
from gravdb.operations.terrain.reference_surface import given_reference, smoothed_reference
from gravdb.products import Grid

_TILE_CELLS = 1536
_BYTES_PER_CELL = 120
_WIDEST = 30.0
"""Degrees of longitude that a radius may span: beyond them, cells are too far from rectangles."""


class Windows:
    """Tiles lie on a fixed lattice, so a station's result does not depend on the others."""

    def __init__(self, op: Terrain, run: Context) -> None:
        self.op, self._ahead = op, ReadAhead(run)
        self.run = cast(Context, self._ahead)
        self.dems = [name for name in (op.dem, op.coarse_dem) if name]
        for name in self.dems:
            require_quantity(run, name, "elevation")
        if op.density_grid:
            require_quantity(run, op.density_grid, "density")
        self.geometries = [run.geometry(name) for name in self.dems]
        if self.geometries[-1].lat_step < self.geometries[0].lat_step:
            raise InputError("--coarse-dem is the finer of the two DEMs. Swap them.")
        self.angle = 1.01 * op.radius_km * 1000 / METRES_PER_DEGREE

    def tiles(self, lat: np.ndarray, lon: np.ndarray) -> list[tuple[Region, np.ndarray]]:
        """Each tile that holds stations, with their indices."""
        if not lat.size:
            return []
        fine, widest = self.geometries[0], self.geometries[-1]
        outside = ~np.any([grid.extent.contains(lat, lon) for grid in self.geometries], axis=0)
        if outside.any():
            require_cover(self.run, self.dems[-1], Region.around(lat[outside], lon[outside]))
        poleward = min(np.abs(lat).max() + self.angle, 90)
        if self.angle > _WIDEST * math.cos(math.radians(poleward)):
            raise InputError(
                f"A station at latitude {np.abs(lat).max():g}° is too near a pole for a radius of "
                f"{self.op.radius_km:g} km on a geographic DEM. Shorten --radius-km."
            )
        size = min(max(_TILE_CELLS * fine.lat_step, self.angle), 20)
        corner = fine.extent
        rows = np.floor((lat - corner.south) / size)
        columns = np.floor(
            (widest.region.unwrap(lon) - float(widest.region.unwrap(corner.west))) / size
        )
        cells, members = members_by_cell(rows, columns)
        tiles = []
        for (row, column), own in zip(cells, members, strict=True):
            west, south = corner.west + size * column, corner.south + size * row
            box = Region(west, west + size, max(south, -90), min(south + size, 90))
            tiles.append((box, own))
        return tiles

    def reliefs(
        self, tiles: list[tuple[Region, np.ndarray]], lat: np.ndarray, lon: np.ndarray
    ) -> Iterator[list[Relief]]:
        """The DEMs round each tile. A void that a station's circle may reach must be filled."""
        regions = [box.padded(self.angle) for box, _ in tiles]
        for index in self._ahead.through(regions, self.geometries[0]):
            own = tiles[index][1]
            yield self._round(tiles[index][0], lat[own], lon[own])

    def _round(self, tile: Region, lat: np.ndarray, lon: np.ndarray) -> list[Relief]:
        region = tile.padded(self.angle)
        found = list(self._reliefs(region, Region.around(lat, lon).padded(self.angle)))
        if bedrock := self.op.bedrock:
            require_quantity(self.run, bedrock, "elevation")
            return [
                replace(x, reference=resample_covering(self.run, bedrock, x.geometry))
                for x in found
            ]
        if self.op.effect != "rtm":
            return found
        smooth = None
        if not self.op.reference:
            degree, voids = self.op.degree or 2160, self.op.fill_voids
            smooth = smoothed_reference(self.run, self.dems[-1], degree, region, voids)
        return [replace(x, reference=self._reference(x.geometry, smooth)) for x in found]

    def _reliefs(self, region: Region, reached: Region) -> Iterator[Relief]:
        taken = None
        for name, whole in zip(self.dems, self.geometries, strict=True):
            if not whole.extent.overlaps(region):
                continue
            window, joined = self._read(name, region), name != self.dems[-1]
            if joined and self.op.fill_voids == "coarse" and np.isnan(window.values).all():
                continue
            if joined:
                window = self._widened(window)
            grid, elevation, density = window.geometry, window.values, self.op.density_grid
            if joined and self.op.fill_voids == "coarse" and (void := np.isnan(elevation)).any():
                elevation = np.where(void, resampled(self.run, self.dems[-1], grid), elevation)
            rock = resample_covering(self.run, density, grid) if density else self.op.density
            relief = Relief(grid, filled(elevation, self.op.fill_voids), rock)
            if joined:
                taken = _join(*self.geometries)
                relief = replace(relief, share=relief.within(taken))
            elif taken:
                relief = replace(relief, share=1 - relief.within(taken))
            yield _without_voids(name, relief, reached)

    def _widened(self, window: Grid) -> Grid:
        """A window of the fine DEM, continued from the coarse one as far as the join."""
        whole, grid = self.geometries[0], window.geometry
        own, join = whole.extent, _join(*self.geometries)
        beyond = [own.south - join.south, join.north - own.north]
        beyond += [own.west - join.west, join.east - own.east]
        steps = np.repeat([grid.lat_step, grid.lon_step], 2)
        box = grid.extent
        apart = np.array([box.south, box.north, *own.unwrap([box.west, box.east])])
        at_edge = np.abs(apart - [own.south, own.north, own.west, own.east]) < steps / 2
        added = np.where(at_edge, np.ceil(beyond / steps - 1e-3), 0)
        south, north, west, east = added.astype(int).tolist()
        if not added.any():
            return window
        wider = grid.subgrid(-south, -west, grid.rows + south + north, grid.columns + west + east)
        values = resampled(self.run, self.dems[-1], wider)
        values[south : south + grid.rows, west : west + grid.columns] = window.values
        return Grid(wider, {window.main_layer: values})

    def _read(self, name: str, region: Region) -> Grid:
        cells = self.run.geometry(name).window(region, 2)[0].size
        require_memory(_BYTES_PER_CELL * cells, f"A window of {cells:,} cells of '{name}'")
        return self.run.grid(name, region, margin=2)

    def _reference(self, target: GridGeometry, smooth: Grid | None) -> np.ndarray:
        if smooth is None:
            return given_reference(self.run, str(self.op.reference), self.op.degree, target)
        require_cover(self.run, self.dems[-1], target.region)
        return np.nan_to_num(resample(smooth.geometry, smooth.values, target))


def _join(fine: GridGeometry, coarse: GridGeometry) -> Region:
    """The fine DEM's extent, widened to whole coarse cells where the coarse DEM goes on round it.

    A coarse cell that counted in part would spread that part under the stations beside it.
    """
    own, outer = fine.extent, coarse.extent
    if fine.period or coarse.missing(own):
        return own

    def widened(low: float, high: float, start: float, step: float, room: range) -> list[float]:
        first = math.floor((low - start) / step + 1e-3)
        last = math.ceil((high - start) / step - 1e-3)
        return [start + n * step if n in room else x for n, x in ((first, low), (last, high))]

    middle, turn = (own.west + own.east) / 2, coarse.period or 0
    west = outer.west + middle - float(outer.unwrap(middle))
    columns, rows = range(1 - turn, coarse.columns + turn), range(1, coarse.rows)
    return Region(
        *widened(own.west, own.east, west, coarse.lon_step, columns),
        *widened(own.south, own.north, outer.south, coarse.lat_step, rows),
    )


def _without_voids(name: str, relief: Relief, reached: Region) -> Relief:
    """Voids that no station's circle can reach count for nothing. Others are refused."""
    void = np.isnan(relief.elevation)
    if not void.any():
        return relief
    rows, columns = np.nonzero(void & (np.asarray(relief.share) > 0))
    lat, lon = relief.geometry.lat[rows], relief.geometry.lon[columns]
    if (near := reached.contains(lat, lon)).any():
        raise InputError(
            f"'{name}' has {near.sum():,} voids near the stations, within "
            f"{Region.around(lat[near], lon[near])} (W/E/S/N). Pass --fill-voids nearest, "
            "--fill-voids zero if they are sea, or --fill-voids coarse with --coarse-dem."
        )
    return replace(
        relief, elevation=filled(relief.elevation, "zero"), share=np.where(void, 0.0, relief.share)
    )
