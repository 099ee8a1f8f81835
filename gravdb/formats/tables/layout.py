"""The layout of a table in a text: its delimiter, its header and where its data begin."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import NamedTuple

from gravdb.errors import InputError
from gravdb.formats.tables.roles import unit_in

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
BLANKS = ' \t,;|"\xa0'
"""A line of only these is an empty row."""

_SAMPLE = 300
_LONGEST_CELL = 10_000
_LINE = re.compile(r"^.*$", re.M)
_NUMBER = re.compile(r"[NSEW]?\s*[-+−]?[.,]?\d[\d.,eEdD+\-°º'\"′″: \xa0\u202f]*[NSEW]?")
_UNITLESS = re.compile(r"[(\[].*[)\]]|-*|deg(rees?)?|dd|°|utc|hpa|mgal/m", re.I)


class Line(NamedTuple):
    number: int
    offset: int
    text: str


@dataclass
class Layout:
    """`header` is empty if the table has none. `start` is the first row of data."""

    delimiter: str
    widths: Sequence[int]
    header: list[str]
    width: int
    start: Line


def find_layout(name: str, text: str, delimiter: str | None, widths: Sequence[int]) -> Layout:
    """Find the table by its numbers, below any titles."""
    sample = [line.text for line in islice(_filled_lines(text), _SAMPLE)]
    if not sample:
        raise InputError(f"{name} has no rows.")
    delimiter = delimiter or _delimiter(sample)
    lines = list(islice(records(text, delimiter), _SAMPLE))
    rows = [split(line.text, delimiter, widths) for line in lines]
    first = _first_data_row(rows)
    if first is None:
        where = f" in its first {_SAMPLE} lines" if len(rows) == _SAMPLE else ""
        raise InputError(f"{name} has no rows of numbers{where}.")
    width = Counter(len(row) for row in rows[first:]).most_common(1)[0][0]
    while first and _numbers_in(rows[first - 1]) and len(rows[first - 1]) == width:
        first -= 1  # A damaged first row is data, not a header.
    header = rows[first - 1] if first else []
    if not first and lines[0].offset:
        comment = text[: lines[0].offset - 1].rpartition("\n")[2]
        header = split(comment.lstrip("# "), delimiter, widths)
        if len(header) != width or is_data(header):
            header = []
    elif first > 1 and all(_UNITLESS.fullmatch(cell) or _unit(cell) for cell in header):
        header = [_with_unit(name, *pair) for pair in zip(rows[first - 2], header, strict=False)]
    if _filled(header) < 2 or (delimiter == " " and len(header) < width):
        header = []
    return Layout(delimiter, widths, header, len(header) or width, lines[first])


def records(text: str, delimiter: str, start: Line | None = None) -> Iterator[Line]:
    """The rows from `start` on, without comments and empty ones. A quoted cell may span lines."""
    cell = rf'(?: *"(?:[^"]|""){{0,{_LONGEST_CELL}}}+" *(?![^{delimiter}\n])|[^{delimiter}\n]*)'
    record, end = re.compile(rf"{cell}(?:[{delimiter}]{cell})*"), -1
    for line in _filled_lines(text, start):
        if line.offset > end:
            if '"' in line.text and (whole := record.match(text, line.offset)):
                line = line._replace(text=whole[0])
            end = line.offset + len(line.text)
            yield line


def split(line: str, delimiter: str, widths: Sequence[int] = ()) -> list[str]:
    """The trimmed cells of one row."""
    if widths:
        ends = zip(accumulate(widths), widths, strict=True)
        return [line[end - width : end].strip() for end, width in ends]
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):  # Quotes that make no sense are left for the checks to find.
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_data(row: list[str]) -> bool:
    """Whether cells are a row of the table: a title or header has hardly any numbers."""
    return len(row) >= 2 and _numbers_in(row) >= max(2, min(3, _filled(row) / 2))


def _first_data_row(rows: list[list[str]]) -> int | None:
    """The first row that is mostly numbers, or failing that the first that has any."""
    for test in (is_data, _is_sparse):
        for number, row in enumerate(rows):
            if test(row):
                return number
    return None


def _is_sparse(row: list[str]) -> bool:
    """Whether cells could be a row of a table that is mostly text."""
    return _filled(row) >= 3 and _numbers_in(row) >= 1


def _numbers_in(row: list[str]) -> int:
    return len([cell for cell in row if _NUMBER.fullmatch(cell)])


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _filled_lines(text: str, start: Line | None = None) -> Iterator[Line]:
    first, offset, _ = start or Line(1, 0, "")
    for number, match in enumerate(_LINE.finditer(text, offset), first):
        if match[0].lstrip(BLANKS) and not match[0].startswith("#"):
            yield Line(number, match.start(), match[0])


def _delimiter(sample: list[str]) -> str:
    """The first delimiter that cuts most of the last lines into numbers."""
    tail = sample[-max(1, len(sample) // 2) :]
    decimal_commas = all(
        re.fullmatch(r"(\s*\S+\s)+\S+,\d+\s*", line)
        and all(re.fullmatch(r"[^,]*(,\d+)?", word) for word in line.split())
        for line in tail
    )
    tests: list[Callable[[list[str]], bool]] = [is_data, _is_sparse]
    candidates = "\t;|" if decimal_commas else "\t;|,"
    for test in tests:
        for delimiter in candidates:
            passing = [line for line in tail if test(split(line, delimiter))]
            if len(passing) >= len(tail) / 2:
                return delimiter
    return " "


def _unit(cell: str) -> str | None:
    """The unit that a cell holds, and nothing else."""
    return None if re.search(r"[\s_(\[]", cell.strip("()[] ")) else unit_in(f"_{cell}")


def _with_unit(file: str, name: str, cell: str) -> str:
    """A column's name, with what a row of units below the header adds to it."""
    if unit_in(name) and _unit(cell) not in (None, unit_in(name)):
        raise InputError(f"In {file}, the column '{name}' has the unit '{cell}'. Correct one.")
    adds = _unit(cell) or cell.startswith(("(", "["))
    return f"{name} {cell}".strip() if adds and not unit_in(name) else name
