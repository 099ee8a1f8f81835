"""DuckDB's write-ahead log: the file beside a database that holds its commits after a crash."""

import os
from pathlib import Path

import duckdb

from gravdb.errors import StoreError

_VERSION_ENTRY = b"\x64\x00\x62\x65\x00"
"""How a log begins. The version's number follows, and then the identifier of its database."""
_END_OF_ENTRY = b"\xff\xff"


def log_of(database: Path) -> Path:
    """Where the log of a database is, if it has one."""
    return Path(f"{os.path.realpath(database)}.wal")


def require_none(database: Path) -> None:
    """Refuse to make a database beside the log of an earlier one, which DuckDB would delete."""
    if log_of(database).exists():
        raise StoreError(
            f"{log_of(database)} is left from an earlier database of that name, and may hold its "
            "last changes. Move it to that database, delete it, or choose another name."
        )


def is_pending(database: Path) -> bool:
    """Whether there is a log to replay. One that names no database is refused."""
    try:
        with log_of(database).open("rb") as file:
            start = file.read(8)
    except (FileNotFoundError, PermissionError):
        return False
    except IsADirectoryError:
        raise foreign(database) from None
    if not _VERSION_ENTRY.startswith(start[:5]) or start[6:] == _END_OF_ENTRY:
        raise foreign(database)
    return bool(start)


def continues_the_chain(connection: duckdb.DuckDBPyConnection) -> bool:
    """Whether the replayed runs follow from the stored ones.

    DuckDB cannot tell a database from its copies, and would replay the log of one in another.
    """
    sql = """SELECT 1 FROM operation_log
    QUALIFY previous_hash <> lag(hash) OVER (ORDER BY run) LIMIT 1"""
    try:
        return not connection.execute(sql).fetchall()
    except (duckdb.CatalogException, duckdb.BinderException):  # It is not a gravdb database.
        return True


def foreign(database: Path) -> StoreError:
    """The error for a log that must not be replayed."""
    return StoreError(
        f"{log_of(database)} is not the write-ahead log of {database} as it is now. It was left by "
        "another database or an earlier copy, or it is damaged. Neither file was touched. Move it "
        "to the database that it belongs to, or out of the way, and try again."
    )
