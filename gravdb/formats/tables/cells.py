"""A file's cells, before anything is known of their meaning."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gravdb.errors import InputError
from gravdb.formats.source import SourceFile

SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_NUMBER = re.compile(r"[NSEW]?\s*[-+−]?[.,]?\d[\d.,eEdD+\-°º'\"′″: ]*[NSEW]?")
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


@dataclass
class Cells:
    """Columns of text or numbers. Without a header they are named "1", "2" and so on."""

    file: str
    format: str
    columns: dict[str, pa.Array]
    lines: np.ndarray
    has_header: bool = True
    crs: str | None = None
    faults: dict[str, np.ndarray] = field(default_factory=dict)
    """By reason, which rows are bad."""

    def row_text(self, row: int) -> str:
        return " | ".join(str(column[row].as_py() or "") for column in self.columns.values())


def read_cells(file: SourceFile, format: str | None = None, widths: Sequence[int] = ()) -> Cells:
    """Read a table in the format that is given, or that its content shows."""
    file = _unzipped(file)
    start = file.content[:16]
    if start.startswith(b"PAR1"):
        return _parquet(file)
    if start.startswith(b"SQLite format 3") or file.suffix in (".shp", ".zip"):
        return _vector(file)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(file)
    cells = _text(file, format, widths)
    if {"SURVEY_ID", "GRA_OBS"} <= cells.columns.keys():
        cells.format, cells.faults = "mgd77t", {}  # Its rows may end early.
    elif format in ("gravsoft", "mgd77t"):
        cells.format = format
    return cells


def _unzipped(file: SourceFile) -> SourceFile:
    """The one file in a zip archive. Workbooks and shapefiles stay zipped."""
    if not file.content.startswith(b"PK\x03\x04"):
        return file
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            members = [
                m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename
            ]
            if sum(member.file_size for member in members) > file.size_limit:
                raise InputError(f"{file.name} unpacks to over {file.size_limit >> 20} MiB.")
            if len(members) == 1:
                name, data = PurePath(members[0].filename).name, archive.read(members[0])
                return SourceFile(name, data, encoding=file.encoding)
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{file.name} is a damaged or locked zip archive: {error}.") from None
    return file


def _from_arrow(file: SourceFile, format: str, table: pa.Table) -> Cells:
    simple = [
        (name, column.combine_chunks())
        for name, column in zip(table.column_names, table.columns, strict=True)
        if not (pa.types.is_binary(column.type) or pa.types.is_nested(column.type))
    ]
    return Cells(file.name, format, dict(simple), np.arange(1, table.num_rows + 1))


def _parquet(file: SourceFile) -> Cells:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(pa.BufferReader(file.content))
        if parquet.metadata.num_rows * parquet.metadata.num_columns * 8 > file.size_limit:
            raise InputError(f"{file.name} unpacks to over {file.size_limit >> 20} MiB.")
        return _from_arrow(file, "parquet", parquet.read())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name} is a damaged Parquet file: {error}") from None


def _vector(file: SourceFile) -> Cells:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    format = "geopackage" if file.content.startswith(b"SQLite") else "shapefile"
    packed = io.BytesIO()
    if format == "shapefile":
        with zipfile.ZipFile(packed, "w") as archive:
            for part in _shapefile_parts(file):
                archive.writestr(part.name, part.data)
    data = packed.getvalue() or file.content
    try:
        if len(layers := pyogrio.list_layers(data)) > 1:
            raise InputError(f"{file.name} has several layers ({layers[:, 0]}). Save one alone.")
        meta, table = pyogrio.read_arrow(data)
    except (DataSourceError, DataLayerError):
        raise InputError(f"{file.name} cannot be read as a {format}: is it whole?") from None
    cells = _from_arrow(file, format, table)
    if not str(meta["geometry_type"]).startswith("Point"):
        raise InputError(f"{file.name} holds {meta['geometry_type']} geometry, not points.")
    shapes = table[meta["geometry_name"] or "wkb_geometry"].to_pylist()
    empty = np.full(2, np.nan, "<f8").tobytes()
    xy = np.frombuffer(b"".join(wkb[5:21] if wkb else empty for wkb in shapes), "<f8")
    cells.columns |= {"geometry_x": pa.array(xy[::2]), "geometry_y": pa.array(xy[1::2])}
    cells.crs = meta["crs"]
    return cells


def _shapefile_parts(file: SourceFile) -> list[SourceFile]:
    if file.suffix == ".shp":
        return [file, *(part for part in file.companions if part.suffix in SHAPEFILE_PARTS)]
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        return [
            SourceFile(PurePath(name).name, archive.read(name))
            for name in archive.namelist()
            if name.lower().endswith((".shp", *SHAPEFILE_PARTS)) and "__MACOSX" not in name
        ]


def _workbook(file: SourceFile) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        sheets = {n: book.get_sheet_by_name(n).to_python(False) for n in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{file.name} cannot be read as a workbook: {error}") from None
    filled = {name: rows for name, rows in sheets.items() if rows}
    if len(filled) > 1:
        raise InputError(f"{file.name} has data on several sheets {list(filled)}. Save one alone.")
    lines = [
        "\t".join(" ".join(str(cell).removesuffix(".0").split()) for cell in row)
        for row in next(iter(filled.values()), [])
    ]
    cells = _text(SourceFile(file.name, "\n".join(lines).encode()), "tsv", ())
    cells.format = "xlsx"
    return cells


def _text(file: SourceFile, format: str | None, widths: Sequence[int]) -> Cells:
    text = file.text()
    if "\0" in text:
        raise InputError(f"{file.name} is not a table in a known format. Save it as UTF-8 CSV.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = pc.split_pattern(pa.array([text.rstrip("\x1a")], pa.large_string()), "\n").flatten()
    blank = pc.equal(pc.utf8_ltrim(lines, ' \t,;|"\xa0'), "")
    skipped = pc.or_(blank, pc.starts_with(lines, "#")).to_numpy(zero_copy_only=False)
    kept = np.flatnonzero(~skipped)
    sample = lines.take(kept[:300]).to_pylist()
    if not sample:
        raise InputError(f"{file.name} has no rows.")
    delimiter = {"tsv": "\t", "gravsoft": " "}.get(format or "") or _delimiter(sample)
    if slowly := bool(widths) or '"' in text:
        kept, split = _split_slowly(lines.to_pylist(), kept, delimiter, widths)
    rows = split[:300].to_pylist() if slowly else [_split(x, delimiter, ()) for x in sample]
    first = next((i for i, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError(f"{file.name} has no rows of numbers in its first {len(rows)} lines.")
    width = Counter(len(row) for row in rows[first:]).most_common(1)[0][0]
    while first and any(map(_NUMBER.fullmatch, rows[first - 1])) and len(rows[first - 1]) == width:
        first -= 1  # A damaged first row is data, not a header.
    header = rows[first - 1] if first else []
    if not first and kept[0]:
        header = _split(lines[kept[0] - 1].as_py().lstrip("# "), delimiter, widths)
        header = header if len(header) == width else []
    elif first > 1 and all(
        re.fullmatch(r"([(\[].*[)\]]|-|m|mGal|deg|°)?", cell) for cell in header
    ):
        header = [f"{a} {b}".strip() for a, b in zip(rows[first - 2], header, strict=False)]
    if len(list(filter(None, header))) < 2 or (delimiter == " " and len(header) < width):
        header = []
    kept = kept[first:]
    if slowly:
        split = split[first:]
    elif delimiter == " ":
        split = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines.take(kept)))
    else:
        split = pc.split_pattern(lines.take(kept), delimiter)
    cells = _columns(file.name, split, header, len(header) or width, kept + 1)
    cells.format = "fixed-width text" if widths else f"text with {_DELIMITERS[delimiter]}"
    return cells


def _columns(file: str, split: pa.Array, header: list[str], width: int, lines: np.ndarray) -> Cells:
    flat, counts = split.flatten(), pc.list_value_length(split).to_numpy()
    starts = np.cumsum(counts) - counts
    names = [(header[i] if header else "") or str(i + 1) for i in range(width)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{file} has more than one column named '{repeated[0]}'. Rename one.")
    columns = {
        name: flat.take(pa.array(starts + i, mask=counts <= i)) for i, name in enumerate(names)
    }
    long = counts > width
    for row in np.flatnonzero(long):
        long[row] = any(cell.strip() for cell in split[row].as_py()[width:])
    named = max((i + 1 for i, name in enumerate(header) if name), default=width)
    faults = {f"it does not have {named} fields": long | (counts < named)}
    return Cells(file, "", columns, lines, bool(header), faults=faults)


def _split_slowly(
    lines: list[str], kept: np.ndarray, delimiter: str, widths: Sequence[int]
) -> tuple[np.ndarray, pa.Array]:
    """Rows with quotes, which may span lines, or of fixed widths."""
    rows, starts, end = [], [], -1
    for start in kept:
        if start > end:
            end, line = start, lines[start]
            opens = re.search(rf'(^|{re.escape(delimiter)})\s*"([^"]|"")*$', line)
            while opens and line.count('"') % 2 and end + 1 < min(len(lines), start + 50):
                end += 1
                line += "\n" + lines[end]
            rows.append(_split(line, delimiter, widths))
            starts.append(start)
    return np.array(starts), pa.array(rows, pa.list_(pa.large_string()))


def _split(line: str, delimiter: str, widths: Sequence[int]) -> list[str]:
    if widths:
        ends = np.cumsum(widths)
        return [line[end - width : end].strip() for end, width in zip(ends, widths, strict=True)]
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_data(row: list[str]) -> bool:
    """Whether cells are a row of the table: a title or header has next to no numbers."""
    count = sum(bool(_NUMBER.fullmatch(cell)) for cell in row)
    return count >= 2 and count >= min(3, len(list(filter(None, row))) / 2)


def _delimiter(sample: list[str]) -> str:
    """The first delimiter that cuts most of the last lines into numbers."""
    tail = sample[-max(1, len(sample) // 2) :]
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter, ()) for line in tail]
        if delimiter == "," and all(re.fullmatch(r"(\s*\S+\s)+\S+,\d+\s*", x) for x in tail):
            spaced = all(re.fullmatch(r"[^,]*(,\d+)?", word) for x in tail for word in x.split())
            if spaced:
                continue  # Decimal commas, with spaces between the columns.
        if 2 * sum(map(_is_data, rows)) >= len(rows):
            return delimiter
    return " "
