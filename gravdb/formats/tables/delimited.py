"""Tables in text, split into cells by the fastest of three methods that can read them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.tables.cells import Cells, Column
from gravdb.formats.tables.layout import (
    BLANKS,
    DELIMITERS,
    Layout,
    find_layout,
    is_data,
    records,
    split,
)
from gravdb.formats.tables.numbers import matches

Body = tuple[list[Column], np.ndarray, np.ndarray]
"""The columns, each row's line, and which rows have the wrong number of fields."""


def read_delimited(name: str, text: str, delimiter: str | None, widths: Sequence[int]) -> Cells:
    """The cells of a text. Accents are normalised, so that a station has one spelling."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} is not a table in a known format: line {line} holds a NUL byte. "
            "Save it as UTF-8 CSV."
        )
    text = unicodedata.normalize("NFC", text)
    layout = find_layout(name, text, delimiter, widths)
    header = layout.header or [""] * layout.width
    names = [cell or str(number) for number, cell in enumerate(header, start=1)]
    if repeated := [each for each, count in Counter(names).items() if count > 1]:
        raise InputError(f"{name} has more than one column named '{repeated[0]}'. Rename one.")
    needed = max((i for i, cell in enumerate(header, start=1) if cell), default=layout.width)
    commented = _count_commented_rows(name, text, layout)
    columns, lines, misshapen = _read_regular(text, layout) or _read_irregular(text, layout, needed)
    while len(columns) > 2 and not header[len(columns) - 1] and _blank(columns[-1]).all():
        columns.pop()  # A delimiter at the end of each line makes no column.
    format = "fixed-width text" if widths else f"text with {DELIMITERS[layout.delimiter]}"
    faults = {f"it does not have {needed} fields": misshapen}
    named = dict(zip(names, columns, strict=False))
    cells = Cells(name, format, named, lines, bool(layout.header), faults=faults)
    cells.titles, cells.commented_rows = layout.titles, commented
    for title in layout.titles:
        row = split(title, layout.delimiter, widths)
        if len(row) == layout.width and is_data(row) and not title.startswith("#"):
            warn(f"{name}: this line above the table was passed over: {title[:80]}")
    cells.titles = [*cells.titles, *_footnotes(text, layout)]
    return cells


def _footnotes(text: str, layout: Layout) -> list[str]:
    """The comments below the last row."""
    last = reversed(text[max(layout.start.offset, len(text) - 4096) :].split("\n"))
    notes = takewhile(lambda line: line.startswith("#") or not line.strip(BLANKS), last)
    return [line for line in notes if not is_data(split(line, layout.delimiter, layout.widths))]


def _count_commented_rows(name: str, text: str, layout: Layout) -> int:
    """A station #12, or a spreadsheet's #N/A, would otherwise vanish as a comment."""
    if "#" not in text:
        return 0
    ends = []
    for comment in re.finditer(r"\n(#.*)", "\n" + text):
        row = split(comment[1], layout.delimiter, layout.widths)
        if len(row) == layout.width and is_data(row):
            ends.append(comment.end() - 1)
    if ends:
        line = text.count("\n", 0, ends[0]) + 1
        warn(
            f"{name}: {len(ends):,} rows that begin with # were passed over as comments, the "
            f"first on line {line}. To read such a row, put its first cell in quotes."
        )
    return len(ends)


def _read_regular(text: str, layout: Layout) -> Body | None:
    """Through Arrow's reader, if every line is one whole row or an empty one."""
    delimiter, (first, offset, _) = layout.delimiter, layout.start
    # Searching for one character is much faster, and usually settles it.
    has_comments = text.find("#", offset) >= 0 and text.find("\n#", offset) >= 0
    if delimiter == " " or layout.widths or has_comments:
        return None
    names = [str(number) for number in range(layout.width)]
    types = dict.fromkeys(names, pa.large_string())
    try:
        table = csv.read_csv(
            pa.py_buffer(text.encode())[len(text[:offset].encode()) :],
            csv.ReadOptions(column_names=names, block_size=2**22),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                check_utf8=False, column_types=types, null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    if text.find('"', offset) >= 0:
        if text.count('"', offset) % 2:
            return None
        line_count = text.count("\n", offset)
        if not text.endswith("\n"):
            line_count += 1
        if len(table) != line_count or any(map(_has_space_before_quote, table.columns)):
            return None
    lines, empty = np.arange(first, first + len(table)), np.flatnonzero(_blank(table[0]))
    for column in table.columns[1:]:
        if empty.size:
            empty = empty[_blank(column.take(empty))]
    if empty.size:
        kept = np.ones(len(table), bool)
        kept[empty] = False
        table, lines = table.filter(kept), lines[kept]
    return table.columns, lines, np.zeros(len(table), bool)


def _has_space_before_quote(cells: Column) -> bool:
    """Arrow takes such a quote for text."""
    return matches(cells.filter(pc.starts_with(cells, " ")), '^ +"')


def _read_irregular(text: str, layout: Layout, needed: int) -> Body:
    """Rows of any length, among comments. Only quotes, ± and fixed widths go row by row."""
    delimiter, (first, offset, _) = layout.delimiter, layout.start
    has_spaced_errors = delimiter == " " and ("±" in text or "+/-" in text)
    if layout.widths or has_spaced_errors or text.find('"', offset) >= 0:
        found = list(records(text, delimiter, layout.widths, layout.width, layout.start))
        cells = [split(line.text, delimiter, layout.widths, layout.width) for line in found]
        rows = pa.array(cells, pa.list_(pa.large_string()))
        lines = np.array([line.number for line in found])
        end = sum(layout.widths)
        if end and (cut := [x for x in found if re.match(r"\d[\d.]", x.text[end - 1 :])]):
            warn(f"--widths ends inside a number on {len(cut):,} lines, first {cut[0].number}.")
    else:
        body = pc.split_pattern(pa.array([text[offset:]], pa.large_string()), "\n").flatten()
        kept = np.flatnonzero(~(_blank(body) | np.asarray(pc.starts_with(body, "#"))))
        body, lines = body.take(kept), first + kept
        if delimiter == " ":
            rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(body))
        else:
            rows = pc.split_pattern(body, delimiter)
    flat, counts = rows.flatten(), pc.list_value_length(rows).to_numpy()
    starts = np.cumsum(counts) - counts
    columns = [flat.take(pa.array(starts + i, mask=counts <= i)) for i in range(layout.width)]
    misshapen, long = counts < needed, np.flatnonzero(counts > layout.width)
    surplus = pc.list_slice(rows.take(long), layout.width)
    owners = pc.list_parent_indices(surplus).to_numpy()
    misshapen[long[owners[~_blank(surplus.flatten())]]] = True
    return columns, lines, misshapen


def _blank(cells: Column) -> np.ndarray:
    return np.asarray(pc.equal(pc.utf8_ltrim(cells, BLANKS), "").fill_null(True), bool)
