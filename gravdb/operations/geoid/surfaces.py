"""Conversion between geoid and quasigeoid."""

from __future__ import annotations

import numpy as np

from engine.errors import InputError
from engine.filtering.smoothing import gaussian
from engine.geoid import corrections, estimator
from engine.geoid.area import Area, gradient_radius
from engine.geometry import METRES_PER_DEGREE
from engine.runtime import require_memory
from engine.sampling import resample
from engine.units import CRUST_DENSITY
from gravdb.frames import QUANTITY_OF_SURFACE
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid import grids
from gravdb.operations.geoid.declarations import ConvertSurface
from gravdb.operations.inputs import require_cover, require_quantity
from gravdb.products import LAYER_OF_QUANTITY, Grid


@implements(ConvertSurface)
def convert(op: ConvertSurface, run: Context) -> Grid:
    require_quantity(run, op.grid, *QUANTITY_OF_SURFACE.values())
    grid = run.grid(op.grid)
    quantity = QUANTITY_OF_SURFACE[op.to]
    if grid.frame.quantity == quantity:
        raise InputError(f"'{op.grid}' is a {op.to} already.")
    if op.gravity and op.dem:
        separation = _separation(run, grid, op.gravity, op.dem, op.density or CRUST_DENSITY)
    elif "separation_m" in grid.layers:
        separation = grid["separation_m"]
    else:
        raise InputError(
            f"'{op.grid}' does not carry the separation of geoid and quasigeoid. Give --gravity "
            "and --dem to compute it from."
        )
    values = grid.values + separation if op.to == "geoid" else grid.values - separation
    layers = {LAYER_OF_QUANTITY[quantity]: values, "separation_m": separation}
    layers |= {k: grid[k] for k in ("sigma_m", "covered_fraction") if k in grid.layers}
    meta = grid.frame.of_result(quantity, "m").to_meta(summary={"layers": grids.statistics(layers)})
    if "model_type" in grid.meta:
        meta["model_type"] = grid.meta["model_type"]
    return Grid(grid.geometry, layers, meta)


def _separation(run: Context, grid: Grid, gravity: str, dem: str, density: float) -> np.ndarray:
    """N − ζ on the grid's nodes: the gravity gradient on gravity's nodes, heights on the grid's."""
    nodes = run.geometry(gravity)
    require_cover(run, gravity, grid.geometry.region)
    target = nodes.window(grid.geometry.region, 1)[0]
    area = Area.around(target, gradient_radius(target), grid.frame.reference_ellipsoid)
    require_memory(100 * area.window.size + 100 * grid.geometry.size, "This conversion")
    observed = grids.read_gravity(run, gravity, area.window)
    smooth = gaussian(area.window, observed.values, gradient_radius(target) * METRES_PER_DEGREE)
    gradient = corrections.vertical_gradient(area, np.nan_to_num(observed.values - smooth))
    values, gradient = (
        resample(target, field[area.inside], grid.geometry) for field in (observed.values, gradient)
    )
    gamma = resample(target, np.broadcast_to(area.normal_gravity(), target.shape), grid.geometry)
    height = grids.target_heights(run, dem, grid.geometry)
    surface = grid.values if observed.formula == "hotine" else None
    return np.add(*estimator.separation(values, gradient, height, gamma, density, surface).values())
