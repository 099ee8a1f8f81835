"""Files of gravimeters: Scintrex CG-5 and CG-6, Burris, Micro-g reports and plain tables."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.formats.tables.cells import Cells
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.read import read_cells
from gravdb.formats.tables.roles import role_of

Row = dict[str, Any]
TEXTS = ("station", "meter", "loop", "group")
NUMBERS = (
    *("reading_mgal", "sigma_mgal", "tide_mgal", "lat", "lon", "height_m"),
    *("instrument_height_m", "gradient_mgal_m", "pressure_hpa"),
)
"""`tide_mgal` is the correction that `reading_mgal` already holds."""
_BURRIS = re.compile(r"^(\S+[ \t,]+){2,3}\d{4}/\d\d/\d\d[ \t,]+[\d:]+([ \t,]+\S+){11}", re.M)


def read_readings(file: SourceFile, zone: tzinfo | None, date_order: str | None) -> list[Row]:
    """One row per reading, with times in UTC. `zone` is for times that do not state theirs."""
    text = file.opening(2**16)
    if "Transfer Height:" in text:
        rows = [_checked(file, 1, _absolute, file.text())]
    elif "CG-5" in text and text.lstrip().startswith("/"):
        rows = _lines(file, _Cg5().read)
    elif "CG-6" in text and text.lstrip().startswith("/"):
        rows = _lines(file, _Cg6().read)
    elif _BURRIS.search(text[:2000]):
        rows = _lines(file, _burris)
    else:
        rows = read_plain(file, ("station", "time", "reading_mgal"), date_order)
    if not rows:
        raise InputError(f"{file.name} holds no readings.")
    for row in rows:
        if row["time"].tzinfo is None:
            if zone is None:
                raise InputError(f"The times in {file.name} have no zone. Give --timezone.")
            row["time"] = row["time"].replace(tzinfo=zone)
        row["time"] = row["time"].astimezone(UTC)
    return rows


def read_plain(
    file: SourceFile, required: tuple[str, ...], date_order: str | None = None
) -> list[Row]:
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
        columns["time"] = [t.replace(tzinfo=UTC) if t and known else t for t, known in times]
    if "clock" in table.roles:
        table.reject(np.asarray(table.text("clock").is_null()), "it has no time of day")
    frame = pd.DataFrame({name: pd.Series(each, dtype=object) for name, each in columns.items()})
    for name in required:
        table.reject(frame[name].isna().to_numpy(), f"it has no {name}")
    table.sort_out(skip_bad=None)
    filled = ({k: v for k, v in row.items() if pd.notna(v)} for row in frame.to_dict("records"))
    return [_checked(file, int(n), dict, row) for n, row in zip(cells.lines, filled, strict=True)]


def _plain_roles(cells: Cells, required: tuple[str, ...]) -> dict[str, str]:
    """By our name, each column's header. One that is nearly ours is a slip, not a remark."""
    known, roles, others = (*TEXTS, "time", *NUMBERS), {}, []
    for header in cells.columns:
        name = re.sub(r"[\W_]+", "_", header.lower()).strip("_")
        if (role := role_of(header)) in ("station", "lat", "lon") and name not in known:
            name = role if role not in roles and role not in map(str.lower, cells.columns) else name
        if name in roles:
            raise InputError(f"{cells.file} has two columns of {name}. Remove one.")
        if name in (*known, "date"):
            roles[name] = header
        else:
            others.append((name, header))
    if "date" in roles:
        roles |= {"clock": roles["time"]} if "time" in roles else {}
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


def _lines(file: SourceFile, parse: Callable[[str], Row]) -> list[Row]:
    lines = enumerate(file.text().splitlines(), start=1)
    return [row for n, line in lines if line.strip() and (row := _checked(file, n, parse, line))]


def _checked(file: SourceFile, line: int, parse: Callable[[Any], Row], content: Any) -> Row:
    try:
        row = parse(content)
        for name in row.keys() & NUMBERS:
            row[name] = float(str(row[name]).replace(",", ".").replace("−", "-"))
            if not math.isfinite(row[name]):
                raise ValueError(f"{name} is not finite")
        if abs(row.get("lat", 0)) > 90 or abs(row.get("lon", 0)) > 360:
            raise ValueError("its position is off the globe")
        if row.get("sigma_mgal", 0) < 0:
            raise ValueError("its error is negative")
    except (ValueError, KeyError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{file.name}, line {line}, cannot be read: {cause}.") from None
    return row and {**row, "file": file.name, "source_line": line}


class _Cg5:
    """Rows start with line and station, or with a position: a note then names the station."""

    def __init__(self) -> None:
        self.header: dict[str, str] = {}
        self.numbered = False

    def read(self, line: str) -> Row:
        if line.lstrip().startswith(("/", "Line", "#")):
            if line.startswith("/-"):
                self.numbered = "STATION" in line
            key, _, value = line.strip("/ \t").partition(":")
            self.header[key] = value.strip()
            return {}
        words, header = line.split(), self.header
        if len(words) != 15:
            raise ValueError(f"it has {len(words)} fields, not 15")
        time = datetime.strptime(f"{words[14]} {words[11]}", "%Y/%m/%d %H:%M:%S")
        row = {
            "meter": header["Instrument S/N"],
            "time": time if float(header["GMT DIFF."]) else time.replace(tzinfo=UTC),
            "reading_mgal": words[3],
            "sigma_mgal": float(words[4]) / math.sqrt(max(float(words[9]), 1)),
            "tide_mgal": words[8] if header["Tide Correction"] == "YES" else 0,
        }
        if self.numbered:
            place = {"tide_lat": _degrees(header["LAT"]), "tide_lon": _degrees(header["LONG"])}
            return {**row, **place, "station": f"{float(words[1]):.12g}"}
        station, *_ = header["Note"].split()
        return {**row, "station": station, "lat": words[0], "lon": words[1], "height_m": words[2]}


def _degrees(text: str) -> float:
    return float(text.rstrip("NSEW")) * (-1 if text.endswith(("S", "W")) else 1)


class _Cg6:
    def __init__(self) -> None:
        self.meter = ""
        self.names: list[str] = []

    def read(self, line: str) -> Row:
        if line.startswith("/"):
            if "Serial Number:" in line:
                self.meter = line.split()[-1].lstrip("0")
            elif line.startswith("/Station"):
                self.names = [name.partition("[")[0] for name in line[1:].split()]
            return {}
        words = line.strip().split("\t")
        if len(words) != len(self.names) or len(words[-1]) != 5:
            raise ValueError("its fields do not match the header")
        cell = dict(zip(self.names, words, strict=True))
        return {
            "station": cell["Station"],
            "meter": self.meter,
            "time": datetime.fromisoformat(f"{cell['Date']}T{cell['Time']}Z"),
            "reading_mgal": cell["CorrGrav"],
            "sigma_mgal": cell["StdErr"],
            "tide_mgal": cell["TideCorr"] if cell["Corrections"][3] == "1" else 0,
            "instrument_height_m": cell["InstrHeight"],
            "lat": cell["LatUser"],
            "lon": cell["LonUser"],
            "height_m": cell["ElevUser"],
        }


def _burris(line: str) -> Row:
    words = line.replace(",", " ").split()
    if len(words) not in (15, 16):
        raise ValueError(f"it has {len(words)} fields, not 16 (or 15 without the operator)")
    meter, day, clock, reading, _, _, tide, *_, height, lat, lon = words[-14:]
    return {
        "station": words[0],
        "meter": meter,
        "time": datetime.strptime(f"{day} {clock}", "%Y/%m/%d %H:%M:%S"),
        "reading_mgal": reading,
        "tide_mgal": tide,
        "lat": lat,
        "lon": lon,
        "height_m": height,
    }


def _absolute(text: str) -> Row:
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
        "lat": value("^Lat"),
        "lon": value("Long"),
        "height_m": value("Elev"),
    }
