"""The layers of grids and the coefficients of models, as compressed chunks."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from engine.runtime import track
from gravdb import bands
from gravdb.bands import Array, LazyArray, Scratch
from gravdb.errors import StoreError
from gravdb.store.blobs import compress, decompress
from gravdb.store.connection import Connection
from gravdb.store.hashing import hash_array, hash_rows
from gravdb.store.memory import reading_in_bulk
from gravdb.threads import overlapped, thread_map

_CHUNKS_AT_ONCE = 1024
"""The most that are fetched by one query, unless a band has more."""


class Chunk(NamedTuple):
    """The columns of `array_chunks` after the hash and the layer."""

    first_row: int
    first_column: int
    rows: int
    columns: int
    item_size: int
    data: bytes


class Block(NamedTuple):
    """A chunk's values."""

    first_row: int
    first_column: int
    values: np.ndarray


class PackedArray(LazyArray):
    """An array that has been hashed and compressed band by band, and waits for the database."""

    def __init__(self, values: Array, label: str) -> None:
        super().__init__(values.shape, float, self._rows)
        self._scratch = Scratch()
        self._index: dict[int, list[tuple[Chunk, int, int]]] = {}
        """By first row, each chunk without its data, and the offset and size of those."""
        self.stored_size = self.largest_chunk = 0
        digest = hashlib.sha256()
        read = ((rows.start, values[rows]) for rows in track(bands.row_bands(len(values)), label))
        overlapped(read, lambda band: hash_rows(digest, band[1]), lambda band: self._add(*band))
        self.hash = digest.hexdigest()

    def chunks(self, first_row: int, first: int, last: int) -> Iterator[Chunk]:
        """The chunks of a band whose first columns are from `first` to `last`."""
        for chunk, offset, size in self._index[first_row]:
            if first <= chunk.first_column <= last:
                yield chunk._replace(data=self._scratch.get(offset, size))

    def take(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The values at ascending `rows` and any `columns`."""
        chunks = (
            chunk
            for first_row in chunk_starts(rows)
            for first, last in _runs(chunk_starts(columns))
            for chunk in self.chunks(first_row, first, last)
        )
        return assembled(map(decoded, chunks), rows, columns, "an array")

    def _rows(self, start: int, stop: int) -> np.ndarray:
        return self.take(np.arange(start, stop), np.arange(self.shape[1]))

    def _add(self, first_row: int, band: np.ndarray) -> None:
        self._index[first_row] = []
        for chunk in map(_encode, _blocks(band, first_row)):
            offset, size = self._scratch.put(chunk.data), len(chunk.data)
            self._index[first_row].append((chunk._replace(data=b""), offset, size))
            self.stored_size += size
            self.largest_chunk = max(self.largest_chunk, size)


def gathered(values: Array, label: str) -> np.ndarray:
    """An operation's layer, read once: in memory if it is small, and otherwise packed.

    A packed one passes for an array in the `Grid` that the operation returns, and nowhere else.
    """
    if isinstance(values, np.ndarray) or values.size <= bands.MOST_HELD:
        return values[:]
    bands.require_band(values.shape, "This grid")
    return cast(np.ndarray, PackedArray(values, label))


def hash_of(values: Array) -> str:
    return values.hash if isinstance(values, PackedArray) else hash_array(values)


def take(values: Array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What `read_array` would give of an array that is not stored yet."""
    if isinstance(values, PackedArray):
        return values.take(rows, columns)
    down, across = _as_slice(rows), _as_slice(columns)
    if isinstance(down, slice) and isinstance(across, slice):
        return np.array(np.asarray(values)[down, across], dtype=float, order="C")
    return np.ascontiguousarray(np.asarray(values)[np.ix_(rows, columns)], dtype=float)


def write_array(
    connection: Connection, hash: str, layer: str, values: Array, like: str | None = None
) -> None:
    """Store a layer. A chunk that the product `like` has too is stored as a reference."""
    for rows in bands.row_bands(len(values)):
        whole_band = rows.start, rows.start, 0, values.shape[1]
        found = list(stored_chunks(connection, like, layer, whole_band)) if like else []
        earlier = {chunk.first_column: chunk for chunk, _ in found}
        owners = {chunk.first_column: owner for chunk, owner in found}
        if isinstance(values, PackedArray):
            chunks = list(values.chunks(rows.start, 0, values.shape[1]))
        else:
            chunks = _encode_changes(values[rows], rows.start, earlier)
        band = []
        for chunk in chunks:
            owner = owners[chunk.first_column] if chunk == earlier.get(chunk.first_column) else None
            stored = chunk._replace(data=b"") if owner else chunk
            band.append({"hash": hash, "layer": layer, **stored._asdict(), "same_as": owner})
        if band:
            connection.from_arrow(pa.Table.from_pylist(band)).insert_into("array_chunks")


def remove_arrays(connection: Connection, hashes: list[str]) -> None:
    """Delete the layers of these products. Others get the chunks that they refer to."""
    connection.execute(
        """UPDATE array_chunks c SET data = o.data, same_as = NULL FROM array_chunks o
        WHERE c.same_as IN $1 AND c.hash NOT IN $1 AND o.hash = c.same_as
        AND (o.layer, o.first_row, o.first_column) = (c.layer, c.first_row, c.first_column)""",
        [hashes],
    )
    connection.execute("DELETE FROM array_chunks WHERE hash IN ?", [hashes])


def stored_chunks(
    connection: Connection, hash: str, layer: str, ranges: tuple[int, ...]
) -> Iterator[tuple[Chunk, str]]:
    """The chunks in ranges of first rows and first columns, with the product that has the data."""
    # Under any other condition than a range, DuckDB would read the data of all chunks.
    sql = f"""SELECT same_as, {", ".join(Chunk._fields)} FROM array_chunks
    WHERE hash = ? AND layer = ? AND first_row BETWEEN ? AND ? AND first_column BETWEEN ? AND ?"""
    elsewhere: dict[str, set[tuple[int, int]]] = {}
    for owner, *fields in connection.execute(sql, [hash, layer, *ranges]).fetchall():
        if owner is None:
            yield Chunk(*fields), hash
        else:
            elsewhere.setdefault(owner, set()).add((fields[0], fields[1]))
    for owner, places in elsewhere.items():
        for _, *fields in connection.execute(sql, [owner, layer, *ranges]).fetchall():
            if (fields[0], fields[1]) in places:
                yield Chunk(*fields), owner


def read_array(
    connection: Connection, hash: str, layer: str, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The values at ascending `rows` and any `columns`, from only the chunks that hold them."""
    first_rows, first_columns = chunk_starts(rows), chunk_starts(columns)
    bands_at_once = max(_CHUNKS_AT_ONCE // max(len(first_columns), 1), 1)

    def chunks() -> Iterator[Chunk]:
        for across in _runs(first_rows, bands_at_once):
            for along in _runs(first_columns):
                for chunk, _ in stored_chunks(connection, hash, layer, (*across, *along)):
                    yield chunk

    with reading_in_bulk(connection, len(first_rows) * len(first_columns) > _CHUNKS_AT_ONCE):
        return assembled(
            map(decoded, chunks()), rows, columns, f"the layer {layer} of product {hash[:12]}"
        )


def lazy_array(shape: tuple[int, int], read: Callable[..., np.ndarray]) -> LazyArray:
    """The array of which `read(rows, columns)` gives the values at those indices."""
    whole_rows = partial(read, columns=np.arange(shape[1]))
    return LazyArray(shape, float, lambda start, stop: whole_rows(np.arange(start, stop)))


def chunk_starts(indices: np.ndarray) -> list[int]:
    return (np.unique(indices // bands.ROWS) * bands.ROWS).tolist()


def _runs(starts: list[int], longest: float = np.inf) -> list[tuple[int, int]]:
    """The first and the last start of each run of at most `longest` adjacent chunks."""
    runs: list[tuple[int, int]] = []
    for start in starts:
        if (
            runs
            and start - runs[-1][1] == bands.ROWS
            and start - runs[-1][0] < longest * bands.ROWS
        ):
            runs[-1] = runs[-1][0], start
        else:
            runs.append((start, start))
    return runs


def decoded(chunk: Chunk) -> Block:
    row, column, height, width, size, data = chunk
    planes = np.frombuffer(decompress(data, height * width * size), np.uint8).reshape(size, -1)
    values = np.stack(list(planes), axis=1).view(f"<f{size}").reshape(height, width)
    return Block(row, column, values)


def assembled(
    blocks: Iterable[Block], rows: np.ndarray, columns: np.ndarray, what: str
) -> np.ndarray:
    """The values at ascending `rows` and any `columns`. `what` names them, if some are missing."""
    result, filled = np.full((rows.size, columns.size), np.nan), 0
    order = np.argsort(columns, kind="stable")
    ascending = columns[order]
    for row, column, values in blocks:
        i = slice(*np.searchsorted(rows, (row, row + values.shape[0])))
        j = slice(*np.searchsorted(ascending, (column, column + values.shape[1])))
        part = values[_as_slice(rows[i] - row)][:, _as_slice(ascending[j] - column)]
        result[i, _as_slice(order[j])] = part
        filled += part.size
    if filled != result.size:
        raise StoreError(f"Part of {what} is missing.")
    return result


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Indices as a slice, which is much faster, if they are consecutive."""
    if indices.size and (indices[1:] - indices[:-1] == 1).all():
        return slice(indices[0], indices[-1] + 1)
    return indices


def _blocks(band: np.ndarray, first_row: int) -> list[Block]:
    starts = range(0, band.shape[1], bands.ROWS)
    return [Block(first_row, start, band[:, start : start + bands.ROWS]) for start in starts]


def _encode_changes(band: np.ndarray, first_row: int, earlier: dict[int, Chunk]) -> list[Chunk]:
    """The chunks of a band. An `earlier` one at a first column is kept if it has the same bits.

    Decompressing it to see that is faster than compressing.
    """

    def chunk_of(block: Block) -> Chunk:
        old = earlier.get(block.first_column)
        if old and (old.rows, old.columns) == block.values.shape:
            with suppress(StoreError):  # A damaged chunk must not stop its replacement.
                was, now = (np.asarray(x.values, float).view("u8") for x in (decoded(old), block))
                if np.array_equal(was, now):
                    return old
        return _encode(block)

    return thread_map(chunk_of, _blocks(band, first_row), 2 * band.nbytes)  # In, and out again.


def _encode(block: Block) -> Chunk:
    """Single precision is used where it loses nothing."""
    first_row, first_column, values = block
    place = first_row, first_column, values.shape[0], values.shape[1]
    if np.isnan(values[0, 0]) and np.isnan(values).all():
        return Chunk(*place, 4, _unknown(values.size))
    with np.errstate(over="ignore"):
        single = np.ascontiguousarray(values, "<f4")
    if values.dtype == single.dtype or np.array_equal(single, values, equal_nan=True):
        return Chunk(*place, 4, _compress_planes(single))
    return Chunk(*place, 8, _compress_planes(np.ascontiguousarray(values, "<f8")))


@cache
def _unknown(count: int) -> bytes:
    """The data of a chunk of so many nodes without a value, as at sea between a mosaic's tiles."""
    return _compress_planes(np.full(count, np.nan, "<f4"))


def _compress_planes(block: np.ndarray) -> bytes:
    planes = block.view(np.uint8).reshape(-1, block.itemsize).T
    return compress(np.ascontiguousarray(planes).data.cast("B"))
