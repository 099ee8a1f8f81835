"""Creating a database, and bringing an older one up to this release's format."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import duckdb

from engine.runtime import warn
from gravdb.errors import StoreError
from gravdb.files import draft_of
from gravdb.store import wal
from gravdb.store.connection import (
    MIGRATED_COPIES,
    Connection,
    connect,
    insert,
    now,
    require_usable_name,
    scalar,
)
from gravdb.version import __version__


@cache
def scripts() -> dict[int, Path]:
    """The migrations by number: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "schema" if (package / "schema").is_dir() else package.parent / "schema"
    return {int(path.name[:4]): path for path in sorted(folder.glob("[0-9]*.sql"))}


def create(path: Path) -> None:
    """Make an empty database. It appears whole or not at all."""
    if path.exists():
        raise StoreError(f"{path} exists already. Name another file with --db.")
    with new_database(path) as draft, connect(draft, write=True) as connection:
        apply(connection, 0, max(scripts()))


@contextmanager
def new_database(path: Path, as_private_as: Path | None = None) -> Iterator[Path]:
    """A draft of a database, which takes the place of `path` once all its commits are in it."""
    require_usable_name(path)
    if not path.exists():
        wal.require_none(path)
    try:
        with draft_of(path, as_private_as=as_private_as) as draft:
            try:
                yield draft
                # Closing a connection does not report that the log could not be written back.
                if wal.is_pending(draft):
                    with connect(draft, write=True) as connection:
                        connection.execute("CHECKPOINT")
            except StoreError as error:
                if str(draft) not in str(error):
                    raise
                raise OSError(str(error).rpartition(": ")[2]) from None
    except OSError as error:
        raise StoreError(str(error)) from None


def make_current(path: Path) -> None:
    """Refuse a file that this release cannot use, and migrate an older one after a backup."""
    if not path.is_file():
        raise StoreError(f"There is no database at {path}. Run `gravdb init`, or give --db FILE.")
    if earlier := MIGRATED_COPIES.pop(path, None):
        earlier.unlink(missing_ok=True)
    with connect(path) as connection:
        version = _version(connection, path)
    if version < max(scripts()) and not _is_writable(path):
        _read_through_copy(path, version)
    elif version < max(scripts()):
        copy = path.with_name(f"{path.name}.format-{version}-{now():%Y%m%dT%H%M%S}.bak")
        backup(path, copy)
        with connect(path, write=True) as connection:
            apply(connection, _version(connection, path), max(scripts()))
        warn(f"Migrated {path} to format {max(scripts())}. The old file is kept as {copy}.")


def _is_writable(path: Path) -> bool:
    allowed = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    return allowed and bool(path.stat().st_mode & 0o222)


def _read_through_copy(path: Path, version: int) -> None:
    """Migrate a temporary copy of a read-only file, to be read until this program ends."""
    folder = tempfile.mkdtemp(prefix="gravdb-")
    atexit.register(_remove_copy, folder, os.getpid())
    copy = Path(folder, path.name)
    backup(path, copy)
    with connect(copy, write=True) as connection:
        apply(connection, version, max(scripts()))
    MIGRATED_COPIES[path] = copy
    warn(f"{path} is read-only and has format {version}, so a migrated temporary copy is read.")


def _remove_copy(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # A fork that ends must leave the copy to its parent.
        shutil.rmtree(folder, ignore_errors=True)


def backup(path: Path, target: Path) -> None:
    """Copy the database to a new file while holding its lock."""
    if target.exists():
        raise StoreError(f"{target} exists already. Choose another name for the backup.")
    with new_database(target, as_private_as=path) as draft, connect(path):
        # The log comes first: closing the database's file ends this process's lock on it.
        if wal.is_pending(path):
            shutil.copyfile(wal.log_of(path), wal.log_of(draft))
        shutil.copyfile(path, draft)


def _version(connection: Connection, path: Path) -> int:
    try:
        version = int(scalar(connection, "SELECT max(number) FROM migrations"))
    except (duckdb.CatalogException, duckdb.BinderException, TypeError):
        raise StoreError(f"{path} is a DuckDB file, but not a gravdb database.") from None
    if version > max(scripts()):
        raise StoreError(
            f"{path} has format {version}, from a newer gravdb; this release reads up to "
            f"{max(scripts())}. Upgrade gravdb. The file was not touched."
        )
    return version


def apply(connection: Connection, version: int, target: int) -> None:
    """Take a database from one format to a later one, in one transaction."""
    connection.begin()
    for number, script in scripts().items():
        if version < number <= target:
            connection.execute(script.read_text(encoding="utf-8"))
            row = {"number": number, "applied_at": now(), "release": __version__}
            insert(connection, "migrations", row)
    connection.commit()
