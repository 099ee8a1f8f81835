"""What the imports of observations, points and control points read alike."""

import re
from dataclasses import replace

import numpy as np

from engine.runtime import warn
from gravdb import positions
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.formats.tables import grav_d
from gravdb.formats.tables.cells import Cells
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.read import read_cells
from gravdb.formats.tables.roles import HEIGHT_ROLES, assign, by_role, role_of
from gravdb.formats.tables.statements import attach_units, settle
from gravdb.operations.importing.declarations import TableOptions

_NO_UNIT = re.compile(
    r"(?i)acc|code|corr|datum|dem|diff|dtm|err|fac|flag|id|inst|meth|off|qual|ref|s[dr]|sigma|sou|"
    r"std|type|unc|unit|above|agl|ell|geo|gnss|gps|ground|lidar|mod|norm|ortho|rtk|srtm"
)
"""How the words begin that follow `height` in the names of other columns."""


def cells_of(file: SourceFile, options: TableOptions) -> Cells:
    widths = [int(width) for width in options.widths.split(",")] if options.widths else []
    return read_cells(replace(file, encoding=options.encoding), options.format, widths)


def open_table(file: SourceFile, options: TableOptions, is_flown: bool = False) -> PointTable:
    """`is_flown` says that the file is from an aircraft, so that GRAV-D's layouts are expected."""
    cells = cells_of(file, options)
    if options.format == "grav-d" or (is_flown and grav_d.has_colorado_header(cells)):
        cells = grav_d.as_block(cells)
    elif is_flown and not (options.column or options.format) and grav_d.looks_like_block(cells):
        cells = grav_d.as_block(cells)
        warn(
            f"{cells.file} has no header. By the names of its lines it is read as GRAV-D's: line, "
            "time or point, latitude, longitude, ellipsoidal height and gravity."
        )
    roles = assign(cells, options.column, options.axes)
    stated_units = dict(by_role("--unit", text) for text in options.unit)
    if absent := sorted(stated_units.keys() - roles.keys()):
        raise InputError(f"--unit names {absent[0]}, but {file.name} has no column with that role.")
    table = PointTable(cells, roles, options.missing, stated_units)
    attach_units(table)
    return table


def table_crs(table: PointTable, options: TableOptions) -> str | None:
    """The CRS as given, or as the file states it."""
    return settle(table, "crs", options.crs, ["lat", "lon"] if "lat" in table.roles else _xy(table))


def read_heights(
    table: PointTable, options: TableOptions, crs: str | None, height_type: str | None, limit: float
) -> tuple[dict[str, np.ndarray], str | None]:
    """The heights of both kinds, and the type of `height_m`. Any height goes there first."""
    roles = [role for role in HEIGHT_ROLES if role in table.roles]
    values = [_height(table, role, options, crs, limit) for role in roles]
    for name in () if roles else table.cells.columns:
        if name not in table.roles.values() and re.match(r"(?i)(height|elev|alt)", name):
            _name_unread_height(table, name)
    if roles == ["ellipsoidal_height"]:
        if height_type in ("normal", "orthometric"):
            raise InputError(
                f"'{table.roles[roles[0]]}' in {table.cells.file} is an ellipsoidal height by its "
                f"name. If it is {height_type}, add --column height={table.roles[roles[0]]}."
            )
        height_type = "ellipsoidal"
    elif roles and height_type is None:
        height_type = settle(table, "height_type", None, ["height"])
        if len(roles) == 2 and height_type == "ellipsoidal" and not np.isnan(values[1]).all():
            height_type = None
    if len(roles) == 2 and height_type == "ellipsoidal":
        if not np.isnan(values[1]).all():  # A selection has this column even where it is empty.
            raise InputError(
                f"{table.cells.file} has both kinds of height: state the physical kind."
            )
        del values[1]
    mind_the_header(table, height_type)
    if roles:
        table.understood[roles[0]].frame["height_type"] = height_type
    return dict(zip(("height_m", "ellipsoidal_height_m"), values, strict=False)), height_type


def height_datum(table: PointTable, given: str | None, crs: str | None) -> str | None:
    """The vertical datum as given, as the file states it, or else that of a compound CRS."""
    datum = settle(table, "height_datum", given, ["height"])
    if datum is None and crs and (axis := positions.vertical_axis(crs)):
        datum = axis[1]
    if "height" in table.understood:
        table.understood["height"].frame["height_datum"] = datum
    return datum


def mind_the_header(table: PointTable, height_type: str | None) -> None:
    stated = table.header("height").frame.get("height_type") if "height" in table.roles else None
    if stated and height_type not in (None, "unknown", stated):
        header = table.roles["height"]
        warn(f"'{header}' in {table.cells.file} is taken as {height_type}, despite its name.")


def _name_unread_height(table: PointTable, name: str) -> None:
    """Stop at numbers whose name may end in a unit, such as `height_spans`. Warn of the rest."""
    message = (
        f"'{name}' in {table.cells.file} was not understood. If it is the height, give "
        f"--column height={name} and --height-unit."
    )
    stem, _, ending = name.replace(" ", "_").rpartition("_")
    may_be_unit = role_of(stem) == "height" and ending.isalpha() and not _NO_UNIT.match(ending)
    if may_be_unit and isinstance(table.as_found(name), np.ndarray):
        raise InputError(f"{message} If it is not, keep it with --column note={name}.")
    warn(message)


def _xy(table: PointTable) -> list[str]:
    """The headers of x and y name their CRS only by a code: a datum alone is no projection."""
    return [role for role in "xy" if re.search("(?i)epsg", table.roles.get(role, ""))]


def _height(
    table: PointTable, role: str, options: TableOptions, crs: str | None, limit: float
) -> np.ndarray:
    """Heights in metres upwards. A CRS with a third axis gives their unit if nothing else does."""
    name, header = table.roles[role], table.with_stated_unit(role, options.height_unit, "m")
    if role_of(name) == "water_depth" and not header.positive:
        raise InputError(
            f"'{name}' in {table.cells.file} is a depth by its name. If gravity was measured down "
            f"there, add --unit {role}=down. If it holds heights, add --unit {role}=up. Otherwise "
            "leave out its --column."
        )
    axis = positions.vertical_axis(crs) if crs else None
    if crs and axis is None and not header.unit and "x" in table.understood:
        across = positions.horizontal_crs(crs).axis_info[0].unit_name
        if "foot" in across:
            warn(
                f"{table.cells.file}: '{name}' has no unit and is read in metres, though x and y "
                f"are in the {across}. State it with --height-unit."
            )
    if axis is None or axis[0] == 1 or (role == "ellipsoidal_height" and axis[1]):
        return table.numbers(role, options.height_unit, limit)
    values = table.numbers(role, options.height_unit, limit, default=f"{abs(axis[0])!r} m")
    if axis[0] < 0 and not header.positive:
        values *= -1
    return values
