"""GNSS heights to heights above sea level, and back."""

from dataclasses import replace

import numpy as np

from engine.runtime import warn
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.frames import HEIGHT_TYPE_OF_QUANTITY, UNKNOWN, Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.evaluation import surface_at
from gravdb.operations.heights.constants import compare_constants, with_potential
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
    datum = _frame_of_heights(operation, points.frame, grid.frame)
    of_gnss = Frame(tide_system=operation.ellipsoidal_tide_system or datum.tide_system)
    surface = surface + grid.frame.geoid_shift(lat, to=datum)
    surface = surface + grid.frame.potential_shift(lat, to=datum)
    separation = surface - of_gnss.ellipsoidal_height_shift(lat, to=datum)
    if "ellipsoidal_height_m" in rows:
        added = {"height_m": rows["ellipsoidal_height_m"] - separation}
    else:
        added = {"ellipsoidal_height_m": rows["height_m"] + separation}
    value = next(iter(added))
    added[LAYER_OF_QUANTITY[quantity]] = surface
    if "sigma_m" in grid.layers:
        added["surface_sigma_m"] = sample(grid.geometry, grid["sigma_m"], lat, lon)
    if replaced := sorted(set(added) & set(rows)):
        warn(f"The file's own {', '.join(replaced)} is kept with _in_file after its name.")
        rows = rows.rename(columns={name: f"{name}_in_file" for name in replaced})
    frame = replace(datum, height_type=physical, orthometric=grid.frame.orthometric)
    summary = points.meta["summary"] | {"height_type": physical, "tide_system": frame.tide_system}
    meta = frame.to_meta(value=value, summary=summary)
    return Points(rows.assign(**added, height_type=physical), meta)


def _frame_of_heights(operation: Heights, points: Frame, surface: Frame) -> Frame:
    """The tide system and potential that were asked for, or else the surface's."""
    asked = operation.tide_system or operation.ellipsoidal_tide_system
    if asked and surface.tide_system == UNKNOWN:
        raise InputError(
            f"The tide system of '{operation.geoid}' is unknown, so heights cannot be converted "
            "from or to another. Import it again with --tide-system."
        )
    frame = with_potential(points, operation.w0)
    compare_constants(operation.geoid, surface, frame)
    tide_system = operation.tide_system or surface.tide_system
    w0 = None if surface.w0 is None else frame.w0 or surface.w0
    return replace(frame, tide_system=tide_system, w0=w0)
