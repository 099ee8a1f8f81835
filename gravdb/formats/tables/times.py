"""Dates and times as people write them."""

import re

import pandas as pd

from gravdb.errors import InputError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR_LAST = r"^(\d\d?)[/-](\d\d?)[/-](\d{4})"


def iso_spelling(text: pd.Series, date_order: str | None, where: str) -> pd.Series:
    """Times respelled as ISO 8601. What is no known spelling stays as it is.

    The order of 01/02/2024 is `date_order`, or else must show in a day past the twelfth.
    """
    text = text.str.replace(r"^(\d{4})[/.](\d+)[/.]", r"\1-\2-", regex=True)
    dotted = r"\3-\1-\2" if date_order == "month-first" else r"\3-\2-\1"
    text = text.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", dotted, regex=True)
    if (year_last := text.str.match(_YEAR_LAST)).any():
        date_order = date_order or _infer_date_order(text[year_last], where)
        iso = r"\3-\2-\1" if date_order == "day-first" else r"\3-\1-\2"
        text = text.str.replace(_YEAR_LAST, iso, regex=True)
    if text.str.contains("[A-Za-z]{2}").any():
        for number, month in enumerate(_MONTHS, start=1):
            name, iso = rf"{month}[a-z]*\.?", rf"\2-{number}-\1"
            text = text.str.replace(rf"(?i)^(\d\d?)\.?[ -]{name}[ -](\d{{4}})", iso, regex=True)
            text = text.str.replace(rf"(?i)^{name} (\d\d?),? (\d{{4}})", iso, regex=True)
        text = text.str.replace(r"(?i)[T ](0?\d|1[0-2])(:[\d:.]+) ?([ap])m$", _clock, regex=True)
        text = text.str.replace(r" ?(UTC|GMT)$", "Z", regex=True)
    return text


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
