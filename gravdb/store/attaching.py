"""Reading a file through an instance of DuckDB that outlives the reading, but holds no lock.

Starting an instance takes 20 ms, and attaching a file to one 2 ms. A command reads many times.
The caller lets one thread in at a time.
"""

import atexit
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import duckdb


@dataclass
class _Instance:
    connection: duckdb.DuckDBPyConnection
    config: dict[str, Any]
    readers: int = 0


_INSTANCES: dict[str, _Instance] = {}
"""By the one file that each may reach."""


def attach(file: str, config: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    """A connection that reads the file. Call `detach` after closing it."""
    if file not in _INSTANCES or _INSTANCES[file].config != config:
        close_idle()
    if file not in _INSTANCES:
        _INSTANCES[file] = _Instance(_start(file, config), config)
    instance = _INSTANCES[file]
    try:
        if not instance.readers:
            options = "TYPE duckdb, READ_ONLY"
            instance.connection.execute(f"ATTACH {literal(file)} AS gravdb ({options})")
        connection = instance.connection.cursor().execute("USE gravdb")
    except BaseException:
        close_idle()
        raise
    instance.readers += 1
    return connection


def detach(file: str) -> None:
    """Release the file's lock, unless an outer call still reads it."""
    instance = _INSTANCES[file]
    instance.readers -= 1
    if not instance.readers:
        try:
            instance.connection.execute("DETACH gravdb")
        except BaseException:
            close_idle()
            raise


def close_idle() -> None:
    """End the instances that nobody reads through, with their threads and locks."""
    for file in [file for file, instance in _INSTANCES.items() if not instance.readers]:
        with suppress(duckdb.Error):
            _INSTANCES.pop(file).connection.close()


def literal(text: str) -> str:
    """Any text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def _start(file: str, config: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    unlocked = config | {"enable_external_access": True, "temp_directory": f"{file}.tmp"}
    connection = duckdb.connect(config=unlocked)
    allowed = ", ".join(literal(file + ending) for ending in ("", ".wal"))
    return connection.execute(
        f"SET allowed_paths = [{allowed}]; SET enable_external_access = false"
    )


atexit.register(close_idle)
