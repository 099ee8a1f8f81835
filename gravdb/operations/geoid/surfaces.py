"""Conversion between the quasigeoid, the true geoid and the geoid of Helmert heights."""

from __future__ import annotations

import numpy as np

from engine.errors import InputError
from engine.filtering.smoothing import gaussian
from engine.geoid import corrections, estimator
from engine.geoid.area import Area, gradient_radius
from engine.geoid.smooth_field import helmert_separation
from engine.geometry import METRES_PER_DEGREE
from engine.runtime import require_memory
from engine.sampling import resample
from engine.units import CRUST_DENSITY, MEAN_RADIUS
from gravdb.frames import QUANTITY_OF_SURFACE, Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid import grids
from gravdb.operations.geoid.declarations import ConvertSurface
from gravdb.operations.geoid.evaluation import (
    Masses,
    level_of,
    restore,
    smooth_field,
)
from gravdb.operations.inputs import require_cover, require_quantity
from gravdb.products import LAYER_OF_QUANTITY, SMOOTH_LAYERS, Grid


@implements(ConvertSurface)
def convert(op: ConvertSurface, run: Context) -> Grid:
    require_quantity(run, op.grid, *QUANTITY_OF_SURFACE.values())
    grid = run.grid(op.grid)
    frame = grid.frame.as_surface(op.to, op.orthometric)
    if _kind(frame) == _kind(grid.frame):
        raise InputError(f"'{op.grid}' is a {op.to} already.")
    meta = frame.to_meta()
    masses = None if op.gravity else Masses.of(run, op.grid)
    if masses:
        nodes = grid.geometry
        effect = masses.at_nodes(nodes, level_of(frame))
        found = restore(frame, nodes.lat[:, None], smooth_field(grid), effect)
        values, kept = found.total, {name: grid[name] for name in SMOOTH_LAYERS}
        meta["masses"] = masses.record
    else:
        values, kept = _by_separation(op, run, grid, _kind(frame))
    layers = {LAYER_OF_QUANTITY[frame.quantity]: values}
    layers |= {name: grid[name] for name in ("sigma_m", "covered_fraction") if name in grid.layers}
    if "model_type" in grid.meta:
        meta["model_type"] = grid.meta["model_type"]
    meta["summary"] = {"layers": grids.statistics(layers if masses else layers | kept)}
    return Grid(grid.geometry, layers | kept, meta)


def _kind(frame: Frame) -> str:
    """quasigeoid, rigorous or helmert. A geoid that does not say is taken as the true one."""
    if frame.quantity != "geoid":
        return "quasigeoid"
    return "helmert" if frame.orthometric == "helmert" else "rigorous"


def _by_separation(
    op: ConvertSurface, run: Context, grid: Grid, wanted: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The converted values, and the layer that would convert them back.

    `separation_m` is a geoid less the quasigeoid. In a quasigeoid, it is the true geoid's.
    """
    own = _kind(grid.frame)
    separations = {"quasigeoid": np.zeros(())}
    if op.gravity and op.dem:
        separations |= _separations(run, grid, op.gravity, op.dem, op.density or CRUST_DENSITY)
    elif "separation_m" in grid.layers:
        separations["helmert" if own == "helmert" else "rigorous"] = grid["separation_m"]
    if not {own, wanted} <= separations.keys():
        raise InputError(
            f"'{op.grid}' does not carry the separation of these two surfaces. Give --gravity "
            "and --dem to compute it from."
        )
    values = grid.values + (separations[wanted] - separations[own])
    kept = separations.get("helmert" if wanted == "helmert" else "rigorous")
    return values, {} if kept is None else {"separation_m": kept}


def _separations(
    run: Context, grid: Grid, gravity: str, dem: str, density: float
) -> dict[str, np.ndarray]:
    """N − ζ of both geoids: the gravity gradient on gravity's nodes, heights on the grid's."""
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
    if observed.formula == "hotine":
        values = values - 2 * gamma * grid.values / MEAN_RADIUS
    lat, ellipsoid = grid.geometry.lat[:, None], grid.frame.reference_ellipsoid
    return {
        "rigorous": np.add(
            *estimator.separation(values, gradient, height, gamma, density).values()
        ),
        "helmert": helmert_separation(lat, height, values, ellipsoid),
    }
