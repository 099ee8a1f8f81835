"""The frame that a table states for itself, set against the one that the user gives."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import get_args

import pyarrow as pa
import pyarrow.compute as pc

from engine.runtime import warn
from gravdb import frames, positions
from gravdb.errors import InputError
from gravdb.formats.tables.cells import Column
from gravdb.formats.tables.columns import ColumnReader
from gravdb.formats.tables.headers import frame_in

_CHOICES = {
    "height_type": get_args(frames.HeightType),
    "gravity_datum": get_args(frames.GravityDatum),
    "tide_system": get_args(frames.TideSystem),
    "atmosphere": get_args(frames.Atmosphere),
    "normal_gravity": get_args(frames.NormalGravity),
}
_QUALITY = re.compile(r"(?i)(quality|qual|qc|flag)([\W_]?(flag|code))?")


def settle(table: ColumnReader, key: str, given: str | None, roles: Sequence[str]) -> str | None:
    """A field of the frame: as given, or else as the file states it. A contradiction is named.

    The file may state it in its metadata, in the headers of `roles`, or in a column named `key`.
    """
    file, flag = table.cells.file, f"--{key.replace('_', '-')}"
    stated = [table.header(role).frame.get(key) for role in roles if role in table.roles]
    stated.append(table.cells.crs if key == "crs" else None)
    stated.append(table.cells.frame.get(key))
    if len(in_column := _values_in_column(table, key)) == 1:
        stated += in_column
    known = [each for each in dict.fromkeys(stated) if each and each != frames.UNKNOWN]
    if given not in (None, frames.UNKNOWN):
        for each in known:
            if not _agree(key, each, str(given)):
                said = positions.label(each) if key == "crs" else each
                warn(f"{file} states {key} {said}, but {given} is used, as {flag} says.")
        return given
    if not known:
        _mind_the_titles(table, key, flag)
        return given
    if not all(_agree(key, each, known[0]) for each in known[1:]):
        raise InputError(f"{file} states the {key} as {' and '.join(known)}. Choose with {flag}.")
    if key in _CHOICES and known[0] not in _CHOICES[key]:
        if given:
            return given
        raise InputError(
            f"{file} states the {key} '{known[0]}', which gravdb does not know. Give {flag} with "
            f"one of {', '.join(_CHOICES[key])}."
        )
    return known[0]


def by_row(table: ColumnReader, key: str) -> Column | None:
    """The column named after a field of the frame, if its rows differ."""
    if len(values := _values_in_column(table, key)) < 2:
        return None
    for crs in values if key == "crs" else ():
        if crs != frames.UNKNOWN and positions.horizontal_crs(crs).is_projected:
            raise InputError(f"{table.cells.file} has rows in several CRSs. Import each alone.")
    cells = pc.utf8_trim_whitespace(table.cells.columns[key].cast(pa.large_string()))
    return pc.if_else(pc.equal(cells, ""), None, cells)


def mind_quality_flags(table: ColumnReader) -> None:
    """The codes of a table of no fixed format have no known meaning, so they are pointed out."""
    for name, cells in table.others().items():
        if _QUALITY.fullmatch(name) and len(pc.unique(cells)) > 1:
            warn(
                f"The column '{name}' in {table.cells.file} looks like quality flags. It is kept "
                "in `extra`, and every row is active: exclude the bad ones with `gravdb exclude`."
            )


def _values_in_column(table: ColumnReader, key: str) -> list[str]:
    """The different values of the column named `key`, if it holds what that field can be."""
    if key not in table.others():
        return []
    found = pc.unique(table.cells.columns[key].cast(pa.large_string())).drop_null().to_pylist()
    values = sorted({each.strip() for each in found} - {""})
    return values if key not in _CHOICES or set(values) <= set(_CHOICES[key]) else []


def _agree(key: str, first: str, second: str) -> bool:
    if key == "crs":
        with suppress(InputError):  # Words that name no CRS are compared as words.
            return positions.same_datum(first, second)
    return re.sub(r"\W", "", first.lower()) == re.sub(r"\W", "", second.lower())


def _mind_the_titles(table: ColumnReader, key: str, flag: str) -> None:
    """Prose may speak of anything, so a datum in it is pointed out and not used."""
    for line in table.cells.titles:
        value = frame_in(line).get(key)
        if value and value != positions.WGS84 and key != "normal_gravity":
            warn(
                f"{table.cells.file} mentions {value} above its table ({line[:80]}). If that is "
                f"its {key}, give {flag}."
            )
            return
