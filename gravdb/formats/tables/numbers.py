"""Numbers and angles as people write them."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gravdb.formats.tables.cells import Column
from gravdb.threads import thread_map

_SPACES = "\\s\xa0\u202f"
"""The no-break spaces stand as themselves: Python and Arrow share no escape for the narrow one."""
_DECIMAL_COMMA = r"\d,(\d\d?|\d{4,})\b|(\b0|\d{4}|\d[." + _SPACES + r"]\d{3}),\d"
"""A comma that cannot stand between thousands."""
_DMS = (
    r"^([NSEW]?)\s*([-+]?)(\d{1,3}(?:\.\d+)?)\s*(?:[°ºd: ]\s*(?:([0-5]?\d(?:\.\d+)?)\s*"
    r"(?:['′’m: ]\s*(?:([0-5]?\d(?:\.\d+)?)\s*(?:[\"″”]|'')?)?)?)?)?\s*([NSEW]?)$"
)
_DIGITS = r"[.,]?\d(?:[\d.,'\s\xa0\u202f]*\d)?\.?(?:[eEdD][-+]?\d+)?"
_UNIT = r"[^\W\d_][^±+]*?"
_PLUS_MINUS = r"(?:±|\+\s?/?\s?[-−])"
_MEASURE = re.compile(
    rf"^\(?(?P<value>[-+−]?{_DIGITS})\s*(?P<unit>{_UNIT})?"
    rf"(?:\s*\(?{_PLUS_MINUS}\s*(?P<error>{_DIGITS})\)?\s*(?P<error_unit>{_UNIT})?\)?)?$"
)


def has_decimal_commas(cells: Column, angles: bool) -> bool:
    """Whether a column's first rows show decimal commas. Angles have no thousands."""
    return matches(cells[:1000].cast(pa.large_string()), "," if angles else _DECIMAL_COMMA)


def parse_numbers(
    cells: Column,
    missing: list[str],
    decimal_comma: bool,
    hemispheres: str = "",
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A column's numbers, and by reason the rows that hold something else.

    `hemispheres` are the letters that an angle may carry.
    """
    typed = not (pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))
    if (typed or not decimal_comma) and (values := _floats(cells)) is not None:
        return values, {}
    cells = pc.utf8_trim_whitespace(cells.cast(pa.large_string()))
    cells = pc.if_else(pc.is_in(pc.ascii_lower(cells), pa.array(missing)), None, cells)
    if not (decimal_comma and matches(cells, r"\.")):
        pointed = pc.replace_substring(cells, ",", ".") if decimal_comma else cells
        if (values := _floats(pointed)) is not None:
            return values, {}
    text = cells.to_pandas().str.replace("−", "-")
    empty, faulty = text.isna(), {}
    group, point = (f"[.{_SPACES}']", ",") if decimal_comma else (f"[,{_SPACES}']", r"\.")
    if decimal_comma and not hemispheres:
        reason = "could have a decimal point or a thousands point, beside decimal commas"
        faulty[reason] = text.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}").to_numpy()
    if not hemispheres:  # Angles have no thousands.
        grouped = text.str.fullmatch(rf"-?\d{{1,3}}({group}\d{{3}})+{point}\d+")
        grouped |= text.str.fullmatch(rf"-?[1-9]\d{{0,2}}([{_SPACES}']\d{{3}})+")
        text = text.where(~grouped, text.str.replace(group, "", regex=True))
    if decimal_comma:
        text = text.str.replace(",", ".")
    plain = text.str.replace(r"(\d)[dD]([-+]?\d+)$", r"\1e\2", regex=True)
    plain = plain.where(plain.str.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?"))
    values = np.array(pa.array(plain).cast(pa.float64()), dtype=float)
    unread = np.isnan(values) & ~empty.to_numpy()
    if hemispheres and unread.any():
        values[unread] = _sexagesimal(text[unread], hemispheres)
    return values, {**faulty, "is not a number": np.isnan(values) & ~empty.to_numpy()}


def split_measures(cells: Column, is_error: bool) -> pd.DataFrame:
    """The value, unit, error and error_unit of cells such as `12.5 ± 0.2 ft`, as text.

    A cell of another form is its own value. In a column of errors, ± may lead.
    """
    text = cells.to_pandas().astype(object).str.strip()
    if is_error:
        text = text.str.replace(rf"^{_PLUS_MINUS}\s*", "", regex=True)
    parts = text.str.extract(_MEASURE)
    parts["value"] = parts["value"].where(parts["value"].notna(), text)
    parts["unit"] = parts["unit"].where(parts["unit"].notna(), parts["error_unit"])
    return parts.astype("str")


def unpacked_degrees(values: np.ndarray, packing: str) -> np.ndarray:
    """Degrees from numbers in the form ddmm, ddmmss or dd.mmss. NaN beyond 60′ or 60″."""
    digits = np.round(np.abs(values) * (1e4 if packing == ".mmss" else 1), 8)
    seconds = np.zeros_like(digits)
    if packing != "mm":
        digits, seconds = np.divmod(digits, 100)
    degrees, minutes = np.divmod(digits, 100)
    size = np.where(
        (minutes < 60) & (seconds < 60), degrees + minutes / 60 + seconds / 3600, np.nan
    )
    return np.sign(values) * size


def _sexagesimal(text: pd.Series, hemispheres: str) -> np.ndarray:
    """Degrees from angles such as 59°30'15"N. NaN where the text is no such angle."""
    text = text.str.replace(r"(?<=[\d°])\s*[new]$", lambda side: side[0].upper(), regex=True)
    text = text.str.replace(r"^([\d.]+°? ?)s$", r"\1S", regex=True)  # After minutes, s is seconds.
    text = text.str.replace(r"(\d)-(\d\d)-(\d)", r"\1 \2 \3", regex=True)
    parts = text.str.extract(_DMS)
    parts.columns = ["prefix", "sign", "degrees", "minutes", "seconds", "suffix"]
    side = (parts["prefix"] + parts["suffix"]).fillna("?")
    numbers = parts[["degrees", "minutes", "seconds"]].astype(float).fillna(0).to_numpy()
    size = numbers @ [1, 1 / 60, 1 / 3600]
    sign = np.where((parts["sign"] == "-") | side.isin(["S", "W"]), -1, 1)
    return np.where(side.isin(["", *hemispheres]), sign * size, np.nan)


def matches(cells: Column, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _floats(cells: Column) -> np.ndarray | None:
    """The cells as numbers, if all that are filled are plain ones."""
    chunks = cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]
    try:
        cells[:100].cast(pa.float64())  # Failing on every row is slow.
        parts = thread_map(lambda chunk: chunk.cast(pa.float64()), chunks, cells.nbytes)
    except pa.ArrowException:
        return None
    return np.concatenate([np.empty(0), *(part.to_numpy(zero_copy_only=False) for part in parts)])
