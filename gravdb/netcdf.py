"""Names, columns and attributes in the forms that xarray can write as netCDF."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

POSITION_ATTRIBUTES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}


class JsonText(str):
    """Nested data as JSON text, since a netCDF attribute cannot be nested.

    It can still be read as the data itself: `dataset.attrs["summary"]["points"]`.
    """

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return super().__getitem__(key)
        return json.loads(self)[key]

    def __getattr__(self, name: str) -> Any:
        if name not in ("get", "items", "keys", "values"):
            raise AttributeError(name)
        return getattr(json.loads(self), name)


def attributes(meta: Mapping[str, Any]) -> dict[str, Any]:
    """A product's meta as attributes. None is left out, and True and False become 1 and 0."""
    found: dict[str, Any] = {}
    for name, value in zip(valid_names(meta), meta.values(), strict=True):
        if isinstance(value, bool | np.bool_):
            found[name] = int(value)
        elif isinstance(value, str | int | float | np.number):
            found[name] = value
        elif value is not None:
            found[name] = JsonText(json.dumps(value, default=_as_json))
    return found


def valid_names(names: Iterable[Any], taken: Iterable[str] = ()) -> list[str]:
    """The names with an underscore for each character that netCDF forbids, and all different."""
    used, valid = set(taken), []
    for name in names:
        spelled = re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", str(name)) or "_"
        while spelled in used:
            spelled += "_"
        used.add(spelled)
        valid.append(spelled)
    return valid


def column_values(column: pd.Series) -> np.ndarray:
    """A column as numbers, UTC times or text, where a missing value is NaN or NaT."""
    column = column.infer_objects()
    if column.dtype.kind == "M":
        return column.to_numpy("datetime64[us]")
    if column.dtype.kind in "fiub" and column.hasnans:
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind in "fiub":
        return column.to_numpy()
    return column.astype("str").to_numpy(object)


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
