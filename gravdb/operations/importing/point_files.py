"""Files of points and control points as products."""

from typing import Any

import numpy as np
import pandas as pd

from engine.runtime import warn
from gravdb import positions
from gravdb.errors import InputError
from gravdb.formats.attributes import stated_frame
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.statements import by_row, settle
from gravdb.frames import UNKNOWN, Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.importing.declarations import ImportControl, ImportPoints
from gravdb.operations.importing.suspects import check_control
from gravdb.operations.importing.table_files import (
    height_datum,
    mind_the_header,
    open_table,
    read_heights,
    table_crs,
)
from gravdb.products import Points, Table

_SURFACES = ("geoid_m", "height_anomaly_m")


@implements(ImportPoints)
def import_points(operation: ImportPoints, run: Context, need_heights: bool = False) -> Points:
    table = open_table(run.file(operation.file), operation)
    if not table.cells.has_header and "height" not in table.roles and "value" in table.roles:
        table.roles["height"] = table.roles.pop("value")
    stated_crs = table_crs(table, operation)
    columns, crs = _places(table, stated_crs)
    heights, kind = read_heights(table, operation, stated_crs, operation.height_type, 5e7)
    if not heights:
        if need_heights:
            raise InputError(
                f"{table.cells.file} has no height among {list(table.cells.columns)}. "
                "Name it with --column height=HEADER."
            )
        warn(f"{table.cells.file} has no heights, so the points are put at height 0.")
        heights = {"height_m": np.zeros(len(table))}
    table.reject(np.isnan(heights["height_m"]), "it has no height")
    columns |= {**heights, "height_type": kind or UNKNOWN}
    datum = height_datum(table, None, stated_crs) or UNKNOWN
    frame = _completed(Frame("points", crs=crs, height_datum=datum), table, "tide_system")
    meta = frame.to_meta(height_type=kind or UNKNOWN, value="height_m")
    return _finish(table, operation, run, columns, meta)


@implements(ImportControl)
def import_control(operation: ImportControl, run: Context) -> Points:
    table = open_table(run.file(operation.file), operation)
    stated_crs = table_crs(table, operation)
    columns, crs = _places(table, stated_crs)
    heights, kind = read_heights(table, operation, stated_crs, None, 1e4)
    columns |= heights
    own, other = "geoid", "height_anomaly"
    if operation.surface == "quasigeoid":
        own, other = other, own
    role = next((role for role in (own, "value", other) if role in table.roles), None)
    if role == other:
        warn(f"The column '{table.roles[other]}' is taken as the {operation.surface}, as stated.")
    if role:
        values = table.numbers(role, default=operation.height_unit, to="m")
        if "ellipsoidal_height_m" in columns:
            apart = np.abs(columns["ellipsoidal_height_m"] - columns["height_m"] - values) > 0.02
            if apart.any():
                warn(
                    f"{table.cells.file}: '{table.roles[role]}' is used, but differs from h − H by "
                    f"over 2 cm on {table.lines_of(apart)}. To use h − H, remove that column."
                )
    elif "ellipsoidal_height_m" in columns:
        mind_the_header(table, "orthometric" if operation.surface == "geoid" else "normal")
        values = columns["ellipsoidal_height_m"] - columns["height_m"]
    else:
        raise InputError(
            f"{table.cells.file} needs a column N, or the two heights h and H. Name them with "
            "--column geoid=HEADER, or --column ellipsoidal_height=HEADER --column height=HEADER."
        )
    table.reject(np.isnan(values), "it has no height of the surface")
    table.reject(np.abs(values) > 120, "its surface is over 120 m from the ellipsoid")
    check_control(table, columns, values)
    columns[f"{own}_m"] = values
    tide_system = _to_one_tide_system(table, operation, columns, role, kind)
    if "sigma" in table.roles:
        columns["sigma_m"] = table.numbers("sigma", default=operation.height_unit, to="m")
    elif role in table.errors:
        columns["sigma_m"] = table.errors[role]
    elif role is None and table.errors:
        columns["sigma_m"] = np.sqrt(sum(each**2 for each in table.errors.values()))
    if "group" in table.roles:
        columns["group"] = table.text("group").to_pandas()
    frame = Frame(
        "control",
        "m",
        crs=crs,
        height_type="ellipsoidal" if kind == "ellipsoidal" else UNKNOWN,
        height_datum=height_datum(table, operation.height_datum, stated_crs) or UNKNOWN,
        tide_system=tide_system,
        orthometric=operation.orthometric or UNKNOWN,
    )
    more = ["orthometric"] if operation.surface == "geoid" else []
    frame = _completed(frame, table, *more)
    meta = frame.to_meta(value=f"{own}_m", surface=operation.surface)
    return _finish(table, operation, run, columns, meta)


def _completed(frame: Frame, table: PointTable, *more: str) -> Frame:
    """The frame with those conventions from the file's metadata that no option states."""
    kept = ["ellipsoid", "gravity_datum", "epoch", "w0", "gm", "radius", *more]
    return frame.completed(stated_frame({key: table.cells.frame.get(key) for key in kept})[0])


def _to_one_tide_system(
    table: PointTable,
    operation: ImportControl,
    columns: dict[str, Any],
    role: str | None,
    height_type: str | None,
) -> Any:
    """Convert h, H and their difference from their own tide systems, and return the common one."""
    common = settle(table, "tide_system", operation.tide_system, [role] if role else [])
    own = {"ellipsoidal_height": operation.ellipsoidal_tide_system}
    own["height"] = operation.height_tide_system
    systems: dict[str, Any] = {}
    for each, given in own.items():
        stated = table.header(each).frame.get("tide_system") if each in table.roles else None
        if given and stated not in (None, given):
            warn(f"'{table.roles[each]}' is taken to be in the {given} system, despite its name.")
        systems[each] = given or (None if role else stated) or common
        if each in table.understood:
            table.understood[each].frame["tide_system"] = systems[each]
    if set(systems.values()) == {common}:
        return common
    if UNKNOWN in systems.values():
        raise InputError(
            f"The tide system of only one height in {table.cells.file} is known. Give both "
            "--ellipsoidal-tide-system and --height-tide-system."
        )
    target: Any = systems["height"] if common == UNKNOWN else common
    to, lat = Frame(tide_system=target), columns["lat"]
    h = Frame(tide_system=systems["ellipsoidal_height"]).ellipsoidal_height_shift(lat, to)
    levelled = Frame(tide_system=systems["height"]).physical_height_shift(lat, to)
    shifts = dict.fromkeys(_SURFACES, h - levelled)
    shifts |= {
        "ellipsoidal_height_m": h,
        "height_m": h if height_type == "ellipsoidal" else levelled,
    }
    for name in shifts.keys() & columns.keys():
        columns[name] = columns[name] + shifts[name]
    return target


def _places(table: PointTable, crs: str | None) -> tuple[dict[str, Any], str]:
    """The columns that say which point a row is, and the geographic CRS of its position."""
    mixed = None if crs else by_row(table, "crs")
    named_crss = [] if mixed is None else mixed.unique().drop_null().to_pylist()
    if not all(map(positions.is_geocentric, named_crss)):
        raise InputError(
            f"The column 'crs' of {table.cells.file} names several datums. Import each alone."
        )
    lat, lon, geographic = table.positions(crs)
    named = {"station": table.text("station").to_pandas()} if "station" in table.roles else {}
    return {**named, "lat": lat, "lon": lon}, geographic or UNKNOWN


def _to_geocentric(
    table: PointTable, options: ImportPoints | ImportControl, rows: pd.DataFrame, meta: dict
) -> dict[str, Any] | None:
    """Move points from a local datum to WGS 84, and return the record of the transformation."""
    if positions.is_geocentric(crs := meta.get("crs", UNKNOWN)):
        return None
    gnss = "height_m" if meta.get("height_type") == "ellipsoidal" else "ellipsoidal_height_m"
    over_ellipsoid = [name for name in (gnss, meta["value"]) if name in (gnss, *_SURFACES)]
    over_ellipsoid = [name for name in dict.fromkeys(over_ellipsoid) if name in rows]
    roles = table.used.keys() & {"ellipsoidal_height", "geoid", "height_anomaly"}
    stated = [each for role in roles if (each := table.header(role).frame.get("crs"))]
    if options.geocentric_heights or any(map(positions.is_geocentric, stated)):
        over_ellipsoid = []
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    shift = positions.datum_shift(crs, positions.WGS84, lat, lon, heights=bool(over_ellipsoid))
    height = rows.get(gnss, rows.get("height_m", pd.Series(0.0, rows.index))).fillna(0).to_numpy()
    rows["lat"], rows["lon"], moved = shift.apply(lat, lon, height)
    for name in over_ellipsoid:
        rows[name] += moved - height
    told = f"{table.cells.file} is in a local datum, and was converted by {shift}."
    if over_ellipsoid:
        told += (
            f" That adds {np.mean(moved - height):.1f} m to {' and '.join(over_ellipsoid)}. If "
            "they are above GRS80 or WGS 84 already, give --geocentric-heights."
        )
    warn(told)
    meta |= {"crs": shift.target, "transformation": shift.record()}
    return shift.record()


def _finish(
    table: PointTable,
    options: ImportPoints | ImportControl,
    run: Context,
    columns: dict[str, Any],
    meta: dict,
) -> Points:
    if "sigma_m" not in columns:  # Errors that have no place are kept with their cells.
        for role in table.errors:
            table.used.pop(role)
    for header in table.others():
        name = f"column_{header}" if header.isdecimal() else header
        while name.lower() in map(str.lower, columns):
            name += "_in_file"
        columns[name] = table.as_found(header)
    good, rejects = table.split_good_and_bad(options.skip_bad)
    if rejects:
        run.keep("rejects", Table(pd.DataFrame(rejects), {"quantity": "rejects"}))
    rows = pd.DataFrame(columns)[good].reset_index(drop=True)
    summary = {
        "points": len(rows),
        "format": table.cells.format,
        "columns": table.used,
        "rows": table.count_rows(good, rejects),
        "read_as": table.describe(good),
    }
    if transformation := _to_geocentric(table, options, rows, meta):
        summary["transformation"] = transformation
    return Points(rows, {**meta, "summary": summary})
