"""Dates and times as people write them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gravdb.errors import InputError
from gravdb.formats.tables.cells import Column

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR_LAST = r"^(\d\d?)[/-](\d\d?)[/-](\d{4})"
_SHORT_YEAR_LAST = r"^(\d\d?/\d\d?/)(\d\d)\b"
COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:(\d{3})|[.,](\d*))?$"
"""YYYYMMDDHHMMSS, with any milliseconds after it, or any decimals after a point."""
_OFFSET = r"([-+−])\s*(\d\d?)(?::?(\d\d)|(\.\d+))?\s*h?"
ZONE = re.compile(
    rf"(?<![^\W_])(?:(?i:utc|gmt|ut)(?:\s*{_OFFSET})?|(?i:local|ortszeit|[cew]es?t|mes?z)|[A-Z][a-z]+/[A-Z][A-Za-z_/]+"
    rf"|[A-Z]{{1,3}}T|MES?Z|MSK|{_OFFSET})(?![^\W_])"
)
"""What names a time zone in a header, whether or not it is one that we know."""
_HOURS_EAST = {
    "UTC": 0,
    "GMT": 0,
    "UT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "SAST": 2,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "ACST": 9.5,
    "AWST": 8,
    "BRT": -3,
    "NZST": 12,
    "NZDT": 13,
    "EDT": -4,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
}
"""The abbreviations that have one meaning."""


def to_zone(text: str) -> tzinfo | None:
    """The zone that is written as UTC+2, -03:30, CEST or Europe/Tallinn, or else None."""
    if text.upper() in _HOURS_EAST:
        return timezone(timedelta(hours=_HOURS_EAST[text.upper()]))
    if offset := re.fullmatch(rf"(?i)(?:utc|gmt|ut)?\s*{_OFFSET}", text.strip()):
        sign, hours, minutes, fraction = offset.groups()
        size = timedelta(hours=float(hours + (fraction or "")), minutes=int(minutes or 0))
        return timezone(size if sign == "+" else -size) if size <= timedelta(hours=14) else None
    try:
        return ZoneInfo(text) if "/" in text else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def in_calendar(times: Column) -> bool:
    """Whether all times lie in the years that Python can hold."""
    stamps = times.cast(pa.timestamp("us")).cast(pa.int64())
    first, last = (np.datetime64(each).astype(int) for each in (datetime.min, datetime.max))
    return not pc.any(pc.or_(pc.less(stamps, first), pc.greater(stamps, last))).as_py()


def spelled_out(cells: Column) -> Column:
    """Text in which times such as 20170823150118400 have become ISO 8601. No float holds those."""
    if not pc.any(pc.match_substring_regex(cells[:1000], COMPACT)).as_py():
        return cells
    return pc.replace_substring_regex(cells, COMPACT, r"\1-\2-\3T\4:\5:\6.\7\80")


def date_order_in(header: str) -> str | None:
    """The order of day and month in a header such as `Date (dd/mm/yyyy)`."""
    if re.search(r"(?i)(?<![a-z/.-])dd?[/.-]mm?[/.-]y", header):
        return "day-first"
    return "month-first" if re.search(r"(?i)(?<![a-z/.-])mm?[/.-]dd?[/.-]y", header) else None


def iso_spelling(text: pd.Series, date_order: str | None, where: str) -> pd.Series:
    """Times respelled as ISO 8601. What is no known spelling stays as it is.

    The order of 01/02/2024 is `date_order`, or else must show in a day past the twelfth. A
    year of two digits needs `date_order` too, or one that is too large for a day.
    """
    text = text.str.replace(r"^(\d{4})[/.](\d+)[/.]", r"\1-\2-", regex=True)
    if date_order:
        text = text.str.replace(r"^(\d\d?\.\d\d?\.)(\d\d)\b", _with_century, regex=True)
    dotted = r"\3-\1-\2" if date_order == "month-first" else r"\3-\2-\1"
    text = text.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", dotted, regex=True)
    years = text[text.str.match(_SHORT_YEAR_LAST)].str.extract(_SHORT_YEAR_LAST)[1].astype(int)
    if len(years) and (date_order or years.max() > 31):
        text = text.str.replace(_SHORT_YEAR_LAST, _with_century, regex=True)
    if (year_last := text.str.match(_YEAR_LAST)).any():
        date_order = date_order or _infer_date_order(text[year_last], where)
        iso = r"\3-\2-\1" if date_order == "day-first" else r"\3-\1-\2"
        text = text.str.replace(_YEAR_LAST, iso, regex=True)
    if text.str.contains("[A-Za-z]{2}").any():
        text = text.str.replace(r"^(\d\d?-[A-Za-z]{3}-)(\d\d)\b", _with_century, regex=True)
        text = text.str.replace(rf" ((?:UTC|GMT){_OFFSET}|[A-Z]{{3,4}})$", _as_offset, regex=True)
        for number, month in enumerate(_MONTHS, start=1):
            name, iso = rf"{month}[a-z]*\.?", rf"\2-{number}-\1"
            text = text.str.replace(rf"(?i)^(\d\d?)\.?[ -]{name}[ -](\d{{4}})", iso, regex=True)
            text = text.str.replace(rf"(?i)^{name} (\d\d?),? (\d{{4}})", iso, regex=True)
        text = text.str.replace(r"(?i)[T ](0?\d|1[0-2])(:[\d:.]+) ?([ap])m\b", _clock, regex=True)
        text = text.str.replace(r" ?(UTC|GMT)$", "Z", regex=True)
    return text


def _with_century(match: re.Match[str]) -> str:
    """A date whose year of two digits is put between 1940 and 2039."""
    return f"{match[1]}{19 if int(match[2]) >= 40 else 20}{match[2]}"


def _as_offset(match: re.Match[str]) -> str:
    """A zone that ends a time, as +0200."""
    zone = to_zone(match[1])
    return datetime.now(zone).strftime("%z") if zone else match[0]


def _clock(match: re.Match[str]) -> str:
    """A time with am or pm, on the 24-hour clock."""
    hour = int(match[1]) % 12
    if match[3].lower() == "p":
        hour += 12
    return f"T{hour:02}{match[2]}"


def _infer_date_order(dates: pd.Series, where: str) -> str:
    parts = dates.str.replace(f"{_YEAR_LAST}.*", r"\1 \2", regex=True).unique()
    first, second = zip(*(map(int, pair.split()) for pair in parts), strict=True)
    day_is_first, day_is_second = max(first) > 12, max(second) > 12
    if day_is_first == day_is_second and first != second:
        raise InputError(
            f"{where} has dates such as {dates.iloc[0]}, whose order is not clear. "
            "Give --date-order day-first or month-first."
        )
    return "month-first" if day_is_second else "day-first"
