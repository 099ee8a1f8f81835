"""Compressed bytes in the database: imported files, and the chunks of arrays."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gravdb.errors import StoreError
from gravdb.formats.source import SourceFile
from gravdb.records import SqlRow
from gravdb.store.connection import Connection, insert, scalar
from gravdb.threads import thread_map

_FILE_PART = 2**23
_CHUNK = 256


def write_file(connection: Connection, revision: int, file: SourceFile) -> None:
    """Keep a file's bytes, unless they are there already."""
    if scalar(connection, "SELECT 1 FROM files WHERE hash = ?", [file.hash]):
        return
    row = {"hash": file.hash, "revision": revision, "name": file.name, "size": len(file.data)}
    insert(connection, "files", row)
    whole = memoryview(file.data)
    parts = [whole[start : start + _FILE_PART] for start in range(0, len(whole), _FILE_PART)]
    for part, data in enumerate(thread_map(_compress, parts, len(whole))):
        chunk = {"hash": file.hash, "part": part, "size": len(parts[part]), "data": data}
        insert(connection, "file_chunks", chunk)


def read_file(connection: Connection, hash: str) -> bytes:
    sql = "SELECT data, size FROM file_chunks WHERE hash = ? ORDER BY part"
    return b"".join(_decompress(*row) for row in connection.execute(sql, [hash]).fetchall())


def write_array(connection: Connection, hash: str, layer: str, values: np.ndarray) -> None:
    for first_row in range(0, values.shape[0], _CHUNK):
        band = list(_encode(values[first_row : first_row + _CHUNK], hash, layer, first_row))
        if band:
            connection.from_arrow(pa.Table.from_pylist(band)).insert_into("array_chunks")


def read_array(
    connection: Connection, hash: str, layer: str, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The values at ascending `rows` and any `columns`, from only the chunks that hold them."""
    result = np.full((rows.size, columns.size), np.nan)
    if not result.size:
        return result
    cursor = connection.execute(
        """SELECT first_row, first_column, rows, columns, item_size, data FROM array_chunks
        WHERE hash = ? AND layer = ? AND first_row BETWEEN ? AND ? AND first_column IN ?""",
        [
            hash,
            layer,
            int(rows[0]) // _CHUNK * _CHUNK,
            int(rows[-1]),
            np.unique(columns // _CHUNK * _CHUNK).tolist(),
        ],
    )
    filled = 0
    while chunk := cursor.fetchone():
        row, column, height, width, size, data = chunk
        planes = np.frombuffer(_decompress(data, height * width * size), np.uint8).reshape(size, -1)
        block = np.stack(list(planes), axis=1).view(f"<f{size}").reshape(height, width)
        i = np.flatnonzero((rows >= row) & (rows < row + height))
        j = np.flatnonzero((columns >= column) & (columns < column + width))
        part = block[_as_slice(rows[i] - row)][:, _as_slice(columns[j] - column)]
        result[i[0] : i[-1] + 1, _as_slice(j)] = part
        filled += i.size * j.size
    if filled != result.size:
        raise StoreError(f"Part of the layer {layer} of product {hash[:12]} is missing.")
    return result


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Indices as a slice, which is much faster, if they are consecutive."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _encode(band: np.ndarray, hash: str, layer: str, first_row: int) -> Iterator[SqlRow]:
    """The rows of `array_chunks` for a band. Single precision is used where it loses nothing."""
    for first_column in range(0, band.shape[1], _CHUNK):
        block = np.ascontiguousarray(band[:, first_column : first_column + _CHUNK], "<f8")
        with np.errstate(over="ignore"):
            single = block.astype("<f4")
        if np.array_equal(single, block, equal_nan=True):
            block = single
        planes = block.view(np.uint8).reshape(-1, block.itemsize).T
        yield {
            "hash": hash,
            "layer": layer,
            "first_row": first_row,
            "first_column": first_column,
            "rows": block.shape[0],
            "columns": block.shape[1],
            "item_size": block.itemsize,
            "data": _compress(planes.tobytes()),
        }


def _compress(data: bytes | memoryview) -> bytes:
    return pa.compress(data, "zstd", asbytes=True)


def _decompress(data: bytes, size: int) -> bytes:
    try:
        return pa.decompress(data, size, "zstd", asbytes=True)
    except (OSError, pa.ArrowException) as error:
        raise StoreError(f"Stored data is damaged ({error}). Restore it from a backup.") from None
