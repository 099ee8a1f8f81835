"""Imported files in the database, as compressed parts."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext

import pyarrow as pa

from gravdb.errors import InputError, StoreError
from gravdb.formats.source import SourceFile, Stream
from gravdb.store.connection import Connection, insert, scalar
from gravdb.store.memory import FILE_PART as _FILE_PART
from gravdb.threads import thread_map

Opener = Callable[[], AbstractContextManager[Connection]]
"""What gives a connection for each read of something that is read piece by piece."""

_BYTES_AT_ONCE = 2**26


def sharing(connection: Connection) -> Opener:
    """The `Opener` that gives a connection which is open already."""
    return lambda: nullcontext(connection)


def write_file(connection: Connection, revision: int, file: SourceFile) -> None:
    """Keep a file's bytes, unless they are there already."""
    if scalar(connection, "SELECT 1 FROM files WHERE hash = ?", [file.hash]):
        return
    digest, count, size = hashlib.sha256(), 0, 0
    for piece in (memoryview(each) for each in file.pieces()):
        parts = [piece[start : start + _FILE_PART] for start in range(0, len(piece), _FILE_PART)]
        rows = {
            "hash": [file.hash] * len(parts),
            "part": range(count, count + len(parts)),
            "size": list(map(len, parts)),
            "data": thread_map(compress, parts, len(piece)),
        }
        if len(parts) == 1:  # This is quicker than Arrow, and a recipe may hold hundreds of files.
            insert(connection, "file_chunks", {name: value for name, [value] in rows.items()})
        else:
            connection.from_arrow(pa.table(rows)).insert_into("file_chunks")
        digest.update(piece)
        count, size = count + len(parts), size + len(piece)
    if digest.hexdigest() != file.hash:
        raise file.changed()
    row = {"hash": file.hash, "revision": revision, "name": file.name, "size": size}
    insert(connection, "files", row)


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
