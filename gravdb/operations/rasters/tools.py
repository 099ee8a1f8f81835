"""Smoothing, resampling, sampling and arithmetic of grids."""

from dataclasses import astuple
from itertools import combinations

import numpy as np

from engine.filtering.smoothing import block_means, gaussian, moving_average
from engine.geometry import GridGeometry
from engine.runtime import require_memory, warn
from gravdb.errors import InputError
from gravdb.frames import conflicts
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.inputs import require_cover, require_room, resampled, sampled
from gravdb.operations.outputs import statistics
from gravdb.operations.rasters import declarations as declared
from gravdb.operations.rasters.conventions import differing_conventions
from gravdb.operations.values import to_geometry, to_region
from gravdb.positions import label, same_datum
from gravdb.products import Grid, Points, suffix_of, unit_of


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
    require_room(nodes, 24)
    return _like(run, tool.grid, *block_means(nodes, run.grid(tool.grid).values, *size))


@implements(declared.Cut)
def cut(tool: declared.Cut, run: Context) -> Grid:
    require_cover(run, tool.grid, to_region(tool.region))
    part = run.grid(tool.grid, to_region(tool.region))
    return Grid(part.geometry, part.layers, {**part.meta, "summary": {}})


@implements(declared.Resample)
def resample(tool: declared.Resample, run: Context) -> Grid:
    nodes = to_geometry(tool.region, tool.spacing, limited=False)
    bicubic = tool.interpolation == "bicubic"
    require_room(nodes, 40)
    require_cover(run, tool.fill or tool.grid, nodes.region)
    values = resampled(run, tool.grid, nodes, bicubic)
    if tool.fill:
        _require_alike(run, [tool.grid, tool.fill], "quantity", "tide_system")
        values = np.where(np.isnan(values), resampled(run, tool.fill, nodes, bicubic), values)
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
    grid = run.grid(tool.grid)
    return _like(run, tool.grid, grid.geometry, tool.factor * grid.values + tool.offset)


@implements(declared.Add)
def add(tool: declared.Add, run: Context) -> Grid:
    first, second = _on_the_same_nodes(tool, run)
    meaning_of = tool.other if first.frame.quantity == "difference" else tool.grid
    return _like(run, meaning_of, first.geometry, first.values + second.values)


@implements(declared.Subtract)
def subtract(tool: declared.Subtract, run: Context) -> Grid:
    first, second = _on_the_same_nodes(tool, run)
    values = first.values - second.values
    if {first.main_layer, second.main_layer} <= {"geoid_m", "height_anomaly_m"}:
        meta = {"quantity": "difference", "unit": "m"}  # It is no surface to give heights from.
        return Grid(first.geometry, {"difference_m": values}, meta)
    return _like(run, tool.grid, first.geometry, values)


def _on_the_same_nodes(tool: declared.Add, run: Context) -> tuple[Grid, Grid]:
    _require_alike(run, [tool.grid, tool.other], "tide_system")
    first, second = run.grid(tool.grid), run.grid(tool.other)
    if not np.allclose(astuple(first.geometry), astuple(second.geometry), rtol=0, atol=1e-9):
        raise InputError("The grids have different nodes. See `gravdb raster resample`.")
    return first, second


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


def _like(run: Context, name: str, geometry: GridGeometry, values: np.ndarray) -> Grid:
    """New values with a grid's meaning, but not its figures or errors."""
    meta = {key: value for key, value in run.meta(name).items() if not isinstance(value, dict)}
    return Grid(geometry, {run.layers(name)[0]: values}, meta)
