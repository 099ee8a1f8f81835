"""Grids in text: GRAVSOFT, IGN's mnt and ICGEM's gdf."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.geometry import Region
from engine.runtime import warn
from gravdb.display import shortened
from gravdb.errors import InputError
from gravdb.formats.grids.coordinates import in_unit_of_crs
from gravdb.formats.grids.lattice import Raster, from_bounds, from_nodes
from gravdb.formats.source import SourceFile, require_short_lines


def gravsoft_shape(text: str) -> tuple[int, int] | None:
    """The rows and columns that a GRAVSOFT label at the start of `text` gives, if it is one."""
    try:
        south, north, west, east, *steps = map(float, text[:2000].split()[:6])
        counts = (north - south) / steps[0], (east - west) / steps[1]
    except (ValueError, IndexError, ZeroDivisionError):
        return None
    if not (-90 <= south < north <= 90 and 0 < east - west <= 360 and min(counts) >= 0.9):
        return None
    if not np.isfinite(counts).all():
        return None
    return round(counts[0]) + 1, round(counts[1]) + 1


def read_gravsoft(file: SourceFile) -> Raster:
    text = file.text(longest_line=None)
    shape = gravsoft_shape(text)
    if shape is None:
        raise InputError(f"{file.name} does not begin with south, north, west, east and two steps.")
    words, size = text.split(), shape[0] * shape[1]
    south, north, west, east = map(float, words[:4])
    values = numbers(file, words[6 : 6 + size], shape)
    if rest := words[6 + size :]:
        if gravsoft_shape(" ".join(rest[:6])) is None:
            raise InputError(f"{file.name} has {len(rest):,} more values than its label says.")
        warn(f"{file.name} holds further grids after the first. Only the first was read.")
    values[values >= 9999] = np.nan
    return from_bounds(file.name, Region(west, east, south, north), values)


def is_ign_header(line: str) -> bool:
    """Whether a line has the bounds, steps, four flags, offset and title of IGN France's grids."""
    number = r"[-+]?\d+\.?\d*"
    flags = r"[1-4]\s+[01]\s+1\s+[01]"
    return bool(re.match(rf"\s*({number}\s+){{6}}{flags}\s+{number}\s+[^\W\d]", line))


def read_ign(file: SourceFile) -> Raster:
    """IGN France's text grids. A node may have its position before it and a code after it."""
    header, _, body = file.text(longest_line=None).lstrip().partition("\n")
    try:
        west, east, south, north, lon_step, lat_step, *flags = map(float, header.split()[:11])
        order, has_positions, count, has_code, offset = flags
        rows, columns = round((north - south) / lat_step) + 1, round((east - west) / lon_step) + 1
    except (ValueError, ArithmeticError):
        raise InputError(f"{file.name} does not begin as IGN's grids do. Give --format.") from None
    if order not in (1, 2, 3, 4) or count != 1 or offset != 0:
        raise InputError(
            f"{file.name} is not an IGN grid of one value a node, in order 1 to 4, without offset."
        )
    first = 2 if has_positions else 0
    table = numbers(file, body.split(), (rows * columns, first + 1 + bool(has_code)))
    # Orders 1 and 3 run along meridians, and 1 and 4 start in the south.
    nodes = table.reshape(rows, columns, -1)
    if order in (1, 3):
        nodes = table.reshape(columns, rows, -1).swapaxes(0, 1)
    if order in (1, 4):
        nodes = nodes[::-1]
    raster = from_bounds(file.name, Region(west, east, south, north), nodes[..., first])
    if has_positions:
        lat, lon = raster.geometry.mesh()
        apart = np.hypot((nodes[::-1, :, 0] - lon) / lon_step, (nodes[::-1, :, 1] - lat) / lat_step)
        if apart.max() > 0.25:
            raise InputError(f"The positions in {file.name} are not those that its header gives.")
    return raster


def read_gdf(file: SourceFile, layer: str | None) -> Raster:
    """ICGEM's grids. The last column is the functional, and `layer` may name another."""
    head, body = head_and_body(file)
    require_short_lines(file.name, f"{head}\n{body}")
    label = dict(re.findall(r"^\s*(\w+)[ \t]+(\S+)", head, re.M))
    lines = body.strip().splitlines()
    width = max(len(lines[0].split()) if lines else 0, 3)
    table = numbers(file, body.split(), (len(lines), width))
    names = [str(number) for number in range(1, width)] + [label.get("functional", str(width))]
    stated_units = [None] * (width - 1) + [label.get("unit")]
    for line in head.splitlines():
        if len(line.split()) == width and re.match(r"\s*(lon|lat)\w*\s+(lon|lat)", line, re.I):
            names = line.split()
        elif len(brackets := re.findall(r"\[(.*?)\]", line)) == width:
            stated_units = brackets
    if layer and layer not in names[2:]:
        raise InputError(f"Choose one of the columns {names[2:]} of {file.name} with --layer.")
    column = names.index(layer) if layer else width - 1
    gap = numbers(file, [label.get("gapvalue", "nan")], (1, 1)).item()
    # A gap is marked in the functional. The same number in another column is a true height.
    values = np.where(table[:, -1] == gap, np.nan, table[:, -1])
    if column < width - 1:
        values = np.where(np.isnan(values) & (table[:, column] == gap), np.nan, table[:, column])
    lon, lat = (
        in_unit_of_crs(f"A position in {file.name}", table[:, i], label.get("long_lat_unit"), None)
        for i in (0, 1)
    )
    if names[0].lower().startswith("lat") or label.get("grid_format", "").startswith("lat"):
        lon, lat = lat, lon
    if height := numbers(file, [label.get("height_over_ell", "0")], (1, 1)).item():
        warn(f"{file.name} was computed {height:g} m above the ellipsoid, which is not recorded.")
    words = [names[column], label.get("functional") if column == width - 1 else None]
    return replace(
        from_nodes(file.name, lat, lon, values),
        unit=stated_units[column],
        label=", ".join(dict.fromkeys(filter(None, words))),
        attributes={"tide_system": label.get("tide_system"), "ellipsoid": label.get("refsysname")},
    )


def checked_numbers(file: SourceFile) -> bytes:
    """An ESRI or Surfer text grid as GDAL wants it. GDAL would read a stray word as zero."""
    text = file.text(longest_line=None).lstrip().replace("−", "-")
    label = re.match(r"(?i)DSAA\s|((n(cols|rows|odata)|[xy]ll|cellsize|d[xy])\w*\s+\S+\s+)*", text)
    start = label.end() if label else 0
    words = pc.utf8_split_whitespace(pa.array([text[start:].strip()], pa.large_string())).flatten()
    numeric = pc.match_substring_regex(words, r"(?i)^[-+]?((\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|nan)$")
    if (odd := pc.index(numeric, False).as_py()) >= 0:
        raise InputError(
            f"{file.name} has a value that is not a number: '{shortened(str(words[odd]))}'."
        )
    sizes = re.findall(r"(?i)n(?:cols|rows)\s+(\d+)", text[:start])
    if len(sizes) == 2 and len(words) != int(sizes[0]) * int(sizes[1]):
        raise InputError(f"{file.name} has {len(words):,} values, not {sizes[1]} × {sizes[0]}.")
    return f"{text}\n".encode()


def head_and_body(file: SourceFile) -> tuple[str, str]:
    """The text before and after the line end_of_head."""
    head, found, rest = file.text(longest_line=None).partition("end_of_head")
    if not found:
        raise InputError(f"{file.name} has no line end_of_head.")
    require_short_lines(file.name, head)
    return head, rest.partition("\n")[2]


def numbers(file: SourceFile, words: list[str], shape: tuple[int, int]) -> np.ndarray:
    """Words of a file as an array, which they must fill exactly."""
    if len(words) != shape[0] * shape[1]:
        raise InputError(f"{file.name} has {len(words):,} values, not {shape[0]} × {shape[1]}.")
    try:
        return np.array(words, dtype=float).reshape(shape)
    except ValueError as error:
        raise InputError(
            f"{file.name} has a value that is not a number: {shortened(str(error))}."
        ) from None
