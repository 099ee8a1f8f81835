"""A geoid or quasigeoid, fitted to GNSS/levelling."""

import math

import numpy as np

from engine.geoid.corrector import Corrector, Misfits
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.sampling import sample
from gravdb.frames import HEIGHT_TYPE_OF_QUANTITY, UNKNOWN
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.declarations import ConvertSurface
from gravdb.operations.geoid.evaluation import raised_layers
from gravdb.operations.heights.constants import with_potential
from gravdb.operations.heights.declarations import Hybrid
from gravdb.operations.heights.validate import misfits
from gravdb.operations.inputs import require_quantity
from gravdb.operations.values import to_metres
from gravdb.products import Grid, Points


@implements(Hybrid)
def hybrid(operation: Hybrid, run: Context) -> Grid:
    require_quantity(run, operation.grid, *HEIGHT_TYPE_OF_QUANTITY)
    name = _for_the_marks_heights(operation, run)
    rows, grid = misfits(run, name, operation.control, w0=operation.w0), run.grid(name)
    nodes = grid.geometry
    lat, lon = rows["lat"].to_numpy(), nodes.region.unwrap(rows["lon"])
    sigma = rows["sigma_m"].to_numpy() if "sigma_m" in rows else np.full(len(rows), np.nan)
    length = to_metres(operation.half_length_km)
    given = Misfits(lat, lon, rows["residual_m"].to_numpy(), sigma)
    corrector = Corrector(given, int(operation.trend), length)

    coarse = _thinned(nodes, corrector.half_length / 15)
    surface, error = (
        sample(coarse, values, nodes.lat[:, None], nodes.lon)
        for values in corrector.predict(*coarse.mesh())
    )
    fitted = sample(nodes, surface, lat, lon)
    frame = grid.frame.fitted_to(with_potential(run.frame(operation.control), operation.w0))
    surface += grid.frame.geoid_shift(nodes.lat[:, None], to=frame)
    surface += grid.frame.potential_shift(nodes.lat[:, None], to=frame)
    rows = rows.assign(fitted_m=given.values - fitted, leave_one_out_m=corrector.leave_one_out)
    meta = frame.of_result("hybrid-residuals", "m").to_meta(value="leave_one_out_m")
    run.keep("residuals", Points(rows, meta))
    summary = {
        "points": len(rows),
        "signal_m": corrector.signal,
        "half_length_km": corrector.half_length / 1000,
        "noise_m": corrector.noise if np.isnan(sigma).any() else None,
        "misfit_mean_m": given.values.mean(),
        "misfit_std_m": given.values.std(ddof=1),
        "fitted_rms_m": np.sqrt(np.mean(rows["fitted_m"] ** 2)),
        "leave_one_out_rms_m": np.sqrt(np.mean(corrector.leave_one_out**2)),
    }
    layers = {grid.main_layer: grid.values + surface, "sigma_m": error, "corrector_m": surface}
    meta = frame.to_meta(unit="m", model_type="hybrid", summary=summary)
    if "masses" in grid.meta:
        layers |= raised_layers(grid, surface)
        meta["masses"] = grid.meta["masses"]
    return Grid(nodes, layers, meta)


def _for_the_marks_heights(operation: Hybrid, run: Context) -> str:
    """The geoid, converted to the control points' kind of orthometric heights if it can be."""
    own, kind = run.frame(operation.grid).orthometric, run.frame(operation.control).orthometric
    if kind == UNKNOWN or own in (UNKNOWN, kind) or "masses" not in run.meta(operation.grid):
        return operation.grid
    return run.step("converted", ConvertSurface(grid=operation.grid, to="geoid", orthometric=kind))


def _thinned(nodes: GridGeometry, spacing: float) -> GridGeometry:
    """A grid on the same bounds with about `spacing` metres between nodes, if that is coarser."""
    box, step = nodes.region, min(spacing / METRES_PER_DEGREE, 0.05)
    height, width = box.north - box.south, box.east - box.west
    lat_step = max(height / math.ceil(height / step or 1), nodes.lat_step)
    lon_step = max(width / math.ceil(width / step or 1), nodes.lon_step)
    return GridGeometry.over(box, lon_step, lat_step)
