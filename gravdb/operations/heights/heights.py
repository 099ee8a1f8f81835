"""GNSS heights to heights above sea level, and back."""

from dataclasses import replace

import numpy as np

from engine.runtime import warn
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.frames import HEIGHT_TYPE_OF_QUANTITY, UNKNOWN
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.evaluation import surface_at
from gravdb.operations.heights.declarations import Heights
from gravdb.operations.importing.point_files import import_points
from gravdb.operations.inputs import require_quantity
from gravdb.products import LAYER_OF_QUANTITY, Points


@implements(Heights)
def heights(operation: Heights, run: Context) -> Points:
    quantity = require_quantity(run, operation.geoid, *HEIGHT_TYPE_OF_QUANTITY)
    physical, points = (
        HEIGHT_TYPE_OF_QUANTITY[quantity],
        import_points(operation, run, need_heights=True),
    )
    rows, kind = points.rows, points.frame.height_type
    if "ellipsoidal_height_m" in rows:
        rows = rows.rename(columns={"height_m": "height_m_in_file"})
    elif kind == "ellipsoidal":
        rows = rows.rename(columns={"height_m": "ellipsoidal_height_m"})
    elif kind == UNKNOWN:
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
    if not operation.bilinear:
        exact = surface_at(run, operation.geoid, points, grid.frame)
        surface = surface if exact is None else exact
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
    frame = replace(
        points.frame,
        height_type=physical,
        tide_system=grid.frame.tide_system,
        orthometric=grid.frame.orthometric,
    )
    summary = points.meta["summary"] | {"height_type": physical, "tide_system": frame.tide_system}
    meta = frame.to_meta(value=value, summary=summary)
    return Points(rows.assign(**added, height_type=physical), meta)
