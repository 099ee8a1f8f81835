"""Data in memory in the place of a file: the file that stands for it, and the frame it states."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.in_memory import Data, grid_file, table_file
from gravdb.formats.source import SourceFile
from gravdb.frames import UNKNOWN
from gravdb.operations.base import Declaration

_SHARED = {"tide_system": "tide_system", "atmosphere": "atmosphere"}
_OPTIONS = {
    "grid": {**_SHARED, "ellipsoid": "ellipsoid"},
    "table": {
        **_SHARED,
        "crs": "crs",
        "height_type": "height_type",
        "height_datum": "height_datum",
        "gravity_datum": "gravity_datum",
        "gravity_offset": "gravity_offset_mgal",
        "epoch": "epoch",
        "platform": "platform",
    },
}
"""The options that data can state for itself, each with its attribute or column."""


def as_file(kind: type[Declaration], field: str, data: Data) -> SourceFile:
    """The file that stands for data that was given for an input field."""
    usage, given = kind.usage(field), type(data).__name__
    if usage.holds == "table":
        return table_file(data)
    if usage.holds == "grid":
        return grid_file(data)
    if usage.is_file:
        raise InputError(f"{kind.command} needs the path of a file as '{field}', not a {given}.")
    raise InputError(
        f"{kind.command} needs the name of a product as '{field}', not a {given}. Import the "
        "data first, with import_observations, import_points or import_grid."
    )


def stated_options(
    kind: type[Declaration], field: str, sources: list[Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The options of the frame that all of a field's sources state, and that were not given."""
    found = {}
    for option, key in _OPTIONS[kind.usage(field).holds or "table"].items():
        if option not in kind.model_fields:
            continue
        values = [_stated(each, key) if isinstance(each, Data) else None for each in sources]
        if choices := kind.choices(option):
            values = [value if value in choices else None for value in values]
        known = [value for value in dict.fromkeys(values) if value is not None]
        if not known:
            continue
        if given.get(option) is not None:
            if any(str(value) != str(given[option]) and value != given[option] for value in known):
                listed = " and ".join(map(str, known))
                warn(f"The data states {option} {listed}; {given[option]} was recorded.")
        elif len(set(values)) == 1:
            found[option] = known[0]
        else:
            raise InputError(
                f"The sources do not all state the same {option}: one says {known[0]}. Give "
                f"{option} for all of them, or import them one at a time."
            )
    return found


def _stated(data: Data, key: str) -> Any:
    """What a column says for every row, or else what the attributes say, or None."""
    value = data.attrs.get(key)
    if isinstance(data, pd.DataFrame | xr.Dataset) and key in data:
        values = pd.Series(data[key].to_numpy().ravel()).unique().tolist()
        if len(values) > 1:
            warn(f"The rows differ in {key}, which is not read row by row. Import them apart.")
        value = values[0] if len(values) == 1 else None
    if not isinstance(value, str | int | float) or pd.isna(value) or value in ("", UNKNOWN):
        return None
    return value
