"""Checked access to the grids that operations sample."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.runtime import track
from engine.sampling import resample, sample, sample_bicubic
from gravdb import bands
from gravdb.bands import Array, LazyArray, Piece, Scratch, pasted, require_nodes
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.products import Grid

_TILE = 3000
"""The most nodes each way that are read at once."""
_FEW_POINTS, _TILE_FOR_FEW = 5000, 400
"""A few points would leave nearly all of a large tile unused."""


def require_quantity(run: Context, reference: str, *quantities: str) -> str:
    quantity = run.frame(reference).quantity
    if quantity not in quantities:
        raise InputError(
            f"'{reference}' holds {quantity}, but {' or '.join(quantities)} is needed."
        )
    return quantity


def require_cover(run: Context, reference: str, region: Region) -> None:
    geometry = run.geometry(reference)
    if missing := geometry.missing(region):
        raise InputError(
            f"'{reference}' covers {geometry.extent} (W/E/S/N), and lacks the "
            f"{'; the '.join(missing)}. Import a larger grid, or choose a smaller region."
        )


def require_room(nodes: GridGeometry, bytes_per_node: int) -> None:
    require_nodes(nodes.shape, bytes_per_node)


def require_known(reference: str, values: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> None:
    if (void := np.isnan(values)).any():
        raise InputError(
            f"'{reference}' has unknown values where {void.sum():,} are needed, within "
            f"{Region.around(lat[void], lon[void])} (W/E/S/N). Fill them, or avoid that part."
        )


def occupied_cells(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different (row, column) pairs in order, shape (n, 2), and each point's index in them."""
    # As complex numbers the pairs sort many times faster than as the rows of an array.
    pairs, index = np.unique(rows + 1j * columns, return_inverse=True)
    return np.column_stack([pairs.real, pairs.imag]), index


def members_by_cell(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The different (row, column) pairs of whole numbers in order, and the points in each."""
    rows, columns = rows.astype(int), columns.astype(int)
    key = (rows - rows.min()) * (np.ptp(columns) + 1) + columns - columns.min()
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    return np.column_stack([rows, columns])[order[starts]], np.split(order, starts[1:])


def windows_at(
    run: Context, reference: str, lat: np.ndarray, lon: np.ndarray, margin: int = 2
) -> Iterator[tuple[np.ndarray, Grid]]:
    """The indices of points, tile by tile, each with the window of the grid around them.

    Points that are off the grid are left out.
    """
    source = run.geometry(reference)
    inside = np.flatnonzero(source.extent.contains(lat, lon))
    is_sparse = inside.size < _FEW_POINTS and margin < _TILE_FOR_FEW
    size = min(_TILE, _TILE_FOR_FEW) if is_sparse else _TILE
    rows = lat[inside] // (size * source.lat_step)
    columns = source.region.unwrap(lon[inside]) // (size * source.lon_step)
    cells, tile = occupied_cells(rows, columns)
    for index in track(range(len(cells)), "Sampling"):
        own = inside[tile == index]
        yield own, run.grid(reference, Region.around(lat[own], lon[own]), margin)


def sampled(
    run: Context,
    reference: str,
    lat: np.ndarray,
    lon: np.ndarray,
    bicubic: bool = False,
    fill_voids: str | None = None,
) -> np.ndarray:
    """The main layer at points, NaN off it. Only the tiles that hold points are read."""
    values, at = np.full(lat.size, np.nan), sample_bicubic if bicubic else sample
    margin = _TILE // 2 if fill_voids == "nearest" else 2
    for own, grid in windows_at(run, reference, lat, lon, margin):
        values[own] = at(grid.geometry, filled(grid.values, fill_voids), lat[own], lon[own])
    return values


def sampled_first(
    run: Context,
    references: Sequence[str],
    lat: np.ndarray,
    lon: np.ndarray,
    fill_voids: str | None = None,
) -> np.ndarray:
    """At each point, the value of the first grid that has one. Voids are filled only after that."""
    values = np.full(lat.size, np.nan)
    for how, reference in product([None, fill_voids] if fill_voids else [None], references):
        rest = np.isnan(values)
        values[rest] = sampled(run, reference, lat[rest], lon[rest], fill_voids=how)
    return values


def sampled_or_nearest(grid: Grid, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The main layer at places. Beyond the grid, its edge is continued."""
    box = grid.geometry.region
    lat, lon = lat.clip(box.south, box.north), box.unwrap(lon).clip(box.west, box.east)
    return sample(grid.geometry, grid.values, lat, lon)


def values_at(run: Context, reference: str, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The main layer at points, which the grid must cover."""
    if not lat.size:
        return np.empty(0)
    require_cover(run, reference, Region.around(lat, lon))
    values = sampled(run, reference, lat, lon)
    require_known(reference, values, lat, lon)
    return values


def resampled(
    run: Context,
    reference: str,
    target: GridGeometry,
    bicubic: bool = False,
    least: float = -np.inf,
) -> np.ndarray:
    """The main layer, raised to `least`, on other nodes: NaN where it does not reach.

    It is read in tiles, so that a fine DEM is never loaded whole.
    """
    values = np.full(target.shape, np.nan)
    for tile in track(target.tiles(_tile_size(run, reference, target)), "Resampling"):
        values[tile] = _resampled_tile(run, reference, target.part(*tile), bicubic, least)
    return values


def resampled_lazily(
    run: Context, reference: str, target: GridGeometry, bicubic: bool = False
) -> Array:
    """As `resampled`. A large result is computed a row of tiles at a time, as it is read."""
    if target.size <= bands.MOST_HELD:
        return resampled(run, reference, target, bicubic)
    size = _tile_size(run, reference, target)

    @lru_cache(1)
    def row_of_tiles(first: int) -> LazyArray:
        row, scratch = target.part(slice(first, min(first + size, target.rows)), along), Scratch()
        pieces: list[Piece] = []
        for _, columns in row.tiles(size):
            part = target.part(slice(first, first + row.rows), columns)
            values = _resampled_tile(run, reference, part, bicubic, -np.inf)
            pieces.append((0, columns.start, scratch.keep(values)))
        return pasted(row.shape, float, pieces)

    def read(start: int, stop: int) -> np.ndarray:
        firsts = range(start // size * size, stop, size)
        return np.vstack([row_of_tiles(x)[max(start - x, 0) : stop - x] for x in firsts])

    along = slice(0, target.columns)
    return LazyArray(target.shape, float, read)


def _tile_size(run: Context, reference: str, target: GridGeometry) -> int:
    source = run.geometry(reference)
    ratio = max(target.lat_step / source.lat_step, target.lon_step / source.lon_step, 1)
    return max(int(_TILE / ratio), 1)


def _resampled_tile(
    run: Context, reference: str, part: GridGeometry, bicubic: bool, least: float
) -> np.ndarray:
    source = run.geometry(reference)
    if not source.extent.overlaps(part.extent):
        return np.full(part.shape, np.nan)
    window = source.window(part.extent, 2)[0]
    if window.size > bands.MOST_HELD:  # A single cell of the target may cover the whole grid.
        require_room(window, 32)
    grid = run.grid(reference, part.extent, margin=2)
    values = grid.values if least == -np.inf else np.maximum(grid.values, least)
    return resample(grid.geometry, values, part, bicubic)


def resample_covering(run: Context, reference: str, target: GridGeometry) -> np.ndarray:
    """The main layer on other nodes, all of which it must cover."""
    require_cover(run, reference, target.region)
    values = resampled(run, reference, target)
    if np.isnan(values).any():
        require_known(reference, values, *target.mesh())
    return values


def filled(values: np.ndarray, how: str | None) -> np.ndarray:
    """With unknown values as "zero" or as the "nearest" known one. Otherwise they stay."""
    void = np.isnan(values)
    if how == "zero":
        return np.where(void, 0.0, values)
    if how == "nearest" and void.any() and not void.all():
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(void, return_distances=False, return_indices=True)
        return values[tuple(nearest)]
    return values
