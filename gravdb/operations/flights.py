"""The rule that a flight must have a height. Gravity falls by 0.3 mGal with each metre of it."""

import pandas as pd

from gravdb.errors import InputError

HEIGHTS = ["height_m", "ellipsoidal_height_m", "flight_height_m"]
_ZERO = 1.0
"""In metres. A change of tide system moves a height of zero by less."""
_NAMED = 8


def require_flight_heights(rows: pd.DataFrame) -> None:
    """Refuse airborne observations that have no height, and lines whose heights are all zero."""
    flown = rows["platform"] == "airborne"
    if not flown.any():
        return
    flights = rows.reindex(columns=["survey", "line", *HEIGHTS])[flown]
    unplaced = flights[HEIGHTS].isna().all(axis=1)
    for lacking, fault in ((unplaced, "no height"), (_at_zero(flights), "heights of zero")):
        if lacking.any():
            surveys = flights[lacking].groupby("survey")["line"]
            named = "; ".join(f"'{name}'{naming_lines(lines)}" for name, lines in surveys)
            raise InputError(
                f"{lacking.sum():,} airborne observations have {fault}, in the survey {named}. "
                "Give them heights with `gravdb survey reread` or `gravdb edit`, or leave them out "
                "with `gravdb exclude` or `gravdb select`."
            )


def placing_heights(flights: pd.DataFrame) -> pd.DataFrame:
    """The heights that place flights. That above the ground counts only without the others."""
    heights = flights.reindex(columns=HEIGHTS).astype(float)
    heights["flight_height_m"] = heights["flight_height_m"].where(
        heights["height_m"].isna() & heights["ellipsoidal_height_m"].isna()
    )
    return heights


def naming_lines(lines: pd.Series) -> str:
    """Words such as " (lines 101, 102)", or none if the lines have no names."""
    names = lines.dropna().unique()
    if not len(names):
        return ""
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return f" (line{'s' if len(names) > 1 else ''} {', '.join(names[:_NAMED])}{more})"


def _at_zero(flights: pd.DataFrame) -> pd.Series:
    """The rows of lines that keep to a height of zero. One sample may pass through it."""
    sizes = placing_heights(flights).abs()
    if not (sizes < _ZERO).any(axis=None):
        return pd.Series(False, flights.index)
    lines = sizes.groupby([flights["survey"], flights["line"]], dropna=False)
    return ((lines.transform("max") < _ZERO) & (lines.transform("count") > 1)).any(axis=1)
