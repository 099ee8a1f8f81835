"""Checking the log's chain, and that all content has the hashes that the chain records."""

from collections.abc import Iterator

import duckdb

from gravdb.audit import definitions
from gravdb.errors import InputError, StoreError
from gravdb.records import LogRow, RevisionRow, VerifyReport
from gravdb.store import blobs, contents, log, names
from gravdb.store.connection import Connection, fetch, fetch_as, scalar
from gravdb.store.memory import FILE_PART, reading_in_bulk
from gravdb.store.transaction import DIGESTED, digests


def verify(connection: Connection, head: str | None = None) -> VerifyReport:
    """The faults found, and the head hash. An earlier `head` must still be in the chain."""
    if faults := list(definitions.schema_faults(connection)):
        faults.append(
            "Nothing else was checked, because no query can be trusted with such definitions."
        )
        return {"ok": False, "runs": 0, "head": "", "faults": faults}
    runs = log.rows(connection)
    faults = [
        *_chain_faults(runs),
        *_revision_faults(connection, runs),
        *_version_faults(connection),
        *_file_faults(connection),
        *_product_faults(connection, runs),
        *definitions.product_faults(connection),
        *_stray_chunks(connection),
    ]
    if head is not None and head.lower() not in [log.GENESIS, *(row["hash"] for row in runs)]:
        faults.append(f"The hash {head} is not in the log: it was rewritten or cut short.")
    return {"ok": not faults, "runs": len(runs), "head": log.head(connection)[1], "faults": faults}


def _chain_faults(runs: list[LogRow]) -> Iterator[str]:
    previous = log.GENESIS
    for row in runs:
        if log.row_hash(row) != row["hash"]:
            yield f"Run {row['run']} in operation_log was changed."
        if row["previous_hash"] != previous:
            yield f"The chain of operation_log breaks before run {row['run']}."
        previous = row["hash"]


def _revision_faults(connection: Connection, runs: list[LogRow]) -> Iterator[str]:
    logged = {row["revision"]: row["revision_hash"] for row in runs if row["revision"]}
    stored = {row["revision"]: row for row in fetch_as(RevisionRow, connection, "FROM revisions")}
    if scalar(connection, "SELECT count(*) FROM revisions") != len(stored):
        yield "A row of revisions stands twice."
    for number in sorted(logged.keys() | stored.keys()):
        if number not in stored or logged.get(number) != log.row_hash(stored[number]):
            yield f"Revision {number} does not agree with operation_log."
            continue
        wanted, found = stored[number]["digests"], digests(connection, number)
        for table in DIGESTED:
            if wanted.get(table) != found.get(table):
                command = stored[number]["command"]
                yield f"Rows of {table} from revision {number} ({command}) were changed or removed."
    for table in DIGESTED:
        sql = f"SELECT count(*) FROM {table} WHERE revision NOT IN (SELECT revision FROM revisions)"
        if count := scalar(connection, sql):
            yield f"{count} rows of {table} belong to no revision."


def _version_faults(connection: Connection) -> Iterator[str]:
    for kind in ("observation", "survey"):
        sql = f"""SELECT {kind}_id AS id FROM {kind}_versions QUALIFY closed_in IS DISTINCT FROM
        lead(revision) OVER (PARTITION BY {kind}_id ORDER BY revision) ORDER BY 1 LIMIT 10"""
        for row in fetch(connection, sql):
            yield f"The versions of {kind} {row['id']} do not follow on from one another."


def _file_faults(connection: Connection) -> Iterator[str]:
    for row in fetch(connection, "FROM files ORDER BY revision"):
        file = blobs.stored_file(blobs.sharing(connection), row["name"], row["hash"])
        try:
            with reading_in_bulk(connection, row["size"] > FILE_PART):
                for _ in file.pieces():  # After the last piece, they are held against the hash.
                    pass
        except (StoreError, InputError):
            yield f"The stored bytes of the source file {row['name']} were changed."


def _product_faults(connection: Connection, runs: list[LogRow]) -> Iterator[str]:
    freed_in = {
        each["hash"]: row["revision"]
        for row in runs
        if row["operation"] == "gc"
        for each in row["summary"].get("freed", [])
    }
    versions = {info.hash: info for info in names.versions(connection, old=True)}
    marks = {row["hash"]: row["freed_in"] for row in fetch(connection, "FROM products")}
    for hash, info in versions.items():
        made_again = info.revision > (freed_in.get(hash) or 0)
        try:
            intact = marks[hash] == (None if made_again else freed_in[hash])
            intact = intact and (info.freed or contents.is_intact(connection, info))
        except (StoreError, InputError, duckdb.Error, ValueError, LookupError, TypeError):
            intact = False
        if not intact:
            yield f"The data of the product {info.reference} was changed or removed."


def _stray_chunks(connection: Connection) -> Iterator[str]:
    owners = {
        "file_chunks": "hash IN (SELECT hash FROM files)",
        "shared_rows": "hash IN (SELECT hash FROM products WHERE freed_in IS NULL)",
        "row_changes": "hash IN (SELECT hash FROM shared_rows)",
        "array_chunks": """(hash, layer) IN (
            SELECT hash, unnest(layout->>'$.layers[*][0]') FROM products WHERE freed_in IS NULL)""",
    }
    for table, owned in owners.items():
        if count := scalar(connection, f"SELECT count(*) FROM {table} WHERE NOT {owned}"):
            yield f"{count} rows of {table} belong to nothing that is stored."
