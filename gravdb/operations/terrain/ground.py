"""The DEMs, and the grids of density, ice, lakes and land, read as columns of the ground."""

import math

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.reduction.anomalies import ICE_DENSITY
from engine.runtime import require_memory
from engine.sampling import resample
from engine.terrain.blocks import FRESH_WATER_DENSITY, Ground
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.operations.inputs import filled, require_quantity, resampled
from gravdb.operations.terrain.declarations import GroundOptions

QUANTITY_OF_OPTION = {
    "dem": "elevation",
    "coarse_dem": "elevation",
    "density_grid": "density",
    "bedrock": "elevation",
    "lake_depth": "water-depth",
    "lake_level": "elevation",
    "land_mask": "land-mask",
}
"""The options that name grids, and what each must hold."""

_BLOCK_SIZE = 1 / 60
"""In degrees of latitude."""
_TILE_CELLS = 1000
_WIDEST = 45.0
"""Degrees of arc across which the masses are summed well enough in each place's horizon."""
_BYTES_PER_CELL = 150
_THINNEST_ICE = 10.0
"""In metres, as a mean over a cell of a coarse bedrock grid."""


class GroundReader:
    """Reads whole blocks. They lie on the fine DEM's lattice, continued over the coarse DEM."""

    def __init__(self, op: GroundOptions, run: Context) -> None:
        self.op, self.run = op, run
        for name, quantity in QUANTITY_OF_OPTION.items():
            if reference := getattr(op, name):
                require_quantity(run, reference, quantity)
        self.fine, self.coarse = run.geometry(op.dem), run.geometry(op.coarse_dem or op.dem)
        if self.coarse.lat_step < self.fine.lat_step:
            raise InputError("--coarse-dem is the finer of the two DEMs. Swap them.")
        middle = math.radians((self.fine.region.south + self.fine.region.north) / 2)
        width = _BLOCK_SIZE / max(math.cos(middle), 0.1)
        self.cells = (
            max(round(_BLOCK_SIZE / self.fine.lat_step), 1),
            max(round(width / self.fine.lon_step), 1),
        )
        """The rows and columns of the fine DEM's cells in a block."""
        self.tile_size = min(max(_TILE_CELLS // self.cells[0], 8), 240)
        """The blocks each way that are handled at once."""

    def blocks_in(self, region: Region) -> GridGeometry:
        """The blocks that cover a region, as far as the widest DEM holds them whole."""
        corner, limit = self.fine.extent, self.coarse.extent
        if not limit.overlaps(region):
            raise InputError(
                f"'{self.op.coarse_dem or self.op.dem}' covers {limit}, and none of {region} "
                "(W/E/S/N)."
            )
        lat_step, lon_step = self.cells[0] * self.fine.lat_step, self.cells[1] * self.fine.lon_step
        west, east = _turned(region, corner)
        edges = (-math.inf, math.inf) if self.coarse.period else _turned(limit, corner)
        first_row, rows = _span(
            (region.south, region.north), (limit.south, limit.north), corner.south, lat_step
        )
        first_column, columns = _span((west, east), edges, corner.west, lon_step)
        south = corner.south + (first_row + 0.5) * lat_step
        west = corner.west + (first_column + 0.5) * lon_step
        blocks = GridGeometry(south, west, lat_step, lon_step, rows, columns)
        if (
            max(rows * lat_step, columns * lon_step * np.cos(np.radians(blocks.lat)).max())
            > _WIDEST
        ):
            raise InputError(
                f"The masses would span {blocks.extent} (W/E/S/N), and can be summed across at "
                f"most {_WIDEST:g}° of arc. Compute the region in parts."
            )
        for name in QUANTITY_OF_OPTION:
            reference = getattr(self.op, name)
            if reference and not (box := self.run.geometry(reference).extent).overlaps(
                blocks.extent
            ):
                raise InputError(
                    f"--{name.replace('_', '-')} '{reference}' covers {box} (W/E/S/N), and none of "
                    f"the masses, which span {blocks.extent}."
                )
        return blocks

    def read(self, blocks: GridGeometry) -> Ground:
        """The ground in some blocks: in the fine DEM's cells, if that has any there."""
        if self.fine.extent.overlaps(blocks.extent):
            cells = _cells_in(blocks, *self.cells)
            fine = self._on(self.op.dem, cells)
            if self.op.fill_voids != "coarse" or not np.isnan(fine).all():
                return self._columns(cells, self._completed(cells, fine))
        rows = math.ceil(blocks.lat_step / self.coarse.lat_step - 1e-6)
        cells = _cells_in(blocks, rows, math.ceil(blocks.lon_step / self.coarse.lon_step - 1e-6))
        return self._columns(cells, self._completed(cells, np.full(cells.shape, np.nan)))

    def _completed(self, cells: GridGeometry, elevation: np.ndarray) -> np.ndarray:
        """The fine DEM's elevations, with those that it lacks."""
        op, wanted = self.op, np.isnan(elevation)
        if not wanted.any():
            return elevation
        if op.coarse_dem:
            if op.fill_voids != "coarse":
                wanted &= ~self.fine.extent.contains(cells.lat[:, None], cells.lon)
            elevation = np.where(wanted, self._on(op.coarse_dem, cells), elevation)
        elevation = filled(elevation, op.fill_voids)
        if (void := np.isnan(elevation)).any():
            rows, columns = np.nonzero(void)
            box = Region.around(cells.lat[rows], cells.lon[columns])
            raise InputError(
                f"The DEM has {rows.size:,} voids within {box} (W/E/S/N). Pass --fill-voids "
                "nearest, --fill-voids zero if they are sea, or --fill-voids coarse with "
                "--coarse-dem."
            )
        return elevation

    def _columns(self, cells: GridGeometry, elevation: np.ndarray) -> Ground:
        """Where an optional grid has no value, there is no lake or ice, and the usual density."""
        op, bed, surface = self.op, elevation, elevation
        cover: np.ndarray | float = 0.0
        if op.lake_level or op.lake_depth:
            level = self._on(op.lake_level, cells) if op.lake_level else elevation
            floor = level - self._on(op.lake_depth, cells) if op.lake_depth else elevation
            lake = level > floor
            bed, surface = np.where(lake, floor, bed), np.where(lake, level, surface)
            cover = np.where(lake, FRESH_WATER_DENSITY, 0.0)
        if op.bedrock:
            bedrock = self._on(op.bedrock, cells)
            ice = (bedrock < elevation) & (elevation > 0) & np.equal(cover, 0)
            ice &= self._under_ice(op.bedrock, cells)
            bed, cover = np.where(ice, bedrock, bed), np.where(ice, ICE_DENSITY, cover)
        sea = elevation < 0
        if np.any(cover):
            sea &= np.equal(cover, 0)
        if op.land_mask:
            sea &= ~(self._on(op.land_mask, cells) >= 0.5)
        rock: np.ndarray | float = op.density
        if op.density_grid:
            rock = np.nan_to_num(self._on(op.density_grid, cells), nan=op.density)
        if sea.any():
            surface = np.where(sea, 0.0, surface)
        return Ground(cells, bed, surface, sea, rock, cover)

    def _under_ice(self, bedrock: str, cells: GridGeometry) -> np.ndarray | bool:
        """Bare ridges rise above a coarser bedrock grid too, so the DEM is averaged first."""
        own = self.run.geometry(bedrock)
        if own.lat_step < 1.5 * self.fine.lat_step or not own.extent.overlaps(cells.extent):
            return True
        bed = self.run.grid(bedrock, cells.extent, margin=1)
        surface = resampled(self.run, self.op.dem, bed.geometry)
        if self.op.coarse_dem:
            wider = resampled(self.run, self.op.coarse_dem, bed.geometry)
            surface = np.where(np.isnan(surface), wider, surface)
        return resample(bed.geometry, surface - bed.values, cells) > _THINNEST_ICE

    def _on(self, reference: str, cells: GridGeometry) -> np.ndarray:
        """A grid's values in the cells, and NaN where it has none."""
        if self.run.geometry(reference).missing(cells.region):
            return resampled(self.run, reference, cells)
        window = self.run.grid(reference, cells.region)
        own = window.geometry
        offset = np.hypot(own.south - cells.south, cells.region.unwrap(own.west) - cells.west)
        if own.shape == cells.shape and offset < 1e-3 * cells.lat_step:
            return window.values
        return resampled(self.run, reference, cells)


def _cells_in(blocks: GridGeometry, rows: int, columns: int) -> GridGeometry:
    """The cells that divide each block into so many rows and columns."""
    box, lat_step, lon_step = blocks.extent, blocks.lat_step / rows, blocks.lon_step / columns
    shape = blocks.rows * rows, blocks.columns * columns
    cells = GridGeometry(
        box.south + lat_step / 2, box.west + lon_step / 2, lat_step, lon_step, *shape
    )
    require_memory(_BYTES_PER_CELL * cells.size, f"A window of {cells.size:,} DEM cells")
    return cells


def _turned(box: Region, near: Region) -> tuple[float, float]:
    """A box's west and east, moved by whole turns to lie near another's."""
    middle = (box.west + box.east) / 2
    turns = float(near.unwrap(middle)) - middle
    return box.west + turns, box.east + turns


def _span(
    wanted: tuple[float, float], limits: tuple[float, float], origin: float, step: float
) -> tuple[int, int]:
    """The first block and the count of those that cover an interval, and stay within limits."""
    first = max(np.floor((wanted[0] - origin) / step), np.ceil((limits[0] - origin) / step - 1e-4))
    end = min(np.ceil((wanted[1] - origin) / step), np.floor((limits[1] - origin) / step + 1e-4))
    if end <= first:
        raise InputError("The DEM covers less than a minute of arc of the region.")
    return int(first), int(end - first)
