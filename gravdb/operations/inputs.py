"""Checked access to the grids that operations sample."""

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.runtime import require_memory, track
from engine.sampling import resample, sample, sample_bicubic
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.products import Grid

_TILE = 3000
"""The most nodes each way that are read at once."""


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
    require_memory(
        bytes_per_node * nodes.size, f"A grid of {nodes.rows:,} × {nodes.columns:,} nodes"
    )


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


def sampled(
    run: Context,
    reference: str,
    lat: np.ndarray,
    lon: np.ndarray,
    bicubic: bool = False,
    fill_voids: str | None = None,
) -> np.ndarray:
    """The main layer at points, NaN off it. Only the tiles that hold points are read."""
    source, values = run.geometry(reference), np.full(lat.size, np.nan)
    inside = np.flatnonzero(source.extent.contains(lat, lon))
    rows = lat[inside] // (_TILE * source.lat_step)
    columns = source.region.unwrap(lon[inside]) // (_TILE * source.lon_step)
    cells, tile = occupied_cells(rows, columns)
    for index in track(range(len(cells)), "Sampling"):
        own = inside[tile == index]
        margin = _TILE // 2 if fill_voids == "nearest" else 2
        grid = run.grid(reference, Region.around(lat[own], lon[own]), margin)
        at = sample_bicubic if bicubic else sample
        values[own] = at(grid.geometry, filled(grid.values, fill_voids), lat[own], lon[own])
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
    source, values = run.geometry(reference), np.full(target.shape, np.nan)
    ratio = max(target.lat_step / source.lat_step, target.lon_step / source.lon_step, 1)
    for tile in track(target.tiles(max(int(_TILE / ratio), 1)), "Resampling"):
        part = target.part(*tile)
        if source.extent.overlaps(part.extent):
            grid = run.grid(reference, part.extent, margin=2)
            values[tile] = resample(grid.geometry, np.maximum(grid.values, least), part, bicubic)
    return values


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
