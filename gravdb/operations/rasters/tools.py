"""Smoothing, resampling, sampling and arithmetic of grids."""

from dataclasses import astuple
from itertools import combinations

import numpy as np

from engine.filtering.smoothing import block_centres, block_means, gaussian, moving_average
from engine.geometry import GridGeometry
from engine.runtime import require_memory, track, warn
from gravdb import bands
from gravdb.bands import Array, LazyArray, mapped, pasted, require_band, require_nodes
from gravdb.errors import InputError
from gravdb.frames import conflicts
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.inputs import (
    require_cover,
    require_room,
    resampled,
    resampled_lazily,
    sampled,
)
from gravdb.operations.outputs import statistics
from gravdb.operations.rasters import declarations as declared
from gravdb.operations.rasters.conventions import differing_conventions
from gravdb.operations.values import to_geometry, to_region
from gravdb.positions import label, same_datum
from gravdb.products import Grid, Points, suffix_of, unit_of
from gravdb.store.arrays import gathered

_NODES_PER_NODE = 16
"""More new nodes for each old one suggest a spacing in the wrong unit."""


@implements(declared.Smooth)
def smooth(tool: declared.Smooth, run: Context) -> Grid:
    require_room(run.geometry(tool.grid), 100)
    grid = run.grid(tool.grid)
    nodes, values, wrap = grid.geometry, grid.values, 0
    if period := nodes.period:
        wrap = period // 2
        values = values.take(np.arange(-wrap, nodes.columns + wrap) % period, axis=1)
        nodes = nodes.subgrid(0, -wrap, *values.shape)
    if tool.sigma_km:
        values = gaussian(nodes, values, 1000 * tool.sigma_km)
    elif tool.radius_km:
        values = moving_average(nodes, values, 1000 * tool.radius_km)
    values = np.where(np.isnan(grid.values), np.nan, values[:, wrap : nodes.columns - wrap])
    return _like(run, tool.grid, grid.geometry, values)


@implements(declared.Block)
def block(tool: declared.Block, run: Context) -> Grid:
    nodes, size = run.geometry(tool.grid), (tool.rows, tool.columns or tool.rows)
    if size[0] > nodes.rows or size[1] > nodes.columns:
        raise InputError(f"'{tool.grid}' has only {nodes.rows} rows and {nodes.columns} columns.")
    blocks, columns = block_centres(nodes, *size), np.arange(nodes.columns)
    at_once = max(bands.ROWS // size[0], 1)
    require_nodes((at_once * size[0], nodes.columns), 24)

    def means(start: int, stop: int) -> np.ndarray:
        found = []
        for first in track(range(start, stop, at_once), "Averaging"):
            rows = np.arange(first * size[0], min(first + at_once, stop) * size[0])
            part = nodes.subgrid(int(rows[0]), 0, rows.size, nodes.columns)
            found.append(block_means(part, run.nodes(tool.grid, rows, columns), *size)[1])
        return np.vstack(found)

    return _like(run, tool.grid, blocks, LazyArray(blocks.shape, float, means))


@implements(declared.Cut)
def cut(tool: declared.Cut, run: Context) -> Grid:
    require_cover(run, tool.grid, to_region(tool.region))
    part, rows, columns = run.geometry(tool.grid).window(to_region(tool.region))

    def layer(name: str) -> np.ndarray:
        def read(start: int, stop: int) -> np.ndarray:
            return run.nodes(tool.grid, rows[start:stop], columns, name)

        return gathered(LazyArray(part.shape, float, read), "Cutting")

    layers = {name: layer(name) for name in run.layers(tool.grid)}
    return Grid(part, layers, {**run.meta(tool.grid), "summary": {}})


@implements(declared.Resample)
def resample(tool: declared.Resample, run: Context) -> Grid:
    nodes = to_geometry(tool.region, tool.spacing, limited=False)
    bicubic = tool.interpolation == "bicubic"
    require_band(nodes.shape, "A grid", _NODES_PER_NODE * run.geometry(tool.grid).size)
    require_cover(run, tool.fill or tool.grid, nodes.region)
    values = resampled_lazily(run, tool.grid, nodes, bicubic)
    if tool.fill:
        _require_alike(run, [tool.grid, tool.fill], "quantity", "tide_system")
        below = resampled_lazily(run, tool.fill, nodes, bicubic)
        values = pasted(nodes.shape, float, [(0, 0, below), (0, 0, values)])
    return _like(run, tool.grid, nodes, values)


@implements(declared.Sample)
def sample(tool: declared.Sample, run: Context) -> Points:
    points = run.points(tool.points)
    values = sampled(run, tool.grid, points["lat"], points["lon"], tool.interpolation == "bicubic")
    if outside := int(np.isnan(values).sum()):
        warn(f"{outside:,} points are off '{tool.grid}' or on unknown nodes, and have no value.")
    column = f"grid_{run.layers(tool.grid)[0]}"
    meta = {**points.meta, "value": column, "unit": unit_of(column), "summary": {}}
    return Points(points.rows.assign(**{column: values}), meta)


@implements(declared.Scale)
def scale(tool: declared.Scale, run: Context) -> Grid:
    values = mapped(run.layer(tool.grid), lambda band: tool.factor * band + tool.offset)
    return _like(run, tool.grid, run.geometry(tool.grid), values)


@implements(declared.Add)
def add(tool: declared.Add, run: Context) -> Grid:
    values = _combined(tool, run, np.add)
    meaning_of = tool.other if run.frame(tool.grid).quantity == "difference" else tool.grid
    return _like(run, meaning_of, run.geometry(tool.grid), values)


@implements(declared.Subtract)
def subtract(tool: declared.Subtract, run: Context) -> Grid:
    values, nodes = _combined(tool, run, np.subtract), run.geometry(tool.grid)
    if {run.layers(name)[0] for name in (tool.grid, tool.other)} <= {"geoid_m", "height_anomaly_m"}:
        meta = {"quantity": "difference", "unit": "m"}  # It is no surface to give heights from.
        return Grid(nodes, {"difference_m": gathered(values, "Computing")}, meta)
    return _like(run, tool.grid, nodes, values)


def _combined(tool: declared.Add, run: Context, how: np.ufunc) -> LazyArray:
    """The sum or difference of two grids, which must have the same nodes."""
    names = [tool.grid, tool.other]
    _require_alike(run, names, "tide_system")
    nodes, others = (astuple(run.geometry(name)) for name in names)
    if not np.allclose(nodes, others, rtol=0, atol=1e-9):
        raise InputError("The grids have different nodes. See `gravdb raster resample`.")
    first, second = map(run.layer, names)
    return LazyArray(first.shape, float, lambda i, j: how(first[i:j], second[i:j]))


@implements(declared.Spread)
def spread(tool: declared.Spread, run: Context) -> Grid:
    nodes, suffix = run.geometry(tool.grids[0]), suffix_of(run.layers(tool.grids[0])[0])
    require_memory(24 * nodes.size * len(tool.grids), "This spread")
    _require_alike(run, tool.grids, "quantity", "ellipsoid", "tide_system", "w0")
    stack = np.stack([resampled(run, name, nodes) for name in tool.grids])
    mean = stack.mean(axis=0)
    if np.isnan(mean).all():
        raise InputError("The grids have no area in common.")
    layers = {"spread" + suffix: stack.std(axis=0, ddof=1), "range" + suffix: np.ptp(stack, axis=0)}
    members = [
        {"grid": index, "mean" + suffix: np.nanmean(offset), "std" + suffix: np.nanstd(offset)}
        for index, offset in enumerate(stack - mean, start=1)
    ]
    summary = {"statistics": statistics(layers), "against_the_mean": members}
    meta = {"quantity": "spread", "unit": unit_of(suffix), "summary": summary}
    return Grid(nodes, layers | {"mean" + suffix: mean}, meta)


def _require_alike(run: Context, names: list[str], *keys: str) -> None:
    """Refuse grids in different units, or that state different values of the `keys`."""
    units = [unit_of(run.layers(name)[0]) or "no known unit" for name in names]
    for name, unit in zip(names, units, strict=True):
        if unit != units[0]:
            raise InputError(f"'{names[0]}' is in {units[0]}, but '{name}' is in {unit}.")
    frames = [run.frame(name) for name in names]
    for key, stated in conflicts(frames, keys).items():
        raise InputError(
            f"The grids differ in {key.replace('_', ' ')} "
            f"({', '.join(sorted(map(str, stated)))}). Compute or convert them to match."
        )
    for (one, first), (other, second) in combinations(zip(names, frames, strict=True), 2):
        if not same_datum(first.crs, second.crs):
            raise InputError(
                f"'{one}' is in {label(first.crs)} and '{other}' in {label(second.crs)}, so their "
                "nodes are at different places. Import the one in a local datum again, which "
                "converts it."
            )
    for words in differing_conventions(frames):
        warn(f"The grids differ in the {words}. Nothing was converted.")


def _like(run: Context, name: str, geometry: GridGeometry, values: Array) -> Grid:
    """New values with a grid's meaning, but not its figures or errors."""
    meta = {key: value for key, value in run.meta(name).items() if not isinstance(value, dict)}
    return Grid(geometry, {run.layers(name)[0]: gathered(values, "Computing")}, meta)
