"""Harmonic models in files: ICGEM's gfc, headerless tables and GeographicLib's egm."""

import datetime as dt
import math
import re
import struct
from dataclasses import dataclass, field, replace

import numpy as np

from engine.runtime import require_memory, warn
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.frames import UNKNOWN, Frame, TideSystem

_TIDE_SYSTEMS: dict[str, TideSystem] = {
    "zero": "zero",
    "mean": "mean",
    "tide_free": "free",
    "free": "free",
}
_NAMES = ("c", "s", "sigma_c", "sigma_s")
_TIME_VARIABLE_KEYS = ("gfct", "trnd", "dot", "acos", "asin")
_SHORTEST_PERIOD = 1e-9
"""In years. Below it a phase has no digits left."""
_EXPONENTS = str.maketrans("Dd−", "ee-")
_MISPLACED_SINES = re.compile(r"(?i)s_?(bar)?([nl]m)?( .*)?|c\w* s_?(bar)?([nl]m)?")
"""The third and fifth names of a header that puts S anywhere but fourth."""
_NUMBER = re.compile(r"[-+−]?\.?\d[-+−.\dEeDd]*")


@dataclass
class Coefficients:
    """What a file states. `frame` may hold GM, the radius, the tide system and the epoch."""

    arrays: dict[str, np.ndarray]
    frame: Frame = field(default_factory=Frame)
    name: str | None = None
    geoid_offset: float | None = None
    """What the publisher adds to geoid heights as degree zero, in metres."""


def read_model(
    source: SourceFile, epoch: dt.datetime | None = None, allow_incomplete: bool = False
) -> Coefficients:
    """Read fully normalised coefficients, with any time-variable terms evaluated at `epoch`."""
    if source.name.lower().endswith(".cof"):
        raise InputError(f"{source.name} has no constants. Import the .egm file beside it.")
    lines = source.text().splitlines()
    if lines and lines[0].startswith("EGMF-"):
        return _read_egm(source, lines)
    end = next((i for i, x in enumerate(lines) if x.lstrip().lower().startswith("end_of_head")), -1)
    if end >= 0:
        return _read_gfc(source.name, lines, end, epoch, allow_incomplete)
    return _read_table(source.name, lines, allow_incomplete)


def _numbers(words: list[str], name: str, line: int) -> list[float]:
    try:
        values = [float(word) for word in " ".join(words).translate(_EXPONENTS).split()]
    except ValueError:
        values = [math.nan]
    if not math.isfinite(sum(values)):
        raise InputError(f"{name}, line {line}: '{' '.join(words)[:80]}' must be numbers only.")
    return values


def _row(words: list[str], name: str, line: int) -> list[float]:
    """Line number, degree, order, C, S, σC and σS."""
    values = _numbers(words[:6], name, line)
    if len(values) < 4 or not _is_degree_and_order(values[0], values[1]):
        raise InputError(
            f"{name}, line {line}: expected a degree, an order no higher than it, C and S, "
            f"but found '{' '.join(words)[:80]}'."
        )
    return [line, *values] if len(values) == 6 else [line, *values[:4], 0.0, 0.0]


def _is_degree_and_order(degree: float, order: float) -> bool:
    return degree.is_integer() and order.is_integer() and 0 <= order <= degree


def _assemble(
    name: str, rows: list[list[float]], stated: int | None, allow_incomplete: bool
) -> dict[str, np.ndarray]:
    """Arrays from rows, which must give each coefficient from the lowest degree once."""
    if not rows:
        raise InputError(
            f"{name} holds no coefficients. Give a gfc or egm file, or rows of n m C S."
        )
    table = np.array(rows)
    top = int(table[:, 1].max())
    if stated is not None and top > stated:
        line = int(table[np.argmax(table[:, 1]), 0])
        raise InputError(f"{name}, line {line}: degree {top} is above max_degree, {stated}.")
    require_memory(40 * (top + 1) ** 2, f"{name}, of degree {top:.10g},")
    n, m = table[:, 1].astype(int), table[:, 2].astype(int)
    order = np.lexsort((m, n))
    again = order[1:][(np.diff(n[order]) == 0) & (np.diff(m[order]) == 0)]
    if again.size:
        line, degree, which = table[again.min(), :3].astype(int)
        raise InputError(f"{name}, line {line}: degree {degree}, order {which} is given twice.")
    absent = np.tri(top + 1, dtype=bool)
    absent[n, m] = False
    absent[:2] = False  # Degrees 0 and 1 may be left out.
    if top > 2000 and m.max() >= top - 40:  # Models from ellipsoidal harmonics stop at an order.
        absent[:, m.max() + 1 :] = False
    gaps = []
    if stated is not None and top < stated:
        gaps.append(f"it stops at degree {top}, short of its max_degree, {stated}")
    if absent.any():
        degree, which = np.argwhere(absent)[0]
        gaps.append(f"{absent.sum():,} terms are missing, from degree {degree}, order {which}")
    if gaps and not allow_incomplete:
        raise InputError(
            f"{name} is incomplete: {', and '.join(gaps)}. Fetch it again, or pass "
            "--allow-incomplete to take what is missing as zero."
        )
    if gaps:
        warn(f"{name} is incomplete: {', and '.join(gaps)}. What is missing is taken as zero.")
    arrays = {}
    for column, key in enumerate(_NAMES if table[:, 5:].any() else _NAMES[:2], start=3):
        arrays[key] = np.zeros((top + 1, top + 1))
        arrays[key][n, m] = table[:, column]
    arrays["s"][:, 0] = 0
    return arrays


def _read_table(name: str, lines: list[str], allow_incomplete: bool) -> Coefficients:
    """Rows of degree, order, C, S and perhaps their errors, after any lines of titles."""
    rows: list[list[float]] = []
    width = 0
    for number, line in enumerate(lines, start=1):
        if "#" in line:  # It begins a comment, unless it is a spreadsheet's error such as #N/A.
            line = re.sub(r"#(?![A-Z/0]+[!?]|N/A).*", "", line)
        if ";" in line or "\t" in line:
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        words = line.replace(",", " ").replace(";", " ").replace('"', " ").split()
        if words and words[0].lower() in ("gfc", *_TIME_VARIABLE_KEYS):
            raise InputError(f"{name}, line {number}: gfc records, but no end_of_head before them.")
        if not rows and len(words) >= 4 and _MISPLACED_SINES.fullmatch(" ".join(words[2:5:2])):
            raise InputError(f"{name}, line {number}: the columns must be n, m, C, S, σC and σS.")
        is_title = not rows and len([word for word in words[:4] if _NUMBER.fullmatch(word)]) < 3
        if not words or is_title:
            continue
        width = width or len(words)
        if len(words) != width:
            raise InputError(f"{name}, line {number}: {len(words)} columns, after rows of {width}.")
        rows.append(_row(words, name, number))
    return Coefficients(_assemble(name, rows, None, allow_incomplete))


def _gfc_header(lines: list[str]) -> dict[str, tuple[str, int]]:
    """Each keyword's value and line. Free text comes first, so the last mention holds."""
    header: dict[str, tuple[str, int]] = {}
    for number, line in enumerate(lines, start=1):
        words = line.split()
        if words and words[0].lower().startswith("begin_of_head"):
            header.clear()
        elif len(words) == 2 or (len(words) > 2 and words[0].lower() not in header):
            key = words[0].lower().removeprefix("earth_")
            numeric = key in ("gravity_constant", "radius", "max_degree")
            if len(words) == 2 or not numeric or words[1][0] in "+.0123456789":
                header[key] = words[1], number
    return header


def _read_gfc(
    name: str, lines: list[str], end: int, epoch: dt.datetime | None, allow_incomplete: bool
) -> Coefficients:
    header = _gfc_header(lines[:end])
    text = {key: value.lower() for key, (value, _) in header.items()}
    value = {
        key: _numbers([header[key][0]], name, header[key][1])[0]
        for key in ("gravity_constant", "radius", "max_degree")
        if key in header
    }
    if text.get("body") in ("moon", "mars", "venus", "mercury", "ceres", "vesta"):
        raise InputError(f"{name} is a model of another body ({text['body']}), not of the Earth.")
    if "functional" in text and "grid_format" in text:
        raise InputError(f"{name} is a grid computed by ICGEM. Import the model's gfc file.")
    rows, variable = [], []
    for number, line in enumerate(lines[end + 1 :], start=end + 2):
        key, *words = line.split() or ["#"]
        if key.lower() == "gfc":
            rows.append(_row(words, name, number))
        elif key.lower() in _TIME_VARIABLE_KEYS:
            variable.append((key.lower(), words, number))
        elif not key.startswith("#"):
            raise InputError(f"{name}, line {number}: '{key[:40]}' is not a gfc record's key.")
    frame = Frame(
        quantity="topography" if text.get("product_type") == "topography" else UNKNOWN,
        tide_system=_TIDE_SYSTEMS.get(text.get("tide_system", "").removesuffix("_tide"), UNKNOWN),
        gm=value.get("gravity_constant"),
        radius=value.get("radius"),
    )
    if variable:
        if epoch is None:
            raise InputError(
                f"{name}, line {variable[0][2]}: the model varies with time. Give the date to "
                "evaluate it at, such as --epoch 2010-01-01."
            )
        rows += _at_epoch(name, variable, text.get("format") == "icgem2.0", epoch)
        frame = replace(frame, epoch=epoch.isoformat())
    stated = int(value["max_degree"]) if "max_degree" in value else None
    arrays = _assemble(name, rows, stated, allow_incomplete)
    if text.get("errors") == "no":
        arrays = {key: arrays[key] for key in _NAMES[:2]}
    if text.get("norm") == "unnormalized":
        factors = _normalising_factors(name, len(arrays["c"]))
        arrays = {key: array * factors for key, array in arrays.items()}
    return Coefficients(arrays, frame, header["modelname"][0] if "modelname" in header else None)


def _normalising_factors(name: str, size: int) -> np.ndarray:
    if size > 141:
        raise InputError(f"{name} is unnormalised beyond degree 140, where the numbers underflow.")
    factors = np.zeros((size, size))
    for n in range(size):
        for m in range(n + 1):
            logarithm = math.lgamma(n + m + 1) - math.lgamma(n - m + 1)
            factors[n, m] = math.exp(logarithm / 2) / math.sqrt((2 if m else 1) * (2 * n + 1))
    return factors


def _date(word: str, name: str, line: int) -> dt.datetime:
    """yyyymmdd[.hhmm], where the minutes may be 60."""
    day, _, time = word.partition(".")
    try:
        hours, minutes = divmod(int(time.ljust(4, "0")[:4]), 100)
        return dt.datetime.strptime(day, "%Y%m%d") + dt.timedelta(hours=hours, minutes=minutes)
    except ValueError:
        raise InputError(f"{name}, line {line}: '{word}' is not a date, yyyymmdd.") from None


def _at_epoch(
    name: str, records: list[tuple[str, list[str], int]], intervals: bool, epoch: dt.datetime
) -> list[list[float]]:
    """Rows of gfct + trnd·t + acos·cos(2πt/p) + asin·sin(2πt/p), with t in Julian years.

    In format 2.0 each record holds from its own start to its own end. Errors add as independent.
    """
    totals: dict[tuple[float, float], tuple[list[float], dt.datetime]] = {}
    lines: dict[tuple[float, float], int] = {}
    gfct_first = sorted(records, key=lambda record: record[0] != "gfct")
    for key, words, line in gfct_first:
        periodic = key in ("acos", "asin")
        if intervals:
            dates = 2
        elif key == "gfct":
            dates = 1
        else:
            dates = 0
        count = len(words) - dates
        if periodic:
            count -= 1  # The last word is the period.
        row = _row(words[: max(count, 0)], name, line)
        term = row[1], row[2]
        lines.setdefault(term, line)
        span = [_date(word, name, line) for word in words[count : count + dates]]
        if intervals and not span[0] <= epoch < span[1]:
            continue
        if key == "gfct":
            if term in totals:
                raise InputError(f"{name}, line {line}: this gfct record repeats a gfct record.")
            totals[term] = row, span[0]
            continue
        if term not in totals:
            raise InputError(
                f"{name}, line {line}: this {key} record has no gfct record to add to."
            )
        total, start = totals[term]
        factor = (epoch - (span[0] if span else start)) / dt.timedelta(days=365.25)
        if periodic:
            (period,) = _numbers(words[-1:], name, line)
            if period < _SHORTEST_PERIOD:
                raise InputError(f"{name}, line {line}: the period must be above zero, in years.")
            phase = 2 * math.pi * factor / period
            factor = math.cos(phase) if key == "acos" else math.sin(phase)
        for column in (3, 4):
            total[column] += factor * row[column]
            total[column + 2] = math.hypot(total[column + 2], factor * row[column + 2])
    for term, line in lines.items():
        if term not in totals:
            raise InputError(
                f"{name}, line {line}: no record of degree {term[0]:.0f}, order {term[1]:.0f} "
                f"holds on {epoch:%Y-%m-%d}. Choose an --epoch within the model's span."
            )
    return [row for row, _ in totals.values()]


def _read_egm(source: SourceFile, lines: list[str]) -> Coefficients:
    """The header, and two blocks from the .cof file: the potential and the ζ-to-N series."""
    name, header = source.name, {}
    for number, line in enumerate(lines, start=1):
        if len(words := line.partition("#")[0].split()) > 1:
            header[words[0]] = words[1], number

    def value(key: str, default: float | None = None) -> float:
        if key in header:
            return _numbers([header[key][0]], name, header[key][1])[0]
        if default is None:
            raise InputError(f"{name} lacks its {key} line.")
        return default

    if not source.companions:
        raise InputError(f"The coefficients of {name} are in {name}.cof. Put it in that folder.")
    if header.get("Normalization", ("full",))[0].lower() != "full":
        raise InputError(f"{name} is not fully normalised, as a gravity model must be.")
    cof = source.companions[0]
    if cof.content[:8] != header.get("ID", ("",))[0].encode():
        raise InputError(f"{cof.name} does not start with the ID that {name} states.")
    c, s, offset = _egm_block(cof, 8)
    correction_c, correction_s, offset = _egm_block(cof, offset)
    if offset != len(cof.content) or not c.size:
        raise InputError(f"{cof.name} is damaged: its size does not fit its degrees.")
    c[0, 0] = 1.0
    arrays = {"c": c, "s": s}
    model_name = header.get("Name", (name,))[0]
    frame = Frame(gm=value("ModelMass"), radius=value("ModelRadius"))
    if model_name.lower() in ("egm96", "egm2008"):  # The format has no field for it.
        frame = replace(frame, tide_system="free")
    if not correction_c.size:
        return Coefficients(arrays, frame, model_name)
    scale = value("CorrectionMultiplier", 1.0)
    arrays |= {"zeta_to_n_c": correction_c * scale, "zeta_to_n_s": correction_s * scale}
    return Coefficients(arrays, frame, model_name, value("HeightOffset", 0.0))


def _egm_block(cof: SourceFile, offset: int) -> tuple[np.ndarray, np.ndarray, int]:
    """C and S, stored by order and then degree, and the offset of what follows them."""
    damaged = InputError(f"{cof.name} is damaged or cut short. Fetch it again.")
    if len(cof.content) < offset + 8:
        raise damaged
    degree, order = struct.unpack_from("<ii", cof.content, offset)
    cosines = (order + 1) * (2 * degree - order + 2) // 2
    count = 2 * cosines - (degree + 1)
    if not -1 <= order <= degree or count < 0 or len(cof.content) < offset + 8 + 8 * count:
        raise damaged
    require_memory(40.0 * (degree + 1) ** 2, f"{cof.name}, of degree {degree},")
    values = np.frombuffer(cof.content, "<f8", count, offset + 8)
    if not np.isfinite(values).all():
        raise damaged
    c, s = np.zeros((2, degree + 1, degree + 1))
    stored = np.tri(degree + 1, order + 1, dtype=bool).T
    c.T[: order + 1][stored] = values[:cosines]
    s.T[1 : order + 1][stored[1:]] = values[cosines:]
    return c, s, offset + 8 + 8 * count
