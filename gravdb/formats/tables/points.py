"""A table's columns as checked numbers, with a reason for each row that cannot be used."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.tables.cells import Cells
from gravdb.formats.tables.roles import FACTORS, unit_in

_EMPTY = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "*"]
_MARKERS = [-999.0, -9999.0, 9999.0, -99999.0, 99999.0, 9999.9, 9999.99, -9999.9, -9999.99]
_DMS = (
    r"^([NSEW]?)\s*([-+]?)(\d{1,3}(?:\.\d+)?)\s*(?:[°ºd: ]\s*(?:([0-5]?\d(?:\.\d+)?)\s*"
    r"(?:['′’m: ]\s*(?:([0-5]?\d(?:\.\d+)?)\s*(?:[\"″”]|'')?)?)?)?)?\s*([NSEW]?)$"
)


class PointTable:
    """Reading a column marks it as used, and notes the rows where it is bad."""

    def __init__(self, cells: Cells, roles: dict[str, str], missing: Sequence[str] = ()) -> None:
        self.cells, self.roles = cells, roles
        self.faults = dict(cells.faults)
        self.used: dict[str, str] = {}
        self._empty = [*_EMPTY, *(marker.lower() for marker in missing)]
        given = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce").dropna()
        self._markers = [*_MARKERS, *given]
        self._decimal_comma = any(
            pc.any(
                pc.match_substring_regex(self._strings(name)[:1000], r"\d,(\d\d?|\d{4,})\b")
            ).as_py()
            for role, name in roles.items()
            if role not in ("station", "note", "group", "time")
        )

    def __len__(self) -> int:
        return len(self.cells.lines)

    def reject(self, bad: np.ndarray, reason: str) -> None:
        self.faults[reason] = self.faults.get(reason, False) | bad

    def text(self, role: str) -> pa.Array:
        cells = pc.utf8_trim_whitespace(self._strings(self._take(role)))
        return pc.if_else(pc.equal(cells, ""), None, cells)

    def numbers(self, role: str, unit: str | None = None, limit: float = np.inf) -> np.ndarray:
        """A column in mGal or metres, NaN where missing. `unit` is what the user stated."""
        name = self._take(role)
        stated = unit_in(name)
        if unit and stated and unit != stated:
            raise InputError(f"{self.cells.file}: '{name}' says {stated}, but {unit} was given.")
        values = self._parse(name)
        values[np.isin(values, self._markers)] = np.nan
        values *= FACTORS[unit or stated or "m"]
        self.reject(np.abs(values) > limit, f"{name} is implausibly large; check its unit")
        return values

    def times(self) -> pa.Array:
        """Times in UTC, from ISO 8601 or MGD77T's date, time and zone."""
        text = (
            self.text("time")
            .to_pandas()
            .str.replace(r"^(\d{4})[/.](\d+)[/.]", r"\1-\2-", regex=True)
        )
        text = text.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", r"\3-\2-\1", regex=True)
        if "clock" in self.roles:
            text = (text + "T" + self.text("clock").to_pandas().fillna("")).str.rstrip("T")
        if self.cells.format == "mgd77t":
            clock = np.nan_to_num(self._parse("TIME"))
            minutes = clock // 100 * 60 + clock % 100 + 60 * np.nan_to_num(self._parse("TIMEZONE"))
            times = pd.to_datetime(text.str[:8], utc=True) + pd.to_timedelta(minutes, "m")
        else:
            times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        self.reject(
            (times.isna() & text.notna() & ~text.str.lower().isin(self._empty)).to_numpy(),
            f"{self.roles['time']} is not a year-first date such as 2024-05-31 or 2024-05-31T12:00",
        )
        return pa.array(times).cast(pa.timestamp("us"), safe=False)

    def positions(
        self, crs: str | None, origin_is_missing: bool = True
    ) -> tuple[np.ndarray, np.ndarray, str | None]:
        """Latitude, longitude, and the geographic CRS that they are in, if it is known."""
        crs, roles = crs or self.cells.crs, self.roles
        system = _crs(crs) if crs else None
        preferred = system is not None and (system.is_projected or "lat" not in roles)
        if {"x", "y"} <= roles.keys() and preferred:
            lon, lat = self._parse(self._take("x")), self._parse(self._take("y"))
            if system is not None and system.is_projected:
                from pyproj import Transformer

                del self.used["x"], self.used["y"]  # They are kept as delivered, among the extras.
                to_degrees = Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
                lon, lat = to_degrees.transform(lon, lat)
        elif {"lat", "lon"} <= roles.keys():
            lat, lon = self._parse(self._take("lat"), "NS"), self._parse(self._take("lon"), "EW")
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

    def others(self) -> dict[str, pa.Array]:
        """The columns that nothing has read."""
        return {k: v for k, v in self.cells.columns.items() if k not in self.used.values()}

    def extras(self) -> pa.Array | None:
        """For each row, the unread cells as a JSON object of text."""
        parts = []
        for name in self.others():
            text = pc.fill_null(pc.utf8_trim_whitespace(self._strings(name)), "").cast(pa.string())
            if pc.any(pc.match_substring_regex(text, r'["\\\x00-\x1f]')).as_py():
                text = pa.array([json.dumps(cell)[1:-1] for cell in text.to_pylist()])
            pair = pc.binary_join_element_wise(f',{json.dumps(name)}:"', text, '"', "")
            parts.append(pc.if_else(pc.equal(text, ""), "", pair))
        if not parts:
            return None
        body = pc.utf8_ltrim(pc.binary_join_element_wise(*parts, ""), ",")
        return pc.binary_join_element_wise("{", body, "}", "")

    def sort_out(
        self, skip_bad: bool | None, wanted: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """Which rows are good, and the rejects. Without `skip_bad`, a bad row is an error.

        None means that the user has no such option.
        """
        wanted = np.ones(len(self), bool) if wanted is None else wanted
        reasons = list(self.faults)
        cause = np.full(len(self), -1)
        for number in reversed(range(len(reasons))):
            cause[self.faults[reasons[number]] & wanted] = number
        bad, good = np.flatnonzero(cause >= 0), wanted & (cause < 0)
        if bad.size and not (skip_bad and good.any()):
            remedy = "Correct it" + (
                ", or use --skip-bad" if skip_bad is False and good.any() else ""
            )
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

    def _take(self, role: str) -> str:
        self.used[role] = self.roles[role]
        return self.roles[role]

    def _strings(self, name: str) -> pa.Array:
        return self.cells.columns[name].cast(pa.large_string())

    def _parse(self, name: str, hemispheres: str = "") -> np.ndarray:
        try:
            if not self._decimal_comma:
                numbers = self.cells.columns[name].cast(pa.float64())
                return numbers.to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowException:
            pass
        text = pc.utf8_trim_whitespace(self._strings(name)).to_pandas().str.replace("−", "-")
        empty = text.isna() | text.str.lower().isin(self._empty)
        group, point = (
            (r"[.\s\xa0\x{202f}']", ",") if self._decimal_comma else (r"[,\s\xa0']", r"\.")
        )
        grouped = text.str.fullmatch(rf"-?\d{{1,3}}({group}\d{{3}})+{point}\d+") & (not hemispheres)
        text = text.where(~grouped, text.str.replace(group, "", regex=True))
        if self._decimal_comma:
            text = text.str.replace(",", ".")
        plain = text.str.replace(r"(\d)[dD]([-+]?\d+)$", r"\1e\2", regex=True)
        plain = plain.where(plain.str.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?") & ~empty)
        values = np.array(pa.array(plain).cast(pa.float64()), dtype=float)
        if hemispheres and (odd := np.isnan(values) & ~empty.to_numpy()).any():
            parts = text[odd].str.extract(_DMS)
            side = (parts[0] + parts[5]).fillna("?")
            size = parts[[2, 3, 4]].astype(float).fillna(0).to_numpy() @ [1, 1 / 60, 1 / 3600]
            sign = np.where((parts[1] == "-") | side.isin(["S", "W"]), -1, 1)
            values[odd] = np.where(side.isin(["", *hemispheres]), sign * size, np.nan)
        self.reject(np.isnan(values) & ~empty.to_numpy(), f"{name} is not a number")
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
