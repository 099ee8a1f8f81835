"""Holding DuckDB's own memory down while gigabytes of chunks pass through it.

Left alone, it keeps every block that it has read and every row of an open transaction, up to 80% of
the machine's memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import duckdb

from gravdb.store.connection import Connection, scalar

FILE_PART = 2**17
"""The bytes in a part of a file. A commit holds `_VECTOR` parts at once, so they are small."""
_VECTOR = 2048
_BULK = 2**26
"""The fewest bytes for which a transaction gets the settings for bulk."""
_READING_LIMIT = 2**29
_WRITING_LIMIT = 2**30
_UNITS = {"bytes": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40, "PiB": 2**50}


@contextmanager
def reading_in_bulk(connection: Connection, is_bulk: bool = True) -> Iterator[None]:
    """Let DuckDB forget the chunks that have been read."""
    with _settings(connection, _limited(connection, _READING_LIMIT) if is_bulk else {}):
        yield


@contextmanager
def writing_in_bulk(connection: Connection, size: int, largest_chunk: int) -> Iterator[None]:
    """Surround a transaction of about `size` bytes, its commit included.

    What passes the limit waits in DuckDB's folder beside the database. The commit is a checkpoint,
    which is as atomic as the write-ahead log and writes everything once instead of twice.
    """
    settings = {}
    if size >= _BULK:
        # The checkpoint may join new rows to the larger parts that earlier releases wrote.
        sql = "SELECT coalesce(sum(size), 0) FROM file_chunks WHERE size > ?"
        at_once = max(_VECTOR * largest_chunk, scalar(connection, sql, [FILE_PART]))
        settings = _limited(connection, max(_WRITING_LIMIT, 2 * at_once))
        settings |= {"checkpoint_threshold": "0B", "auto_checkpoint_skip_wal_threshold": "0"}
    with _settings(connection, settings):
        yield


def _limited(connection: Connection, size: int) -> dict[str, str]:
    """The setting for a limit on memory, unless there is a lower one."""
    number, unit = _setting(connection, "memory_limit").split()
    return {"memory_limit": f"{size}B"} if size < float(number) * _UNITS[unit] else {}


def _setting(connection: Connection, name: str) -> str:
    return str(scalar(connection, f"SELECT current_setting('{name}')"))


@contextmanager
def _settings(connection: Connection, settings: dict[str, str]) -> Iterator[None]:
    before = {name: _setting(connection, name) for name in settings}
    try:
        for name, value in settings.items():
            connection.execute(f"SET {name} = '{value}'")
        yield
    finally:
        with suppress(duckdb.Error):  # After a failure, the connection is about to be closed.
            for name, value in before.items():
                connection.execute(f"SET {name} = '{value}'")
