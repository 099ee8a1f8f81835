"""The hash-chained log of operations."""

import getpass
import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any

from gravdb.errors import InputError
from gravdb.records import LogRow, ProductInput, RevisionRow, RunInput, RunOutput
from gravdb.store.connection import Connection, fetch, fetch_as, insert, now
from gravdb.store.hashing import hash_value, plain
from gravdb.version import __version__

GENESIS = "0" * 64
_PACKAGES = ["numpy", "scipy", "numba", "llvmlite", "pandas", "duckdb", "pyproj"]


@dataclass
class Entry:
    """A log row before it has its place in the chain. The schema describes the fields."""

    operation: str
    version: int
    command: str
    parameters: dict[str, Any] = field(default_factory=dict)
    status: str = "ok"
    key: str | None = None
    inputs: list[RunInput] = field(default_factory=list)
    outputs: list[RunOutput] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    started_at: datetime = field(default_factory=now)
    seconds: float = 0.0
    parent: int | None = None
    fingerprint: str | None = None
    packages: dict[str, str] = field(default_factory=dict)
    """The versions of packages that this run used, beyond those that every row records."""

    def finish(self) -> None:
        self.seconds = (now() - self.started_at).total_seconds()


def author() -> str:
    """The author of a run: $GRAVDB_AUTHOR, or else the login name."""
    try:
        return os.environ.get("GRAVDB_AUTHOR") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


@cache
def packages() -> dict[str, str]:
    from importlib.metadata import version

    found = {name: version(name) for name in _PACKAGES}
    return {"gravdb": __version__, "python": platform.python_version(), **found}


def changed_packages(logged: dict[str, str], plugins: dict[str, str]) -> list[str]:
    """In words, the logged packages that results depend on and that now have another version."""
    installed = packages() | plugins
    return [
        f"{name} was {version} and is now {installed[name]}"
        for name, version in logged.items()
        if name in installed and installed[name] != version
    ]


def head(connection: Connection) -> tuple[int, str]:
    """The number and hash of the last row."""
    last = fetch(connection, "SELECT run, hash FROM operation_log ORDER BY run DESC LIMIT 1")
    return (last[0]["run"], last[0]["hash"]) if last else (0, GENESIS)


def rows(connection: Connection, where: str = "true", *parameters: object) -> list[LogRow]:
    """The rows that meet an SQL condition, oldest first."""
    return fetch_as(
        LogRow, connection, f"FROM operation_log WHERE {where} ORDER BY run", parameters
    )


def row_of(connection: Connection, run: int) -> LogRow:
    """The row with a run's number."""
    found = rows(connection, "run = ?", run)
    if not found:
        raise InputError(f"There is no run {run}. `gravdb log` lists the runs.")
    return found[0]


def with_steps(connection: Connection, row: LogRow) -> list[LogRow]:
    """A stored run after its steps, and after theirs."""
    family = {row["run"]: row}
    for each in reversed(rows(connection, "revision = ? AND run < ?", row["revision"], row["run"])):
        if each["parent"] in family:
            family[each["run"]] = each
    return list(reversed(family.values()))


def product_inputs(row: LogRow) -> list[ProductInput]:
    """The inputs of a run that are products, and not files."""
    return [each for each in row["inputs"] if each["kind"] != "file"]


def row_hash(row: Mapping[str, object]) -> str:
    """The hash of a row's filled columns, other than its own hash."""
    return hash_value({k: v for k, v in row.items() if k != "hash" and v is not None})


def append(connection: Connection, entry: Entry, revision: RevisionRow | None = None) -> None:
    """Add a row to the chain, binding it to the row of `revisions` that it belongs to."""
    last, previous = head(connection)
    row = {
        **plain(vars(entry)),
        "run": last + 1,
        "revision": revision["revision"] if revision else None,
        "revision_hash": row_hash(revision) if revision else None,
        "packages": packages() | entry.packages,
        "author": author(),
        "previous_hash": previous,
    }
    insert(connection, "operation_log", {**row, "hash": row_hash(row)})
