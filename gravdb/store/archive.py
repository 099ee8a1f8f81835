"""A database as a folder of Parquet files, a file per table."""

from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from gravdb.errors import InputError, StoreError
from gravdb.files import draft_of
from gravdb.store import migrations, names
from gravdb.store.connection import Connection, connect, fetch, quoted

_ROWS_PER_BATCH = {"file_chunks": 8, "array_chunks": 256}


def dump(path: Path, folder: Path, *, owner_only: bool = False) -> None:
    """Write every table into a new folder, which appears whole or not at all."""
    _require_new(folder)
    with draft_of(folder, as_private_as=path) as draft, connect(path) as connection:
        _dump(connection, draft)
        if owner_only:
            for part in (draft, *draft.rglob("*")):
                part.chmod(part.stat().st_mode & 0o700)


def load(path: Path, folder: Path) -> None:
    """Make a new database from a dump."""
    if not (folder / "migrations.parquet").is_file():
        raise InputError(f"{folder} is not a dump of gravdb: it has no migrations.parquet.")
    _require_new(path)
    parts = [folder, *folder.rglob("*.parquet")]
    most_private = min(parts, key=lambda part: part.stat().st_mode & 0o044)
    with migrations.new_database(path, as_private_as=most_private) as draft:
        try:
            _load(draft, folder)
        except (pa.ArrowException, duckdb.Error, OSError, UnicodeDecodeError) as error:
            raise InputError(f"The dump in {folder} is damaged or incomplete: {error}") from None


def shrink(path: Path) -> None:
    """Rewrite the file without its free space, holding the lock until it is replaced."""
    try:
        with connect(path, write=True) as old, migrations.new_database(path) as draft:
            old.execute("CHECKPOINT")
            _dump(old, draft.with_name("dump"))
            _load(draft, draft.with_name("dump"))
    except StoreError as error:
        raise StoreError(
            f"The old products were freed, but the file could not be made smaller. {error} "
            "Run `gravdb gc` again when there is room for two copies of the database."
        ) from None


def _require_new(target: Path) -> None:
    if target.exists():
        raise InputError(f"{target} exists already. Choose a new name.")


def _tables(connection: Connection, schema: str) -> list[str]:
    sql = "SELECT table_name FROM duckdb_tables() WHERE schema_name = ? AND NOT temporary"
    return [row["table_name"] for row in fetch(connection, sql, [schema])]


def _dump(connection: Connection, folder: Path) -> None:
    for schema, place in (("main", folder), ("product_rows", folder / "product_rows")):
        place.mkdir()
        for table in _tables(connection, schema):
            rows = connection.sql(f"FROM {schema}.{quoted(table)}")
            reader = rows.to_arrow_reader(_ROWS_PER_BATCH.get(table, 2**17))
            with pq.ParquetWriter(place / f"{table}.parquet", reader.schema) as writer:
                for batch in reader:
                    writer.write_batch(batch)


def _load(path: Path, folder: Path) -> None:
    applied = pq.read_table(folder / "migrations.parquet").to_pydict().get("number")
    if not applied or not all(isinstance(number, int) and number > 0 for number in applied):
        raise InputError(f"The dump in {folder} is damaged: it does not state its format.")
    version = max(applied)
    if version > max(migrations.scripts()):
        raise InputError(f"{folder} was dumped by a newer gravdb. Upgrade gravdb to load it.")
    with connect(path, write=True) as connection:
        migrations.apply(connection, 0, version)
        connection.begin()
        connection.execute("DELETE FROM migrations")
        for table in _tables(connection, "main"):
            file = pq.ParquetFile(folder / f"{table}.parquet")
            for batch in file.iter_batches(_ROWS_PER_BATCH.get(table, 2**20)):
                connection.from_arrow(pa.Table.from_batches([batch])).insert_into(table)
        connection.commit()
        migrations.apply(connection, version, max(migrations.scripts()))
        connection.begin()
        sql = """SELECT hash FROM products WHERE kind IN ('points', 'table') AND freed_in IS NULL
        AND hash NOT IN (SELECT hash FROM shared_rows)"""
        for hash in (row["hash"] for row in fetch(connection, sql)):
            connection.register("incoming", pq.read_table(folder / f"product_rows/{hash}.parquet"))
            connection.execute(f"CREATE TABLE product_rows.{quoted(hash)} AS FROM incoming")
        for info in names.versions(connection):
            names.publish_view(connection, info)
        connection.commit()
