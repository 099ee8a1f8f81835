"""Hybrid models, and the conversion of heights."""

import math

import numpy as np

from engine.geoid.corrector import Corrector, Misfits
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.reference.tide import geoid_shift
from engine.runtime import warn
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.heights.declarations import Heights, Hybrid
from gravdb.operations.heights.validate import misfits
from gravdb.operations.importing.point_files import import_points
from gravdb.operations.inputs import require_quantity
from gravdb.products import LAYER_OF_QUANTITY, Grid, Points

_HEIGHT_TYPES = {"geoid": "orthometric", "height-anomaly": "normal"}


@implements(Hybrid)
def hybrid(operation: Hybrid, run: Context) -> Grid:
    quantity = require_quantity(run, operation.grid, *_HEIGHT_TYPES)
    rows, grid = misfits(run, operation.grid, operation.control), run.grid(operation.grid)
    nodes = grid.geometry
    lat, lon = rows["lat"].to_numpy(), nodes.region.unwrap(rows["lon"])
    sigma = rows["sigma_m"].to_numpy() if "sigma_m" in rows else np.full(len(rows), np.nan)
    length = operation.half_length_km and operation.half_length_km * 1000
    given = Misfits(lat, lon, rows["residual_m"].to_numpy(), sigma)
    corrector = Corrector(given, int(operation.trend), length)

    coarse = _thinned(nodes, corrector.half_length / 15)
    surface, error = (
        sample(coarse, values, nodes.lat[:, None], nodes.lon)
        for values in corrector.predict(*coarse.mesh())
    )
    fitted = sample(nodes, surface, lat, lon)
    systems = grid.meta.get("tide_system", "unknown"), run.meta(operation.control)["tide_system"]
    if "unknown" not in systems:
        surface += geoid_shift(nodes.lat[:, None], *systems)
    rows = rows.assign(fitted_m=given.values - fitted, leave_one_out_m=corrector.leave_one_out)
    meta = {"quantity": "hybrid-residuals", "value": "leave_one_out_m", "unit": "m"}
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
    frame = {"ellipsoid": grid.meta.get("ellipsoid", "GRS80"), "tide_system": systems[1]}
    layers = {grid.main_layer: grid.values + surface, "sigma_m": error, "corrector_m": surface}
    meta = {"quantity": quantity, "unit": "m", "model_type": "hybrid"}
    return Grid(nodes, layers, {**meta, **frame, "summary": summary})


def _thinned(nodes: GridGeometry, spacing: float) -> GridGeometry:
    """A grid on the same bounds with about `spacing` metres between nodes, if that is coarser."""
    box, step = nodes.region, min(spacing / METRES_PER_DEGREE, 0.05)
    height, width = box.north - box.south, box.east - box.west
    lat_step = max(height / math.ceil(height / step or 1), nodes.lat_step)
    lon_step = max(width / math.ceil(width / step or 1), nodes.lon_step)
    return GridGeometry.over(box, lon_step, lat_step)


@implements(Heights)
def heights(operation: Heights, run: Context) -> Points:
    quantity = require_quantity(run, operation.geoid, *_HEIGHT_TYPES)
    physical, points = _HEIGHT_TYPES[quantity], import_points(operation, run, need_heights=True)
    rows, kind = points.rows, points.meta["height_type"]
    if "ellipsoidal_height_m" in rows:
        rows = rows.rename(columns={"height_m": "height_m_in_file"})
    elif kind == "ellipsoidal":
        rows = rows.rename(columns={"height_m": "ellipsoidal_height_m"})
    elif kind == "unknown":
        raise InputError(
            "The file does not show what its heights are. Add --height-type ellipsoidal for GNSS "
            f"heights, or --height-type {physical} to turn those into ellipsoidal heights."
        )
    elif kind != physical:
        raise InputError(
            f"'{operation.geoid}' goes with {physical} heights, and these are {kind}. Convert it "
            "with `gravdb surface convert`."
        )
    lat, lon = points["lat"], points["lon"]
    grid = run.grid(operation.geoid)
    surface = sample(grid.geometry, grid.values, lat, lon)
    if (off := np.flatnonzero(np.isnan(surface))).size:
        raise InputError(
            f"{off.size:,} points are off '{operation.geoid}' or on its unknown nodes. The first "
            f"is point {off[0] + 1}, at latitude {lat[off[0]]:g} and longitude {lon[off[0]]:g}. "
            f"The grid covers {grid.geometry.region} (W/E/S/N)."
        )
    if "ellipsoidal_height_m" in rows:
        added = {"height_m": rows["ellipsoidal_height_m"] - surface}
    else:
        added = {"ellipsoidal_height_m": rows["height_m"] + surface}
    value = next(iter(added))
    added[LAYER_OF_QUANTITY[quantity]] = surface
    if "sigma_m" in grid.layers:
        added["surface_sigma_m"] = sample(grid.geometry, grid["sigma_m"], lat, lon)
    if replaced := sorted(set(added) & set(rows)):
        warn(f"The file's own {', '.join(replaced)} is kept with _in_file after its name.")
        rows = rows.rename(columns={name: f"{name}_in_file" for name in replaced})
    frame = {"height_type": physical, "tide_system": grid.meta.get("tide_system", "unknown")}
    meta = points.meta | frame | {"value": value, "summary": points.meta["summary"] | frame}
    return Points(rows.assign(**added, height_type=physical), meta)
