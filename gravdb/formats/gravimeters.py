"""Files of gravimeters: Scintrex CG-5 and CG-6, Burris, Micro-g reports and plain tables."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, tzinfo
from typing import Any

from gravdb.errors import InputError, suggest
from gravdb.formats.source import SourceFile
from gravdb.formats.tables.cells import read_cells

Row = dict[str, Any]
TEXTS = ("station", "meter", "loop", "group")
NUMBERS = (
    *("reading_mgal", "sigma_mgal", "tide_mgal", "lat", "lon", "height_m"),
    *("instrument_height_m", "gradient_mgal_m", "pressure_hpa"),
)
"""`tide_mgal` is the correction that `reading_mgal` already holds."""
_BURRIS = re.compile(r"^(\S+[ \t,]+){2,3}\d{4}/\d\d/\d\d[ \t,]+[\d:]+([ \t,]+\S+){11}", re.M)


def read_readings(file: SourceFile, zone: tzinfo | None) -> list[Row]:
    """One row per reading, with times in UTC. `zone` is for times that do not state theirs."""
    text = file.text()
    if "Transfer Height:" in text:
        rows = [_checked(file, 1, _absolute, text)]
    elif "CG-5" in text and text.lstrip().startswith("/"):
        rows = _lines(file, _Cg5().read)
    elif "CG-6" in text and text.lstrip().startswith("/"):
        rows = _lines(file, _Cg6().read)
    elif _BURRIS.search(text[:2000]):
        rows = _lines(file, _burris)
    else:
        rows = list(read_plain(file, ("station", "time", "reading_mgal")))
    if not rows:
        raise InputError(f"{file.name} holds no readings.")
    for row in rows:
        if row["time"].tzinfo is None:
            if zone is None:
                raise InputError(f"The times in {file.name} have no zone. Give --timezone.")
            row["time"] = row["time"].replace(tzinfo=zone)
        row["time"] = row["time"].astimezone(UTC)
    return rows


def read_plain(file: SourceFile, required: tuple[str, ...]) -> Iterator[Row]:
    """The rows of a table whose headers are our own column names."""
    cells, known = read_cells(file), (*TEXTS, "time", *NUMBERS)
    columns = {name.strip().lower(): each.to_pylist() for name, each in cells.columns.items()}
    if not set(required) <= set(columns):
        raise InputError(
            f"{file.name} is not a known meter's file, nor a table with the columns "
            f"{', '.join(required)}."
        )
    if unknown := [name for name in columns if name not in known]:
        raise InputError(f"{file.name}: unknown column '{unknown[0]}'.{suggest(unknown[0], known)}")
    for reason, bad in cells.faults.items():
        if bad.any():
            raise InputError(f"{file.name}, line {cells.lines[bad][0]}: {reason}.")

    def parse(index: int) -> Row:
        texts = {k: str(v[index]).strip() for k, v in columns.items() if v[index] is not None}
        row: Row = {k: v for k, v in texts.items() if v}
        if lacking := [name for name in required if name not in row]:
            raise ValueError(f"it has no {lacking[0]}")
        if "time" in row:
            row["time"] = datetime.fromisoformat(row["time"])
        return row

    for index, line in enumerate(cells.lines):
        yield _checked(file, int(line), parse, index)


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
