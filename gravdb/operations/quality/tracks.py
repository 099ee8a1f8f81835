"""Observations from ships and aircraft, in order along their lines."""

import numpy as np
import pandas as pd

from engine.geometry import unit_vectors
from engine.runtime import warn
from engine.units import MEAN_RADIUS
from gravdb.operations.flights import naming_lines

_MOST_DRAWN = 20_000
_FEWEST_TO_JUDGE = 10


class Tracks:
    """Lines in the order of their surveys and times. A `place` is a fractional index into `rows`.

    Observations without a line are split where a survey's track has a gap of over `gap` metres,
    and the pieces are named "track 1" and so on.
    """

    def __init__(self, rows: pd.DataFrame, gap: float) -> None:
        rows = rows.sort_values(["survey", "time", "observation_id"])
        rows = rows.assign(line=rows["line"].astype("str") if "line" in rows else None)
        named = rows.groupby(["survey", "line"], sort=False, dropna=False).ngroup().to_numpy()
        order = np.argsort(named, kind="stable")
        self.rows, self.named = rows.iloc[order].reset_index(drop=True), named[order]
        self._points = unit_vectors(self.rows["lat"], self.rows["lon"])
        steps = MEAN_RADIUS * np.linalg.norm(np.diff(self._points, axis=0), axis=1)
        is_next = np.append(True, np.diff(self.named) != 0)
        self._breaks = is_next | np.append(True, steps > gap)
        opens = is_next | (self._breaks & self.rows["line"].isna().to_numpy())
        self.number = np.cumsum(opens) - 1
        """For each row, its row in `lines`."""
        self._first = np.flatnonzero(opens)
        self._last = np.append(self._first[1:], len(opens)) - 1
        self._metres = np.append(0, np.cumsum(np.where(opens[1:], 0, steps)))
        self.lines = self._lines()
        self._name_zigzags()

    def at(self, place: np.ndarray, values: np.ndarray | pd.Series) -> np.ndarray:
        """The rows' values, interpolated along the lines."""
        values, before = np.asarray(values, float), place.astype(int)
        return values[before] + (place - before) * (
            values[np.ceil(place).astype(int)] - values[before]
        )

    def position(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes, which hold across 180° and near the poles."""
        x, y, z = (self.at(place, axis) for axis in self._points.T)
        return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))

    def along(self, place: np.ndarray) -> np.ndarray:
        """From -0.5 at a line's start to 0.5 at its end: by time, or without times by distance."""
        times = self.rows["time"]
        seconds = (times - times.min()).dt.total_seconds().to_numpy()
        is_timed = seconds[self._last] > seconds[self._first]  # Rows without a time come last.
        run = np.where(is_timed[self.number], seconds, self._metres)
        line = self.number[place.astype(int)]
        start, end = run[self._first[line]], run[self._last[line]]
        return (self.at(place, run) - start) / (end - start) - 0.5

    def outline(self) -> pd.DataFrame:
        """Enough of the rows to draw the lines. Those with the same `piece` are joined."""
        is_end = self._breaks | np.append(self._breaks[1:], True)
        shown = is_end | (np.arange(len(is_end)) % (len(is_end) // _MOST_DRAWN + 1) == 0)
        shown &= ~(self._breaks & np.append(self._breaks[1:], True))  # A point alone is no line.
        rows = self.rows.loc[shown, ["observation_id", "survey", "lat", "lon"]]
        line = self.lines["line"].array.take(self.number[shown])
        return rows.assign(line=line, piece=np.cumsum(self._breaks)[shown]).reset_index(drop=True)

    def _lines(self) -> pd.DataFrame:
        first, last = (self.rows.iloc[x].reset_index(drop=True) for x in (self._first, self._last))
        piece = first["line"].isna().groupby(first["survey"]).cumsum()
        return pd.DataFrame(
            {
                "survey": first["survey"],
                "line": first["line"].astype("str").fillna("track " + piece.astype("str")),
                "observations": self._last - self._first + 1,
                "first_id": first["observation_id"],
                "last_id": last["observation_id"],
                "length_km": (self._metres[self._last] - self._metres[self._first]) / 1000,
            }
        )

    def _name_zigzags(self) -> None:
        """Without times, rows that were sorted some other way are joined in the wrong order."""
        steps = np.diff(self._points, axis=0)
        turns_back = np.einsum("ij,ij->i", steps[1:], steps[:-1]) < 0
        turns_back &= self.number[2:] == self.number[:-2]
        turns_back &= self.rows["time"].isna().to_numpy()[2:]
        turns = np.bincount(self.number[2:][turns_back], minlength=len(self.lines))
        wild = self.lines[turns > np.maximum(self.lines["observations"] / 4, _FEWEST_TO_JUDGE)]
        for survey, lines in wild.groupby("survey")["line"]:
            warn(
                f"The survey '{survey}'{naming_lines(lines)} has no times, and in the order of its "
                "rows it zigzags. Import it with times, or in the order in which it was measured."
            )
