"""Dumping a database, which cannot be done without its restricted surveys."""

from pathlib import Path

from engine.runtime import warn
from gravdb.audit.restricted import Restriction
from gravdb.reader import Reader
from gravdb.store import archive
from gravdb.store.connection import connect


def dump(db: Reader, folder: Path, include_restricted: bool | None) -> None:
    with connect(db.path) as connection:
        restriction = Restriction(connection, bool(include_restricted))
    if include_restricted is False:
        restriction.require_none("A dump")
    archive.dump(db.path, folder, owner_only=bool(restriction.surveys))
    if restriction.surveys:
        warn(
            f"{folder} holds restricted surveys ({', '.join(restriction.surveys)}), so only you "
            "can read it. include_restricted=True gives it the database's permissions."
        )
