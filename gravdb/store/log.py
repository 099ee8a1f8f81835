"""The hash-chained log of operations."""

import getpass
import os
import platform
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any

from gravdb.store.connection import Connection, fetch, insert, now
from gravdb.store.hashing import hash_value, plain
from gravdb.version import __version__

GENESIS = "0" * 64
_PACKAGES = ["numpy", "scipy", "numba", "llvmlite", "pandas", "duckdb", "pyproj", "boule", "choclo"]


@dataclass
class Entry:
    """A log row before it has its place in the chain. The schema describes the fields."""

    operation: str
    version: int
    command: str
    parameters: dict[str, Any] = field(default_factory=dict)
    status: str = "ok"
    key: str | None = None
    inputs: list[dict[str, Any]] = field(default_factory=list)
    outputs: list[dict[str, Any]] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    started_at: datetime = field(default_factory=now)
    seconds: float = 0.0
    parent: int | None = None

    def finish(self) -> None:
        self.seconds = (now() - self.started_at).total_seconds()


def author() -> str:
    """Who is at work: $GRAVDB_AUTHOR, else the login name."""
    try:
        return os.environ.get("GRAVDB_AUTHOR") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


@cache
def packages() -> dict[str, str]:
    from importlib.metadata import version

    found = {name: version(name) for name in _PACKAGES}
    return {"gravdb": __version__, "python": platform.python_version(), **found}


def head(connection: Connection) -> tuple[int, str]:
    """The number and hash of the last row."""
    last = fetch(connection, "SELECT run, hash FROM operation_log ORDER BY run DESC LIMIT 1")
    return (last[0]["run"], last[0]["hash"]) if last else (0, GENESIS)


def row_hash(row: dict[str, Any]) -> str:
    """The hash of a row's filled columns, other than its own hash."""
    return hash_value({k: v for k, v in row.items() if k != "hash" and v is not None})


def append(connection: Connection, entry: Entry, revision: dict[str, Any] | None = None) -> None:
    """Add a row to the chain, binding it to the row of `revisions` that it belongs to."""
    last, previous = head(connection)
    row = {
        **plain(vars(entry)),
        "run": last + 1,
        "revision": revision["revision"] if revision else None,
        "revision_hash": row_hash(revision) if revision else None,
        "packages": packages(),
        "author": author(),
        "previous_hash": previous,
    }
    insert(connection, "operation_log", {**row, "hash": row_hash(row)})
