"""A table of points: its positions and times, and a reason for each row that cannot be used."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from datetime import MAXYEAR, MINYEAR, UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from engine.runtime import warn
from gravdb import positions, units
from gravdb.errors import InputError
from gravdb.formats.tables.cells import Column
from gravdb.formats.tables.columns import ColumnReader, Understood
from gravdb.formats.tables.numbers import matches, unpacked_degrees
from gravdb.formats.tables.roles import MINUTES
from gravdb.formats.tables.times import (
    ZONE,
    date_order_in,
    in_calendar,
    iso_spelling,
    spelled_out,
    to_zone,
)
from gravdb.records import Reject


class PointTable(ColumnReader):
    """The columns that say where and when, and the rows that are good."""

    def angles(self, role: str, default: str = "degree") -> np.ndarray:
        """The column "lat" or "lon" in degrees north or east. `default` is the usual unit."""
        name, sides = self._take(role), "NS" if role in ("lat", "y") else "EW"
        header = self.with_stated_unit(role, None, "degree")
        values, unit = self._parse(name, sides), header.unit or default
        if header.packing:
            values, unit = unpacked_degrees(values, header.packing), f"dd{header.packing}"
        elif (scale := units.factor(unit, "degree")) != 1:
            values = np.where(self._cells_with(name, r"[°º:]|\d\s+\d"), values, values * scale)
        values = self._with_minutes(role, values)
        if (lettered := self._with_hemispheres(role, values, sides)) is not None:
            values, header = lettered, replace(header, positive=None)
        elif header.positive is None and role == "lon":
            self._mind_west_in_titles(name)
        if header.positive and header.positive not in sides:
            raise InputError(
                f"{self.cells.file}: '{name}' counts towards {header.positive}, so it is no "
                f"{role}. Name the axes with --column lat=HEADER --column lon=HEADER."
            )
        if header.positive == sides[1]:
            bare = ~self._cells_with(name, f"[{sides}]\\s*$|^\\s*[{sides}]")
            negative = (values[bare] < 0).any() and not (values[bare] > 0).any()
            if negative and role not in self._stated_units:
                raise InputError(
                    f"{self.cells.file}: '{name}' counts towards {sides[1]}, but its values are "
                    f"negative too. If the minus means {sides[1]}, give --unit "
                    f"{role}=deg{sides[0]}; if it means {sides[0]}, give --unit "
                    f"{role}=deg{sides[1]}."
                )
            values, unit = np.where(bare, 0.0 - values, values), f"{unit} {sides[1]}"
            if role == "lon":
                values = np.where(values < -180, values + 360, values)
        self.understood[role] = Understood(unit, values=values)
        return values

    def times(self, date_order: str | None = None, timezone: str | None = None) -> Column:
        """Times in UTC. Those without a zone are in `timezone`, the header's zone, or UTC."""
        zone = self._zone(timezone)
        if self.cells.format == "mgd77t":
            text = self.text("time").to_pandas()
            clock = np.nan_to_num(self._parse("TIME")).clip(-1e6, 1e6)
            minutes = clock // 100 * 60 + clock % 100 + 60 * np.nan_to_num(self._parse("TIMEZONE"))
            self.reject(impossible := np.abs(minutes) > 2880, "its TIME is no time of day")
            minutes[impossible] = 0
            days = pd.to_datetime(text.str[:8], format="%Y%m%d", errors="coerce", utc=True)
            times = days + pd.to_timedelta(minutes, "m")
        else:
            plain = "clock" not in self.roles and zone == UTC
            quick = self._plain_iso_times() if plain else None
            if quick is not None and in_calendar(quick):
                self.understood["time"] = Understood("UTC", values=quick)
                return quick
            text = self.iso_times(date_order)
            times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
            if zone != UTC:
                local = times.dt.tz_localize(None).dt.tz_localize(zone, "NaT", "NaT")
                moves = text.str.contains(r"[T ]\d[\d:.,]*$")  # A date alone stays as it is.
                self.reject(
                    (moves & times.notna() & local.isna()).to_numpy(),
                    f"its time comes twice or never in {zone}; write its offset from UTC",
                )
                times = times.where(~moves, local.dt.tz_convert(UTC))
        times = times.where(times.dt.year.between(MINYEAR, MAXYEAR))
        self.reject(
            (times.isna() & text.notna() & ~text.str.lower().isin(self._empty)).to_numpy(),
            f"{self.roles['time']} is not a date such as 2024-05-31 or 2024-05-31T12:00",
        )
        stamps = pa.array(times).cast(pa.timestamp("us"), safe=False)
        self.understood["time"] = Understood(str(zone), values=stamps)
        return stamps

    def iso_times(self, date_order: str | None) -> pd.Series:
        """The text of the times, with any column of clock times joined on, in ISO's spelling."""
        text = spelled_out(self.text("time")).to_pandas()
        if "clock" in self.roles:
            text = (text + "T" + self.text("clock").to_pandas().fillna("")).str.rstrip("T")
        date_order = date_order or date_order_in(self.roles["time"])
        return iso_spelling(text, date_order, self.cells.file)

    def positions(
        self, crs: str | None, origin_is_missing: bool = True
    ) -> tuple[np.ndarray, np.ndarray, str | None]:
        """Degrees north and east of Greenwich in the file's own datum, and their CRS if known."""
        crs, roles = crs or self.cells.crs, self.roles
        projected = crs is not None and positions.horizontal_crs(crs).is_projected
        if crs and {"x", "y"} <= roles.keys() and (projected or "lat" not in roles):
            axes = "x", "y"
        elif {"lat", "lon"} <= roles.keys():
            axes = "lon", "lat"
        else:
            raise InputError(
                f"{self.cells.file} has no latitude and longitude among {list(self.cells.columns)}."
                " Name them with --column lat=HEADER --column lon=HEADER, or give x, y a --crs."
            )
        own_meridian = positions.geodetic_crs(crs).prime_meridian if crs else None
        meridian = self.header(axes[0]).meridian
        if meridian and meridian not in (own_meridian.name if own_meridian else ""):
            raise InputError(
                f"{self.cells.file}: '{roles[axes[0]]}' counts from the meridian of {meridian}. "
                "Give a --crs with that prime meridian."
            )
        if crs is None:
            x, y = lon, lat = self.angles("lon"), self.angles("lat")
        elif projected and axes[0] == "x":
            x, y = (self._lengths(role, crs) for role in axes)
            lat, lon = positions.to_degrees(crs, x, y)
            self._mind_the_area(crs, x, y)
        else:
            own = positions.geodetic_crs(crs)
            size = round(float(np.degrees(own.axis_info[0].unit_conversion_factor)), 12)
            unit = "degree" if size == 1 or projected else f"{size} degree"
            x, y = (self.angles(role, unit) / size for role in axes)
            lat, lon = positions.to_degrees(own.to_wkt() if projected else crs, x, y)
        geographic = positions.geographic_crs(crs) if crs else None
        for role, values in zip(axes, (lon, lat), strict=True):
            self.understood[role].values = values
            self.understood[role].frame = {"crs": positions.label(crs) if crs else None}
        self.reject(~np.isfinite(lat + lon), "it has no position")
        self.reject(np.abs(lat) > 90, "its latitude is beyond 90°; are the axes swapped?")
        self.reject((lon < -180) | (lon > 360), "its longitude is outside -180° to 360°")
        if origin_is_missing:
            self.reject((x == 0) & (y == 0), "it lies at 0°, 0°, which means a missing position")
        return lat, lon, geographic

    def describe(self, good: np.ndarray) -> list[dict[str, Any]]:
        """For each column that was read: its role, unit, frame, and first values as converted."""
        first, rows = np.flatnonzero(good)[:3], []
        for role, each in self.understood.items():
            values = (
                pa.array(each.values[first], from_pandas=True)
                if isinstance(each.values, np.ndarray)
                else each.values.take(first)
            )
            rows.append(
                {
                    "column": self.roles[role],
                    "role": role,
                    "unit": each.unit,
                    "frame": {k: v for k, v in each.frame.items() if v not in (None, "unknown")},
                    "first_values": [
                        v if v is None or isinstance(v, float) else str(v)
                        for v in values.to_pylist()
                    ],
                }
            )
        order = list(self.cells.columns)
        return sorted(rows, key=lambda row: order.index(row["column"]))

    def count_rows(self, good: np.ndarray, rejects: list[Reject]) -> dict[str, int]:
        """What became of the file's rows. The last three add up to the first."""
        total, read = len(self) + self.cells.commented_rows, int(good.sum())
        return {
            "in_file": total,
            "read": read,
            "rejected": len(rejects),
            "passed_over": total - read - len(rejects),
        }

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
                f"{wanted.sum():,}, on {self.lines_of(bad)}. {remedy}. Nothing was stored."
            )
        if not good.any():
            raise InputError(f"{self.cells.file} has no rows with data.")
        if bad.size:
            warn(
                f"{self.cells.file}: {bad.size:,} bad rows were left out, and kept as rejects: "
                f"{self.lines_of(bad)}."
            )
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
        cells = spelled_out(self.text("time"))
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                cells[:100].cast(pa.timestamp("us", zone))  # Failing on every row is slow.
                return cells.cast(pa.timestamp("us", zone)).cast(pa.timestamp("us"))
        return None

    def _zone(self, given: str | None) -> tzinfo:
        headers = [self.roles[role] for role in ("clock", "time") if role in self.roles]
        named = [found[0] for each in headers if (found := ZONE.search(each))]
        text = given or next(iter(named), "UTC")
        if (zone := to_zone(text)) is None:
            raise InputError(
                f"{self.cells.file}: the time zone '{text}' is not understood. Give --timezone, "
                "such as UTC+2 or Europe/Tallinn."
            )
        if named and to_zone(named[0]) not in (None, zone):
            warn(f"{self.cells.file} states the time zone {named[0]}, but {given} is used.")
        return zone

    def _lengths(self, role: str, crs: str) -> np.ndarray:
        """Eastings or northings in the unit of their CRS. They also stay among the extras."""
        axis = positions.horizontal_crs(crs).axis_info[0]
        unit = self.with_stated_unit(role, None, "m").unit
        scale = units.factor(unit, "m") / axis.unit_conversion_factor if unit else 1.0
        if abs(scale - 1) < 1e-4:  # A header's "ft" is whichever foot the CRS has.
            scale, unit = 1.0, axis.unit_name
        self.understood[role] = Understood(f"{unit}, shown in degrees")
        return self._parse(self.roles[role]) * scale

    def _with_minutes(self, role: str, degrees: np.ndarray) -> np.ndarray:
        """Whole degrees, with the minutes and seconds that stand in columns of their own."""
        if any(re.search(r"(?i)(?<![a-z])max", name) for name in self.others()):
            return degrees  # Then min is the minimum.
        size = np.abs(degrees)
        for part, per_degree in ((MINUTES, 60), ("s(ec(ond)?s?)?", 3600)):
            pattern = rf"(?i){role}(itude|g|gitude)?[\W_]*{part}\W*"
            name = next((n for n in self.others() if re.fullmatch(pattern, n)), None)
            name = name or self._next_column(role, rf"(?i){part}(?<=...)\d?")
            if name is None or np.nansum(degrees % 1):
                break
            self.used[f"{role}_{'minutes' if per_degree == 60 else 'seconds'}"] = name
            size = size + np.abs(self._parse(name)) / per_degree
        return np.copysign(size, degrees)

    def _with_hemispheres(self, role: str, angles: np.ndarray, sides: str) -> np.ndarray | None:
        """The angles with the signs that a column of N and S, or E and W, gives them, if any."""
        pattern = rf"(?i){sides[0]}[\W_]?{sides[1]}|{role}\w*?[\W_]*(h|hem\w*|dir\w*|ref|{sides})"
        name = next((n for n in self.others() if re.fullmatch(pattern, n)), None)
        name = name or self._next_column(role, r"(?i)\d+|hem\w*")
        if name is None:
            return None
        letters = self._strings(name).to_pandas().fillna("").str.strip().str.upper()
        words = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W"}
        letters = letters.replace(words).to_numpy()
        is_positive, is_negative = letters == sides[0], letters == sides[1]
        if not (is_positive | is_negative).any():
            return None
        self.used[f"{role}_hemisphere"] = name
        fits = is_negative | (is_positive & (angles >= 0))
        self.reject(~fits & np.isfinite(angles), f"{name} is no hemisphere that fits its {role}")
        return np.where(is_negative, -np.abs(angles), angles)

    def _next_column(self, role: str, pattern: str) -> str | None:
        """The unread column right after those of an angle, if its name has this pattern."""
        names = list(self.cells.columns)
        last = max(names.index(name) for key, name in self.used.items() if key.startswith(role))
        following = (name for name in names[last + 1 : last + 2] if name in self.others())
        return next((name for name in following if re.fullmatch(pattern, name)), None)

    def _mind_west_in_titles(self, name: str) -> None:
        for line in self.cells.titles:
            if re.search(r"(?i)positive (to the )?west|west(wards?)? (is )?positive", line):
                raise InputError(
                    f"{self.cells.file} says '{line[:80]}'. If '{name}' counts towards the west, "
                    "give --unit lon=degW, and otherwise --unit lon=degE."
                )

    def _mind_the_area(self, crs: str, x: np.ndarray, y: np.ndarray) -> None:
        """Many national grids call the northing X, and any numbers give some position."""
        x, y = (each[:: len(each) // 1000 + 1] for each in (x, y))
        outside = positions.degrees_outside(crs, *positions.to_degrees(crs, x, y))
        if outside < 5:
            return
        where = f"{self.cells.file} lies far outside the area of {positions.label(crs)}"
        if positions.degrees_outside(crs, *positions.to_degrees(crs, y, x)) < 0.5:
            raise InputError(
                f"{where}, and inside it with its axes swapped. Give --column "
                f"x={self.roles['y']} --column y={self.roles['x']}."
            )
        warn(f"{where}. Check --crs, and the unit of x and y.")

    def _cells_with(self, name: str, pattern: str) -> np.ndarray:
        return np.asarray(pc.match_substring_regex(self._strings(name), pattern).fill_null(False))
