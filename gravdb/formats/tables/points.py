"""A table's columns as checked numbers, with a reason for each row that cannot be used."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.tables.cells import Cells, Column
from gravdb.formats.tables.numbers import has_decimal_commas, matches, parse_numbers
from gravdb.formats.tables.roles import FACTORS, unit_in
from gravdb.formats.tables.times import iso_spelling
from gravdb.records import Reject

_EMPTY = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "*"]
_NO_DATA_VALUES = [-999.0, -9999.0, 9999.0, -99999.0, 99999.0, 9999.9, 9999.99, -9999.9, -9999.99]
_USUAL_UNITS = {
    **dict.fromkeys(("gravity", "free_air", "gravity_disturbance"), "mgal"),
    **dict.fromkeys(("height", "ellipsoidal_height", "geoid", "height_anomaly"), "m"),
}
_TEXT_ROLES = ("station", "note", "group", "meter", "loop", "time", "clock")


class PointTable:
    """Reading a column marks it as used, and notes the rows where it is bad."""

    def __init__(self, cells: Cells, roles: dict[str, str], missing: Sequence[str] = ()) -> None:
        self.cells, self.roles = cells, roles
        self.faults = dict(cells.faults)
        self.used: dict[str, str] = {}
        self._empty = [*_EMPTY, *(marker.lower() for marker in missing)]
        given = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce").dropna()
        self._markers = [*_NO_DATA_VALUES, *given]
        self._decimal_comma = any(
            has_decimal_commas(cells.columns[name], role in ("lat", "lon"))
            for role, name in roles.items()
            if role not in _TEXT_ROLES
        )

    def __len__(self) -> int:
        return len(self.cells.lines)

    def reject(self, bad: np.ndarray, reason: str) -> None:
        self.faults[reason] = self.faults.get(reason, False) | bad

    def text(self, role: str) -> Column:
        cells = pc.utf8_trim_whitespace(self._strings(self._take(role)))
        empty = pc.equal(cells, "")
        return pc.if_else(empty, None, cells) if pc.any(empty).as_py() else cells

    def numbers(self, role: str, unit: str | None = None, limit: float = np.inf) -> np.ndarray:
        """A column in mGal or metres, NaN where missing. `unit` is what the user stated."""
        name = self._take(role)
        stated = unit_in(name)
        if unit and stated and unit != stated:
            raise InputError(f"{self.cells.file}: '{name}' says {stated}, but {unit} was given.")
        values = self._parse(name, unit=unit or stated or _USUAL_UNITS.get(role))
        rare = np.flatnonzero(np.abs(values) >= np.abs(self._markers).min())
        values[rare[np.isin(values[rare], self._markers)]] = np.nan
        values *= FACTORS[unit or stated or "m"]
        self.reject(np.abs(values) > limit, f"{name} is implausibly large; check its unit")
        return values

    def angles(self, role: str) -> np.ndarray:
        """The column "lat" or "lon" in degrees."""
        return self._parse(self._take(role), "NS" if role == "lat" else "EW")

    def times(self, date_order: str | None = None) -> Column:
        """Times in UTC, which is also what those without a zone are taken to be."""
        if self.cells.format == "mgd77t":
            text = self.text("time").to_pandas()
            clock = np.nan_to_num(self._parse("TIME"))
            minutes = clock // 100 * 60 + clock % 100 + 60 * np.nan_to_num(self._parse("TIMEZONE"))
            days = pd.to_datetime(text.str[:8], format="%Y%m%d", errors="coerce", utc=True)
            times = days + pd.to_timedelta(minutes, "m")
        else:
            if "clock" not in self.roles and (quick := self._plain_iso_times()) is not None:
                return quick
            text = self.iso_times(date_order)
            times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        self.reject(
            (times.isna() & text.notna() & ~text.str.lower().isin(self._empty)).to_numpy(),
            f"{self.roles['time']} is not a date such as 2024-05-31 or 2024-05-31T12:00",
        )
        return pa.array(times).cast(pa.timestamp("us"), safe=False)

    def iso_times(self, date_order: str | None) -> pd.Series:
        """The text of the times, with any column of clock times joined on, in ISO's spelling."""
        text = self.text("time").to_pandas()
        if "clock" in self.roles:
            text = (text + "T" + self.text("clock").to_pandas().fillna("")).str.rstrip("T")
        return iso_spelling(text, date_order, self.cells.file)

    def positions(
        self, crs: str | None, origin_is_missing: bool = True
    ) -> tuple[np.ndarray, np.ndarray, str | None]:
        """Latitude, longitude, and the geographic CRS that they are in, if it is known."""
        crs, roles = crs or self.cells.crs, self.roles
        system = _crs(crs) if crs else None
        use_xy = system is not None and (system.is_projected or "lat" not in roles)
        if {"x", "y"} <= roles.keys() and use_xy:
            lon, lat = self._parse(self._take("x")), self._parse(self._take("y"))
            if system is not None and system.is_projected:
                from pyproj import Transformer

                del self.used["x"], self.used["y"]  # They are kept as delivered, among the extras.
                to_degrees = Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
                lon, lat = to_degrees.transform(lon, lat)
        elif {"lat", "lon"} <= roles.keys():
            lat, lon = self.angles("lat"), self.angles("lon")
        else:
            raise InputError(
                f"{self.cells.file} has no latitude and longitude among {list(self.cells.columns)}."
                " Name them with --column lat=HEADER --column lon=HEADER, or give x, y a --crs."
            )
        self.reject(~np.isfinite(lat + lon), "it has no position")
        self.reject(np.abs(lat) > 90, "its latitude is beyond 90°; are the axes swapped?")
        self.reject((lon < -180) | (lon > 360), "its longitude is outside -180° to 360°")
        if origin_is_missing:
            self.reject(
                (lat == 0) & (lon == 0), "it lies at 0°, 0°, which means a missing position"
            )
        return lat, lon, system.geodetic_crs.to_string() if system is not None else None

    def others(self) -> dict[str, Column]:
        """The columns that nothing has read."""
        return {k: v for k, v in self.cells.columns.items() if k not in self.used.values()}

    def as_found(self, name: str) -> np.ndarray | pd.Series:
        """A column without a role: as numbers if it holds nothing else, and otherwise as text."""
        cells = self.cells.columns[name]
        values, faulty = parse_numbers(cells, self._empty, self._decimal_comma)
        if not any(bad.any() for bad in faulty.values()):
            return values
        return cells.to_pandas().replace("", None)

    def extras(self) -> Column | None:
        """For each row, the unread cells as a JSON object of text."""
        parts = []
        for name in self.others():
            text = pc.fill_null(pc.utf8_trim_whitespace(self._strings(name)), "").cast(pa.string())
            if matches(text, r'["\\\x00-\x1f]'):
                for char in ("\\", '"', *map(chr, range(32))):
                    text = pc.replace_substring(text, char, json.dumps(char)[1:-1])
            pair = pc.binary_join_element_wise(f',{json.dumps(name)}:"', text, '"', "")
            parts.append(pc.if_else(pc.equal(text, ""), "", pair))
        if not parts:
            return None
        body = pc.utf8_ltrim(pc.binary_join_element_wise(*parts, ""), ",")
        return pc.binary_join_element_wise("{", body, "}", "")

    def split_good_and_bad(
        self, skip_bad: bool | None, wanted: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[Reject]]:
        """Which rows are good, and the rejects. Without `skip_bad`, a bad row is an error.

        None means that the user has no such option.
        """
        wanted = np.ones(len(self), bool) if wanted is None else wanted
        reasons = list(self.faults)
        cause = np.full(len(self), -1, np.int16)
        for number in reversed(range(len(reasons))):
            cause[self.faults[reasons[number]] & wanted] = number
        bad, good = np.flatnonzero(cause >= 0), wanted & (cause < 0)
        if bad.size and not (skip_bad and good.any()):
            remedy = "Correct it"
            if skip_bad is False and good.any():
                remedy += ", or use --skip-bad"
            raise InputError(
                f"{self.cells.file}, line {self.cells.lines[bad[0]]}: {reasons[cause[bad[0]]]} "
                f"({self.cells.row_text(int(bad[0]))[:200]}). Bad rows: {bad.size:,} of "
                f"{wanted.sum():,}. {remedy}. Nothing was stored."
            )
        if not good.any():
            raise InputError(f"{self.cells.file} has no rows with data.")
        if bad.size:
            warn(f"{self.cells.file}: {bad.size:,} bad rows were left out, and kept as rejects.")
        return good, [
            {
                "source_line": int(self.cells.lines[row]),
                "reason": reasons[cause[row]],
                "content": self.cells.row_text(int(row)),
            }
            for row in bad
        ]

    def _plain_iso_times(self) -> Column | None:
        """The times, if all are in ISO 8601 already. Arrow reads those much faster."""
        cells = self.text("time")
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                cells[:100].cast(pa.timestamp("us", zone))  # Failing on every row is slow.
                return cells.cast(pa.timestamp("us", zone)).cast(pa.timestamp("us"))
        return None

    def _take(self, role: str) -> str:
        self.used[role] = self.roles[role]
        return self.roles[role]

    def _strings(self, name: str) -> Column:
        return self.cells.columns[name].cast(pa.large_string())

    def _parse(self, name: str, hemispheres: str = "", unit: str | None = None) -> np.ndarray:
        cells = self.cells.columns[name]
        values, faulty = parse_numbers(cells, self._empty, self._decimal_comma, hemispheres, unit)
        for reason, bad in faulty.items():
            self.reject(bad, f"{name} {reason}")
        return values


def _crs(text: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_user_input(text)
    except CRSError:
        raise InputError(f"'{text}' is not a known CRS. Give one such as EPSG:4258.") from None
    if system.geodetic_crs is None or system.geodetic_crs.axis_info[0].unit_name != "degree":
        raise InputError(f"'{text}' is not a horizontal CRS that is based on degrees.")
    return system
