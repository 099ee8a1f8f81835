"""The layout of a table in a text: its delimiter, its header and where its data begin."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice, zip_longest
from typing import NamedTuple

from gravdb import units
from gravdb.errors import InputError
from gravdb.formats.tables.headers import read_header, unit_in
from gravdb.formats.tables.roles import END_OF_PAIR, role_of

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
BLANKS = ' \t,;|"\xa0'
"""A line of only these is an empty row."""

_SAMPLE = 300
_MOST_COLUMNS = 20_000
_LONGEST_CELL = 10_000
_LINE = re.compile(r"^.*$", re.M)
_NUMBER = re.compile(r"[NSEW]?\s*[-+−]?[.,]?\d[\d.,eEdD+\-°º'\"′″: \xa0\u202f]*[NSEWnsew]?")
_MEASURE = re.compile(r"[-+−]?[\d.,]*\d\s*((±|\+/?-).*|m|ft|[mµμu]Gal)", re.I)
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
    titles: list[str]


def find_layout(name: str, text: str, delimiter: str | None, widths: Sequence[int]) -> Layout:
    """Find the table by its numbers, below any titles."""
    sample = [line.text for line in islice(_filled_lines(text), _SAMPLE)]
    if not sample:
        raise InputError(f"{name} has no rows.")
    delimiter = delimiter or _delimiter(sample)
    if any(len(line.split(delimiter.strip(" ") or None)) > _MOST_COLUMNS for line in sample):
        raise InputError(
            f"{name} has a line of more than {_MOST_COLUMNS:,} cells, which is the limit. Check "
            "that it is a table, and that it has not lost its line ends."
        )
    likely = _likely_width(sample, delimiter)
    lines = list(islice(records(text, delimiter, widths, likely), _SAMPLE))
    rows = [split(line.text, delimiter, widths, likely) for line in lines]
    named = next((i for i, row in enumerate(rows) if _names_a_position(row)), None)
    if named is not None and _first_data_row(rows[named + 1 :]) is None:
        named = None
    below = 0 if named is None else named + 1
    first = _first_data_row(rows[below:])
    if first is None:
        where = f" in its first {_SAMPLE} lines" if len(rows) == _SAMPLE else ""
        raise InputError(f"{name} has no rows of numbers{where}.")
    first += below
    body = [row for row in rows[first:] if _numbers_in(row)]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if named is not None and delimiter == " " and not widths:
        rows[named] = _header_words(rows[named], width)
    if named is not None and _is_header_of(rows[named], rows[:named], width, delimiter):
        header, top, first = rows[named], named, below
        if delimiter == " " and not widths and not _numbers_in(rows[first]):
            rows[first] = _spaced_units(lines[first].text, header)
        if _is_row_of_units(rows[first], header, delimiter):
            header, first = _with_units(name, header, rows[first]), first + 1
        while re.fullmatch(r"\s*(\([^()]*\)\s*|\[[^][]*\]\s*)+|[-=_+|\s]+", lines[first].text):
            first += 1  # A remark in brackets, or a rule.
        used = {lines[top].number} | ({lines[below].number} if header is not rows[top] else set())
    else:
        first = _below_prose(rows, _first_data_row(rows) or 0, width)
        while first and _numbers_in(rows[first - 1]) and len(rows[first - 1]) == width:
            first -= 1  # A damaged first row is data, not a header.
        header, used = _header_above(name, text, lines, rows, first, delimiter, widths, width)
    above = text[: lines[first].offset].split("\n")
    titles = [line for i, line in enumerate(above, 1) if line.strip(BLANKS) and i not in used]
    return Layout(delimiter, widths, header, len(header) or width, lines[first], titles)


def _header_above(
    name: str,
    text: str,
    lines: list[Line],
    rows: list[list[str]],
    first: int,
    delimiter: str,
    widths: Sequence[int],
    width: int,
) -> tuple[list[str], set[int]]:
    """The header just above the data, which may be a comment, and the numbers of its lines."""
    header, used = (rows[first - 1], {lines[first - 1].number}) if first else ([], set())
    if not first and lines[0].offset:
        above, _, comment = text[: lines[0].offset - 1].rpartition("\n")
        header, used = split(comment.lstrip("# "), delimiter, widths), {lines[0].number - 1}
        if delimiter == " " and not widths:
            header = _header_words(header, width)
        names = split(above.rpartition("\n")[2].lstrip("# "), delimiter, widths)
        if _names_a_position(names) and _is_row_of_units(header, names, delimiter):
            header = _with_units(name, names, header)
            used.add(lines[0].number - 2)
        if len(header) != width or is_data(header):
            header = []
    elif first > 1 and all(map(_is_unit, header)):
        header = _with_units(name, rows[first - 2], header)
        used.add(lines[first - 2].number)
    elif delimiter == " " and not widths:
        header = _header_words(header, width)
    is_prose = len(header) != width and not any(map(role_of, header))
    is_prose |= delimiter == " " and len(header) > max(map(len, rows[first:]))
    if _filled(header) < 2 or is_prose or (delimiter == " " and len(header) < width):
        return [], set()
    return header, used


def records(
    text: str, delimiter: str, widths: Sequence[int], width: int, start: Line | None = None
) -> Iterator[Line]:
    """The rows from `start` on, without comments and empty ones.

    A quoted cell may span lines, unless those are rows themselves: then its quotes are ditto marks
    or strays.
    """
    cell = _cell(delimiter)
    record, end = re.compile(rf"{cell}(?:[{delimiter}]{cell})*"), -1
    for line in _filled_lines(text, start):
        if line.offset > end:
            whole = record.match(text, line.offset) if '"' in line.text and not widths else None
            if whole and "\n" in whole[0] and not _holds_rows(whole[0], delimiter, width):
                line = line._replace(text=whole[0])
            end = line.offset + len(line.text)
            yield line


def split(line: str, delimiter: str, widths: Sequence[int] = (), width: int = 0) -> list[str]:
    """The trimmed cells of one row. `width` is how many it should have, where that is known."""
    if widths:
        ends = zip(accumulate(widths), widths, strict=True)
        return [line[end - size : end].strip() for end, size in ends]
    if delimiter == " ":
        line = re.sub(r"(?<=\d) ?(±|\+/-) ?", r"\1", " ".join(line.split()))
    plain = [cell.strip() for cell in line.split(delimiter)]
    if '"' not in line:
        return plain
    cells = re.findall(rf"[{delimiter}]({_cell(delimiter, line_end='')})", delimiter + line)
    if len(cells) < width == len(plain) and '"' in plain:
        return plain  # Two ditto marks do not quote what is between them.
    return [_unquoted(cell.strip()) for cell in cells]


def _cell(delimiter: str, line_end: str = r"\n") -> str:
    """The pattern of one cell. A quote that does not close at the end of a cell is text."""
    other = f"[^{delimiter}{line_end}]"
    return rf'(?: *"(?:[^"]|""){{0,{_LONGEST_CELL}}}+" *?(?!{other})|{other}*)'


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').strip()
    return cell


def _likely_width(sample: list[str], delimiter: str) -> int:
    """The number of columns, from the header or the lines without quotes. 0 if there are none."""
    for line in sample:
        if _names_a_position(row := split(line, delimiter)) and delimiter != " ":
            return len(row)
    counts = Counter(len(split(line, delimiter)) for line in sample if '"' not in line)
    return next((count for count, _ in counts.most_common() if count > 2), 0)


def _holds_rows(record: str, delimiter: str, width: int) -> bool:
    """Whether the lines that quotes would join are rows, and one of them a whole one."""
    lines = [split(line.replace('"', "'"), delimiter) for line in record.split("\n")]
    width = width or len(split(record, delimiter))
    whole = [row for row in lines if len(row) >= width and _numbers_in(row)]
    return len(whole) > 1 or (bool(whole) and sum(map(is_data, lines)) > 1)


def _names_a_position(row: list[str]) -> bool:
    if _numbers_in(row) > len(row) / 4 or len(row) < 2:
        return False
    roles = {role_of(name) or role_of(END_OF_PAIR.sub("", name, count=1)) for name in row}
    return {"lat", "lon"} <= roles or {"x", "y"} <= roles


def _is_header_of(row: list[str], above: list[list[str]], width: int, delimiter: str) -> bool:
    """Whether a row that names a position heads the table, and is neither prose nor a repeat."""
    if sum(is_data(each) and len(each) == width for each in above) > 1:
        return False
    return len(row) == width if delimiter == " " else len(row) >= width / 2


def _header_words(words: list[str], width: int) -> list[str]:
    """The names in a header that spaces cut, each with its brackets and as a whole term."""
    if len(words) <= width:
        return words
    names = re.findall(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^]]*\]))*", " ".join(words))
    for i in reversed(range(1, len(names))):
        joined = f"{names[i - 1]} {names[i]}"
        is_term = names[i - 1].isalpha() and (
            role_of(joined) or names[i].lower().startswith("anomal")
        )
        if len(names) > width and is_term:
            names[i - 1 : i + 1] = [joined]
    return names if len(names) == width else words


def _below_prose(rows: list[list[str]], first: int, width: int) -> int:
    """The first row of data, past any addresses and dates that stand alone among titles."""
    words = min(_filled(row) - _numbers_in(row) for row in rows[-5:])
    for i in range(first, len(rows) - 1):
        if is_data(rows[i]):
            fits = len(rows[i]) == width and _filled(rows[i]) - _numbers_in(rows[i]) <= words + 1
            if fits or is_data(rows[i + 1]):
                return i
    return first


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
    return len([cell for cell in row if _NUMBER.fullmatch(cell) or _MEASURE.fullmatch(cell)])


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _filled_lines(text: str, start: Line | None = None) -> Iterator[Line]:
    first, offset, _ = start or Line(1, 0, "")
    for number, match in enumerate(_LINE.finditer(text, offset), first):
        if match[0].lstrip(BLANKS) and not match[0].startswith("#"):
            yield Line(number, match.start(), match[0])


def _delimiter(sample: list[str]) -> str:
    """The first delimiter that cuts most of the last lines into numbers."""
    # The further lines of a quoted cell say nothing about the delimiter.
    sample = [line for line in sample if len(re.findall(r"\d+", line)) > 1] or sample
    tail = sample[-max(1, len(sample) // 2) :]
    decimal_commas = all(
        re.fullmatch(r"(\s*\S+\s)+\S+,\d+\s*", line)
        and all(re.fullmatch(r"[^,]*(,\d+)?", word) for word in line.split())
        for line in tail
    )
    tests: list[Callable[[list[str]], bool]] = [is_data, _is_sparse]
    candidates = "\t;|" if decimal_commas else "\t;|,"
    for test in tests:
        for delimiter in (each for each in candidates if any(each in line for line in tail)):
            passing = [
                line for line in tail if test(split(line, delimiter, (), line.count(delimiter) + 1))
            ]
            if len(passing) >= len(tail) / 2:
                return delimiter
    return " "


def _is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    stated = read_header(f"({cell})")
    return bool(_UNITLESS.fullmatch(cell) or (stated.unit and not stated.remark))


def _spaced_units(line: str, header: list[str]) -> list[str]:
    """The cells of a row of units between spaces, where a station or a note has none."""
    cells = re.findall(r"\([^)]*\)|\[[^]]*\]|\S+", line)
    has_unit = [role_of(name) not in ("station", "note", "group") for name in header]
    if len(cells) != sum(has_unit):
        return cells
    remaining = iter(cells)
    return [next(remaining) if each else "" for each in has_unit]


def _is_row_of_units(row: list[str], header: list[str], delimiter: str) -> bool:
    if _numbers_in(row) or (delimiter == " " and len(row) != len(header)):
        return False
    cells = [cell for cell, name in zip(row, header, strict=False) if role_of(name) != "station"]
    known = [cell for cell in cells if cell.strip("-") and _is_unit(cell)]
    return bool(known) or all(re.fullmatch("-*", cell) for cell in row)


def _with_units(file: str, names: list[str], row: list[str]) -> list[str]:
    """The columns' names, with what a row of units below the header adds to each."""
    header = []
    for name, cell in zip_longest(names, row[: len(names)], fillvalue=""):
        own, stated = unit_in(name), read_header(f"({cell})")
        if own and stated.unit and not units.same(own, stated.unit):
            raise InputError(f"In {file}, the column '{name}' has the unit '{cell}'. Correct one.")
        role = role_of(name)
        repeats = (own or stated.unit in ("deg", "degrees", "°")) and not stated.positive
        if not cell.strip("-") or repeats:
            header.append(name)
        elif cell.startswith(("(", "[")) or (cell.isalpha() and cell == stated.unit):
            header.append(f"{name} {cell}".strip())
        elif stated.unit or role not in (None, "station", "line", "note", "group"):
            header.append(f"{name} ({cell})")
        else:
            header.append(name)
    return header
