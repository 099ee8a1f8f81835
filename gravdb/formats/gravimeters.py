"""Files of gravimeters: Scintrex CG-5 and CG-6, Burris, Micro-g reports and plain tables."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, tzinfo
from difflib import get_close_matches
from typing import Any, TypedDict, cast

import numpy as np
import pandas as pd

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.formats.tables.cells import Cells
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.read import read_cells
from gravdb.formats.tables.roles import role_of

TEXTS = ("station", "meter", "loop", "group")
NUMBERS = (
    *("reading_mgal", "sigma_mgal", "tide_mgal", "lat", "lon", "height_m"),
    *("instrument_height_m", "gradient_mgal_m", "pressure_hpa"),
)
_BURRIS = re.compile(
    r"^([^\s,]+[ \t,]+){2,3}\d{4}/\d\d/\d\d[ \t,]+[\d:]+([ \t,]+[^\s,]+){11}", re.M
)


class Reading(TypedDict, total=False):
    """A row of a gravimeter's file, or of a table of stations. What it lacks is left out."""

    station: str
    meter: str
    loop: str
    group: str
    time: datetime
    reading_mgal: float
    sigma_mgal: float
    tide_mgal: float
    """The tide correction that `reading_mgal` already holds."""
    tide_lat: float
    tide_lon: float
    """The position for which the meter computed that correction."""
    lat: float
    lon: float
    height_m: float
    instrument_height_m: float
    gradient_mgal_m: float
    pressure_hpa: float
    absolute: bool
    file: str
    source_line: int


def read_readings(file: SourceFile, zone: tzinfo | None, date_order: str | None) -> list[Reading]:
    """One row per reading, with times in UTC. `zone` is for times that do not state theirs."""
    text = file.first_text(2**16)
    if "Transfer Height:" in text:
        report = file.text()
        with _naming_line(file, 1):
            rows = [_checked(_absolute(report), file, 1)]
    elif "CG-5" in text and text.lstrip().startswith("/"):
        rows = _read_lines(file, _Cg5().read)
    elif "CG-6" in text and text.lstrip().startswith("/"):
        rows = _read_lines(file, _Cg6().read)
    elif _BURRIS.search(text[:2000]):
        rows = _read_lines(file, _burris)
    else:
        rows = read_plain(file, ("station", "time", "reading_mgal"), date_order)
    if not rows:
        raise InputError(f"{file.name} holds no readings.")
    for row in rows:
        if row["time"].tzinfo is None:
            if zone is None:
                raise InputError(f"The times in {file.name} have no zone. Give --timezone.")
            row["time"] = row["time"].replace(tzinfo=zone)
        with _naming_line(file, row["source_line"]):
            row["time"] = row["time"].astimezone(UTC)
    return rows


def read_plain(
    file: SourceFile, required: tuple[str, ...], date_order: str | None = None
) -> list[Reading]:
    """The rows of a table whose headers are our own column names, however they are punctuated."""
    cells = read_cells(file)
    table = PointTable(cells, _plain_roles(cells, required))
    columns: dict[str, Any] = {}
    for name in table.roles.keys() & TEXTS:
        columns[name] = table.text(name).to_pandas()
    for name in sorted(table.roles.keys() & NUMBERS):
        angle = name in ("lat", "lon")
        columns[name] = table.angles(name) if angle else table.numbers(name)
    if "time" in table.roles:
        zoned = table.iso_times(date_order).str.contains(r"[T ]\d.*(?:Z|[-+]\d\d:?\d*)$")
        times = zip(table.times(date_order).to_pylist(), zoned, strict=True)
        columns["time"] = [
            time.replace(tzinfo=UTC) if time and has_zone else time for time, has_zone in times
        ]
    if "clock" in table.roles:
        table.reject(np.asarray(table.text("clock").is_null()), "it has no time of day")
    frame = pd.DataFrame({name: pd.Series(each, dtype=object) for name, each in columns.items()})
    for name in required:
        table.reject(frame[name].isna().to_numpy(), f"it has no {name}")
    table.split_good_and_bad(skip_bad=None)
    rows = []
    for line, record in zip(cells.lines.tolist(), frame.to_dict("records"), strict=True):
        filled = {name: value for name, value in record.items() if pd.notna(value)}
        with _naming_line(file, line):
            rows.append(_checked(cast(Reading, filled), file, line))
    return rows


def _plain_roles(cells: Cells, required: tuple[str, ...]) -> dict[str, str]:
    """Each column's header, by our name for it. A header that nearly matches is an error."""
    known = (*TEXTS, "time", *NUMBERS)
    roles: dict[str, str] = {}
    others = []
    for header in cells.columns:
        name = re.sub(r"[\W_]+", "_", header.lower()).strip("_")
        role = role_of(header)
        if role in ("station", "lat", "lon") and name not in known:
            taken = role in roles or role in map(str.lower, cells.columns)
            if not taken:
                name = role
        if name in roles:
            raise InputError(f"{cells.file} has two columns of {name}. Remove one.")
        if name in (*known, "date"):
            roles[name] = header
        else:
            others.append((name, header))
    if "date" in roles:
        if "time" in roles:
            roles["clock"] = roles["time"]
        roles["time"] = roles.pop("date")
    if lacking := [name for name in required if name not in roles]:
        raise InputError(
            f"{cells.file} is not a known meter's file, nor a table with the columns "
            f"{', '.join(required)}: it has no {lacking[0]}."
        )
    unused = [name for name in known if name not in roles]
    for name, header in others:
        stems = [each for each in unused if each.split("_")[0] == name.split("_")[0]]
        if near := stems or get_close_matches(name, unused, cutoff=0.75):
            raise InputError(f"{cells.file}: unknown column '{header}'. Did you mean '{near[0]}'?")
    if others:
        warn(f"{cells.file}: the columns {[header for _, header in others]} were not read.")
    return roles


def _read_lines(file: SourceFile, parse: Callable[[str], Reading | None]) -> list[Reading]:
    """The readings in a meter's file. `parse` returns None for a line of the header."""
    rows = []
    for number, line in enumerate(file.text().splitlines(), start=1):
        with _naming_line(file, number):
            if line.strip() and (row := parse(line)):
                rows.append(_checked(row, file, number))
    return rows


@contextmanager
def _naming_line(file: SourceFile, line: int) -> Iterator[None]:
    """Report a failure to parse as bad input, with its file and line."""
    try:
        yield
    except (ValueError, KeyError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{file.name}, line {line}, cannot be read: {cause}.") from None


def _checked(row: Reading, file: SourceFile, line: int) -> Reading:
    """The row with its place in the file. Raises ValueError if a number is impossible."""
    for name, value in row.items():
        if name in NUMBERS and isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{name} is not finite")
    if abs(row.get("lat", 0)) > 90 or abs(row.get("lon", 0)) > 360:
        raise ValueError("its position is off the globe")
    if row.get("sigma_mgal", 0) < 0:
        raise ValueError("its error is negative")
    return {**row, "file": file.name, "source_line": line}


def _number(text: str) -> float:
    return float(text.replace(",", ".").replace("−", "-"))


class _Cg5:
    """Rows start with line and station, or with a position: a note then names the station."""

    def __init__(self) -> None:
        self.header: dict[str, str] = {}
        self.numbered = False

    def read(self, line: str) -> Reading | None:
        if line.lstrip().startswith(("/", "Line", "#")):
            if line.startswith("/-"):
                self.numbered = "STATION" in line
            key, _, value = line.strip("/ \t").partition(":")
            self.header[key] = value.strip()
            return None
        words, header = line.split(), self.header
        if len(words) != 15:
            raise ValueError(f"it has {len(words)} fields, not 15")
        time = datetime.strptime(f"{words[14]} {words[11]}", "%Y/%m/%d %H:%M:%S")
        meter = header["Instrument S/N"]
        if float(header["GMT DIFF."]) == 0:
            time = time.replace(tzinfo=UTC)
        seconds = max(float(words[9]), 1)
        row = Reading(
            meter=meter,
            time=time,
            reading_mgal=_number(words[3]),
            sigma_mgal=float(words[4]) / math.sqrt(seconds),
            tide_mgal=_number(words[8]) if header["Tide Correction"] == "YES" else 0.0,
        )
        if self.numbered:
            row["tide_lat"], row["tide_lon"] = _degrees(header["LAT"]), _degrees(header["LONG"])
            row["station"] = f"{float(words[1]):.12g}"
        else:
            row["station"], *_ = header["Note"].split()
            row["lat"], row["lon"], row["height_m"] = map(_number, words[:3])
        return row


def _degrees(text: str) -> float:
    size = float(text.rstrip("NSEW"))
    return -size if text.endswith(("S", "W")) else size


class _Cg6:
    """Rows of tab-separated cells, under a header that names them."""

    def __init__(self) -> None:
        self.meter = ""
        self.names: list[str] = []

    def read(self, line: str) -> Reading | None:
        if line.startswith("/"):
            if "Serial Number:" in line:
                self.meter = line.split()[-1].lstrip("0")
            elif line.startswith("/Station"):
                self.names = [name.partition("[")[0] for name in line[1:].split()]
            return None
        words = line.strip().split("\t")
        if len(words) != len(self.names) or len(words[-1]) != 5:
            raise ValueError("its fields do not match the header")
        cell = dict(zip(self.names, words, strict=True))
        return {
            "station": cell["Station"],
            "meter": self.meter,
            "time": datetime.fromisoformat(f"{cell['Date']}T{cell['Time']}Z"),
            "reading_mgal": _number(cell["CorrGrav"]),
            "sigma_mgal": _number(cell["StdErr"]),
            "tide_mgal": _number(cell["TideCorr"]) if cell["Corrections"][3] == "1" else 0.0,
            "instrument_height_m": _number(cell["InstrHeight"]),
            "lat": _number(cell["LatUser"]),
            "lon": _number(cell["LonUser"]),
            "height_m": _number(cell["ElevUser"]),
        }


def _burris(line: str) -> Reading:
    words = line.replace(",", " ").split()
    if len(words) not in (15, 16):
        raise ValueError(f"it has {len(words)} fields, not 16 (or 15 without the operator)")
    meter, day, clock, reading, _, _, tide, *_, height, lat, lon = words[-14:]
    return {
        "station": words[0],
        "meter": meter,
        "time": datetime.strptime(f"{day} {clock}", "%Y/%m/%d %H:%M:%S"),
        "reading_mgal": _number(reading),
        "tide_mgal": _number(tide),
        "lat": _number(lat),
        "lon": _number(lon),
        "height_m": _number(height),
    }


def _absolute(text: str) -> Reading:
    """The report of Micro-g LaCoste's g software, whose value holds at the transfer height."""

    def value(label: str) -> str:
        if not (match := re.search(rf"{label}:[ \t]*(\S+)", text, re.M)):
            raise KeyError(label.lstrip("^"))
        return match[1]

    return {
        "station": value("^Name"),
        "absolute": True,
        "time": datetime.strptime(value("^Date"), "%m/%d/%y").replace(tzinfo=UTC),
        "reading_mgal": float(value("^Gravity")) / 1000,
        "sigma_mgal": float(value("^Total Uncertainty")) / 1000,
        "instrument_height_m": float(value("^Transfer Height")) / 100,
        "gradient_mgal_m": float(value("^Gradient")) / 10,
        "lat": _number(value("^Lat")),
        "lon": _number(value("Long")),
        "height_m": _number(value("Elev")),
    }
