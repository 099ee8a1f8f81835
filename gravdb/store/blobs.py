"""Imported files in the database, as compressed parts."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext

import pyarrow as pa

from gravdb.errors import InputError, StoreError
from gravdb.formats.source import SourceFile, Stream
from gravdb.records import SqlRow
from gravdb.store.connection import Connection, fetch, insert
from gravdb.store.memory import FILE_PART as _FILE_PART
from gravdb.threads import thread_map

Opener = Callable[[], AbstractContextManager[Connection]]
"""What gives a connection for each read of something that is read piece by piece."""

_BYTES_AT_ONCE = 2**25


def sharing(connection: Connection) -> Opener:
    """The `Opener` that gives a connection which is open already."""
    return lambda: nullcontext(connection)


def write_files(connection: Connection, revision: int, files: list[SourceFile]) -> None:
    """Keep the bytes of the files that are not there already, in few statements."""
    if not files:
        return
    sql = "SELECT hash FROM files WHERE hash IN ?"
    known = {row["hash"] for row in fetch(connection, sql, [[file.hash for file in files]])}
    rows: list[SqlRow] = []
    waiting: list[SqlRow] = []
    for file in files:
        if file.hash in known:
            continue
        known.add(file.hash)
        size = 0
        for number, part in enumerate(_parts(file)):
            waiting.append({"hash": file.hash, "part": number, "size": len(part), "data": part})
            size += len(part)
            if len(waiting) * _FILE_PART >= _BYTES_AT_ONCE:
                _write_parts(connection, waiting)
                waiting = []
        rows.append({"hash": file.hash, "revision": revision, "name": file.name, "size": size})
    _write_parts(connection, waiting)
    _insert_all(connection, "files", rows)


def _parts(file: SourceFile) -> Iterator[memoryview]:
    """A file's bytes, which must still be those that were hashed."""
    digest = hashlib.sha256()
    for piece in file.pieces():
        digest.update(piece)
        for start in range(0, len(piece), _FILE_PART):
            yield memoryview(piece)[start : start + _FILE_PART]
    if digest.hexdigest() != file.hash:
        raise file.changed()


def _write_parts(connection: Connection, rows: list[SqlRow]) -> None:
    size = sum(row["size"] for row in rows)
    packed = thread_map(lambda row: row | {"data": compress(row["data"])}, rows, size)
    _insert_all(connection, "file_chunks", packed)


def _insert_all(connection: Connection, table: str, rows: list[SqlRow]) -> None:
    if len(rows) == 1:  # This is quicker than Arrow, and a recipe may import hundreds of files.
        insert(connection, table, rows[0])
    elif rows:
        connection.from_arrow(pa.Table.from_pylist(rows)).insert_into(table)


def stored_file(opened: Opener, name: str, hash: str) -> SourceFile:
    """A file that is fetched piece by piece, and held against its hash, whenever it is read."""

    def pieces() -> Iterator[bytes]:
        digest = hashlib.sha256()
        for piece in _pieces(opened, hash):
            digest.update(piece)
            yield piece
        if digest.hexdigest() != hash:
            raise InputError(f"This database does not hold {name} with the hash {hash}.")

    return SourceFile(name, Stream(pieces, hash))


def _pieces(opened: Opener, hash: str) -> Iterator[bytes]:
    """No connection is open between two pieces."""
    next_parts = f"""SELECT min(part), max(part), max(part) = max(last) FROM (
        SELECT part, max(part) OVER () AS last FROM file_chunks WHERE hash = ? AND part > ?
        QUALIFY sum(size) OVER (ORDER BY part) - size < {_BYTES_AT_ONCE})"""
    sql = "SELECT part, data, size FROM file_chunks WHERE hash = ? AND part BETWEEN ? AND ?"
    last, is_done = -(2**31), False
    while not is_done:
        with opened() as connection:
            [(first, last, is_done)] = connection.execute(next_parts, [hash, last]).fetchall()
            if first is None:
                return
            rows = connection.execute(sql, [hash, first, last]).fetchall()
        yield b"".join(decompress(data, size) for _, data, size in sorted(rows))


def compress(data: bytes | memoryview) -> bytes:
    return pa.compress(data, "zstd", asbytes=True)


def decompress(data: bytes, size: int) -> bytes:
    try:
        return pa.decompress(data, size, "zstd", asbytes=True)
    except (OSError, pa.ArrowException) as error:
        raise StoreError(f"Stored data is damaged ({error}). Restore it from a backup.") from None


def read_file(connection: Connection, hash: str) -> bytes:
    """All the bytes of a stored file."""
    return b"".join(_pieces(sharing(connection), hash))
