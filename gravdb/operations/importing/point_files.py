"""Files of points and control points as products."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.read import read_cells
from gravdb.formats.tables.roles import assign, unit_in
from gravdb.frames import UNKNOWN, Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.importing.declarations import ImportControl, ImportPoints, TableOptions
from gravdb.products import Points, Table


def open_table(file: SourceFile, options: TableOptions) -> PointTable:
    widths = [int(width) for width in options.widths.split(",")] if options.widths else []
    cells = read_cells(replace(file, encoding=options.encoding), options.format, widths)
    return PointTable(cells, assign(cells, options.column, options.axes), options.missing)


def read_heights(
    table: PointTable, unit: str | None, height_type: str | None, limit: float
) -> tuple[dict[str, np.ndarray], str | None]:
    """The heights of both kinds, and the type of `height_m`. Any height goes there first."""
    roles = [role for role in ("height", "ellipsoidal_height") if role in table.roles]
    values = [table.numbers(role, unit, limit) for role in roles]
    if roles == ["ellipsoidal_height"]:
        if height_type in ("normal", "orthometric"):
            raise InputError(
                f"'{table.roles[roles[0]]}' in {table.cells.file} is an ellipsoidal height by its "
                f"name. If it is {height_type}, add --column height={table.roles[roles[0]]}."
            )
        height_type = "ellipsoidal"
    elif len(roles) == 2 and height_type == "ellipsoidal":
        if not np.isnan(values[1]).all():  # A selection has this column even where it is empty.
            raise InputError(
                f"{table.cells.file} has both kinds of height: state the physical kind."
            )
        del values[1]
    _mind_the_header(table, height_type)
    return dict(zip(("height_m", "ellipsoidal_height_m"), values, strict=False)), height_type


def _mind_the_header(table: PointTable, height_type: str | None) -> None:
    header = table.roles.get("height", "")
    for word, kind in (("ortho", "orthometric"), ("normal", "normal")):
        if word in header.lower() and height_type not in (None, "unknown", kind):
            warn(f"'{header}' in {table.cells.file} is taken as {height_type}, despite its name.")


@implements(ImportPoints)
def import_points(operation: ImportPoints, run: Context, need_heights: bool = False) -> Points:
    table = open_table(run.file(operation.file), operation)
    if not table.cells.has_header and "height" not in table.roles and "value" in table.roles:
        table.roles["height"] = table.roles.pop("value")
    columns, crs = _places(table, operation)
    heights, kind = read_heights(table, operation.height_unit, operation.height_type, 5e7)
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
    meta = Frame("points", crs=crs).to_meta(height_type=kind or UNKNOWN, value="height_m")
    return _finish(table, operation, run, columns, meta)


@implements(ImportControl)
def import_control(operation: ImportControl, run: Context) -> Points:
    table = open_table(run.file(operation.file), operation)
    columns, crs = _places(table, operation)
    heights, kind = read_heights(table, operation.height_unit, None, 1e4)
    columns |= heights
    own, other = "geoid", "height_anomaly"
    if operation.surface == "quasigeoid":
        own, other = other, own
    role = next((role for role in (own, "value", other) if role in table.roles), None)
    if role == other:
        warn(f"The column '{table.roles[other]}' is taken as the {operation.surface}, as stated.")
    if role:
        values = _metres(table, role, operation.height_unit)
    elif "ellipsoidal_height_m" in columns:
        _mind_the_header(table, "orthometric" if operation.surface == "geoid" else "normal")
        values = columns["ellipsoidal_height_m"] - columns["height_m"]
    else:
        raise InputError(
            f"{table.cells.file} needs a column N, or the two heights h and H. Name them with "
            "--column geoid=HEADER, or --column ellipsoidal_height=HEADER --column height=HEADER."
        )
    table.reject(np.isnan(values), "it has no height of the surface")
    table.reject(np.abs(values) > 120, "its surface is over 120 m from the ellipsoid")
    columns[f"{own}_m"] = values
    if "sigma" in table.roles:
        columns["sigma_m"] = _metres(table, "sigma", operation.height_unit)
    if "group" in table.roles:
        columns["group"] = table.text("group").to_pandas()
    frame = Frame(
        "control",
        "m",
        crs=crs,
        height_type="ellipsoidal" if kind == "ellipsoidal" else UNKNOWN,
        tide_system=operation.tide_system,
        orthometric=operation.orthometric or UNKNOWN,
    )
    meta = frame.to_meta(value=f"{own}_m", surface=operation.surface)
    return _finish(table, operation, run, columns, meta)


def _metres(table: PointTable, role: str, height_unit: str | None) -> np.ndarray:
    """A length that is in the heights' unit, unless its header names another."""
    return table.numbers(role, unit_in(table.roles[role]) or height_unit)


def _places(table: PointTable, options: TableOptions) -> tuple[dict[str, Any], str]:
    """The columns that say which point a row is, and the CRS of its position."""
    lat, lon, crs = table.positions(options.crs)
    named = {"station": table.text("station").to_pandas()} if "station" in table.roles else {}
    return {**named, "lat": lat, "lon": lon}, crs or UNKNOWN


def _finish(
    table: PointTable, options: TableOptions, run: Context, columns: dict[str, Any], meta: dict
) -> Points:
    for header in table.others():
        name = f"column_{header}" if header.isdecimal() else header
        while name.lower() in map(str.lower, columns):
            name += "_in_file"
        columns[name] = table.as_found(header)
    good, rejects = table.split_good_and_bad(options.skip_bad)
    if rejects:
        run.keep("rejects", Table(pd.DataFrame(rejects), {"quantity": "rejects"}))
    summary = {"points": int(good.sum()), "format": table.cells.format, "columns": table.used}
    return Points(pd.DataFrame(columns)[good].reset_index(drop=True), {**meta, "summary": summary})
