"""Smoothing, resampling, sampling and arithmetic of grids."""

from dataclasses import astuple

import numpy as np

from engine import sampling
from engine.filtering.smoothing import gaussian
from engine.geometry import GridGeometry
from engine.runtime import require_memory, warn
from gravdb.compute.rasters import require_cover
from gravdb.errors import InputError
from gravdb.operations.catalog import filtering as declared
from gravdb.operations.context import Context
from gravdb.operations.values import to_geometry, to_region
from gravdb.products import Grid, Points, unit_of


def smooth(tool: declared.Smooth, run: Context) -> Grid:
    grid = run.grid(tool.grid)
    values = gaussian(grid.geometry, grid.values, 1000 * tool.sigma_km)
    return _like(grid, grid.geometry, np.where(np.isnan(grid.values), np.nan, values))


def resample(tool: declared.Resample, run: Context) -> Grid:
    region = to_region(tool.region)
    require_cover(run, tool.grid, region)
    if tool.spacing is None:
        part = run.grid(tool.grid, region)
        return Grid(part.geometry, part.layers, {**part.meta, "summary": {}})
    nodes = to_geometry(tool.region, tool.spacing)
    require_memory(64 * nodes.size, f"A grid of {nodes.rows:,} × {nodes.columns:,} nodes")
    grid = run.grid(tool.grid, nodes.extent, margin=1)
    return _like(grid, nodes, sampling.resample(grid.geometry, grid.values, nodes))


def sample(tool: declared.Sample, run: Context) -> Points:
    grid, points = run.grid(tool.grid), run.points(tool.points)
    values = sampling.sample(grid.geometry, grid.values, points["lat"], points["lon"])
    if outside := int(np.isnan(values).sum()):
        warn(f"{outside:,} points are off '{tool.grid}' or on unknown nodes, and have no value.")
    column = f"grid_{grid.main_layer}"
    meta = {**points.meta, "value": column, "unit": unit_of(column), "summary": {}}
    return Points(points.rows.assign(**{column: values}), meta)


def add(tool: declared.Add, run: Context, sign: int = 1) -> Grid:
    first, second = run.grid(tool.grid), run.grid(tool.other)
    units = [unit_of(grid.main_layer) for grid in (first, second)]
    if units[0] != units[1]:
        raise InputError(f"'{tool.grid}' is in {units[0]}, but '{tool.other}' is in {units[1]}.")
    if not np.allclose(astuple(first.geometry), astuple(second.geometry), rtol=0, atol=1e-9):
        raise InputError("The grids have different nodes. See `gravdb raster resample`.")
    systems = {grid.meta.get("tide_system", "unknown") for grid in (first, second)} - {"unknown"}
    if len(systems) > 1:
        raise InputError(f"The grids are in the {' and '.join(sorted(systems))} tide systems.")
    return _like(first, first.geometry, first.values + sign * second.values)


def subtract(tool: declared.Subtract, run: Context) -> Grid:
    return add(tool, run, sign=-1)


def _like(grid: Grid, geometry: GridGeometry, values: np.ndarray) -> Grid:
    """New values with a grid's meaning, but not its figures or errors."""
    meta = {key: value for key, value in grid.meta.items() if isinstance(value, str)}
    return Grid(geometry, {grid.main_layer: values}, meta)
