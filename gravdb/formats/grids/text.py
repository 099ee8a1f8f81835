"""Grids in text: xyz, GRAVSOFT, ISG and ICGEM's gdf."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.geometry import Region
from engine.runtime import warn
from gravdb.errors import InputError, suggest
from gravdb.formats.grids.lattice import Raster, from_bounds, from_nodes
from gravdb.formats.source import SourceFile
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.read import read_cells
from gravdb.formats.tables.roles import assign


def read_xyz(file: SourceFile, axes: str | None, variable: str | None) -> Raster:
    cells = read_cells(file)
    if not cells.has_header and not axes:
        raise InputError(
            f"{file.name} has no header, so its axis order is not known. Give --axes lat,lon or "
            "--axes lon,lat; or --format gravsoft if it is a GRAVSOFT grid."
        )
    names = list(cells.columns)
    roles = dict(zip(axes.split(","), names, strict=False)) if axes else assign(cells, [], None)
    roles = {
        "lat": roles.get("lat", roles.get("y", "")),
        "lon": roles.get("lon", roles.get("x", "")),
    }
    others = [name for name in names if name not in roles.values()]
    if not all(roles.values()):
        raise InputError(f"{file.name} has no lat and lon among {names}. Give --axes.")
    if not others:
        raise InputError(f"{file.name} has positions, but no column of values.")
    if not variable and len(others) == 1:
        variable = others[0]
    if variable is None or variable not in others:
        hint = suggest(variable or "", others)
        raise InputError(f"Choose one of the columns {others} of {file.name} with --layer.{hint}")
    table = PointTable(cells, {**roles, "value": variable})
    lat, lon, _ = table.positions(None, origin_is_missing=False)
    values = table.numbers("value")
    table.split_good_and_bad(skip_bad=None)
    return from_nodes(file.name, lat, lon, values).with_description(None, table.roles["value"], {})


def gravsoft_shape(text: str) -> tuple[int, int] | None:
    """The rows and columns that a GRAVSOFT label at the start of `text` gives, if it is one."""
    try:
        south, north, west, east, *steps = map(float, text[:2000].split()[:6])
        counts = (north - south) / steps[0], (east - west) / steps[1]
    except (ValueError, IndexError, ZeroDivisionError):
        return None
    if not (-90 <= south < north <= 90 and 0 < east - west <= 360 and min(counts) >= 0.9):
        return None
    return round(counts[0]) + 1, round(counts[1]) + 1


def read_gravsoft(file: SourceFile) -> Raster:
    text = file.text()
    shape = gravsoft_shape(text)
    if shape is None:
        raise InputError(f"{file.name} does not begin with south, north, west, east and two steps.")
    words, size = text.split(), shape[0] * shape[1]
    south, north, west, east = map(float, words[:4])
    values = _values(file, words[6 : 6 + size], shape)
    if rest := words[6 + size :]:
        if gravsoft_shape(" ".join(rest[:6])) is None:
            raise InputError(f"{file.name} has {len(rest):,} more values than its label says.")
        warn(f"{file.name} holds further grids after the first. Only the first was read.")
    values[values >= 9999] = np.nan
    return from_bounds(file.name, Region(west, east, south, north), values)


def read_isg(file: SourceFile) -> Raster:
    head, body = _head_and_body(file)
    pairs = re.findall(
        r"^\s*([\w ]+?)\s*[:=]\s*(.*?)\s*$", head.rpartition("begin_of_head")[2], re.M
    )
    label = {key.lower(): value for key, value in pairs}
    if (
        label.get("coord type", "geodetic") != "geodetic"
        or label.get("data format", "grid") != "grid"
    ):
        raise InputError(f"{file.name} is not a grid in geodetic coordinates.")
    try:
        shape = int(label["nrows"]), int(label["ncols"])
        bounds = []
        for axis, count in (("lon", shape[1]), ("lat", shape[0])):
            low, high, step = (
                _angle(label[k]) for k in (f"{axis} min", f"{axis} max", f"delta {axis}")
            )
            inset = (high - low) / count / 2 if round((high - low) / step) == count else 0.0
            bounds += [low + inset, high - inset]  # Some files give cell edges, others nodes.
        unknown = float(label.get("nodata", "nan"))
    except (KeyError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"The ISG header of {file.name} lacks or garbles {error}.") from None
    values = _values(file, body.split(), shape)
    values[values == unknown] = np.nan
    raster = from_bounds(file.name, Region(*bounds), values)
    frame = {"tide_system": label.get("tide system"), "ellipsoid": label.get("ref ellipsoid")}
    unit = label.get("data units", label.get("units"))
    return raster.with_description(unit, label.get("data type"), frame)


def read_gdf(file: SourceFile) -> Raster:
    head, body = _head_and_body(file)
    label = dict(re.findall(r"^\s*(\w+)[ \t]+(\S+)", head, re.M))
    lines = body.strip().splitlines()
    table = _values(file, body.split(), (len(lines), len(lines[0].split()) if lines else 3))
    values = np.where(table[:, -1] == float(label.get("gapvalue", "nan")), np.nan, table[:, -1])
    raster = from_nodes(file.name, table[:, 1], table[:, 0], values)
    frame = {"tide_system": label.get("tide_system"), "ellipsoid": label.get("refsysname")}
    return raster.with_description(label.get("unit"), label.get("functional"), frame)


def checked_numbers(file: SourceFile) -> bytes:
    """An ESRI or Surfer text grid as GDAL wants it. GDAL would read a stray word as zero."""
    text = file.text().lstrip().replace("−", "-")
    label = re.match(r"(?i)DSAA\s|((n(cols|rows|odata)|[xy]ll|cellsize|d[xy])\w*\s+\S+\s+)*", text)
    start = label.end() if label else 0
    words = pc.utf8_split_whitespace(pa.array([text[start:].strip()], pa.large_string())).flatten()
    numeric = pc.match_substring_regex(words, r"(?i)^[-+]?((\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|nan)$")
    if (odd := pc.index(numeric, False).as_py()) >= 0:
        raise InputError(f"{file.name} has a value that is not a number: '{words[odd]}'.")
    sizes = re.findall(r"(?i)n(?:cols|rows)\s+(\d+)", text[:start])
    if len(sizes) == 2 and len(words) != int(sizes[0]) * int(sizes[1]):
        raise InputError(f"{file.name} has {len(words):,} values, not {sizes[1]} × {sizes[0]}.")
    return f"{text}\n".encode()


def _head_and_body(file: SourceFile) -> tuple[str, str]:
    head, found, rest = file.text().partition("end_of_head")
    if not found:
        raise InputError(f"{file.name} has no line end_of_head.")
    return head, rest.partition("\n")[2]


def _angle(text: str) -> float:
    """Degrees from a decimal number, or from degrees, minutes and seconds."""
    parts = [abs(float(part)) for part in re.split(r"[^\d.eE+-]+", text) if part]
    size = sum(part / 60**i for i, part in enumerate(parts))
    return -size if text.startswith("-") else size


def _values(file: SourceFile, words: list[str], shape: tuple[int, int]) -> np.ndarray:
    if len(words) != shape[0] * shape[1]:
        raise InputError(f"{file.name} has {len(words):,} values, not {shape[0]} × {shape[1]}.")
    try:
        return np.array(words, dtype=float).reshape(shape)
    except ValueError as error:
        raise InputError(f"{file.name} has a value that is not a number: {error}.") from None
