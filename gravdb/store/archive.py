"""A database as a folder of Parquet files, a file per table."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from gravdb.errors import InputError, StoreError
from gravdb.files import draft_of
from gravdb.store import migrations, names
from gravdb.store.connection import Connection, connect, fetch, quoted
from gravdb.store.memory import reading_in_bulk, writing_in_bulk
from gravdb.store.rows import with_own_table

_CHUNK_SIZES = {"file_chunks": "size", "array_chunks": "rows * columns * item_size"}
"""The tables of chunks, each with the bytes of a row before compression."""
_BYTES_PER_BATCH = 2**25
_BATCHES_PER_COMMIT = 8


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
            rows, file = (
                connection.sql(f"FROM {schema}.{quoted(table)}"),
                place / f"{table}.parquet",
            )
            if table in _CHUNK_SIZES:
                _dump_chunks(connection, table, file)
                continue
            reader = rows.to_arrow_reader(2**17)
            with pq.ParquetWriter(file, reader.schema) as writer:
                for batch in reader:
                    writer.write_batch(batch)


def _dump_chunks(connection: Connection, table: str, file: Path) -> None:
    """A plain scan would fetch thousands of chunks at once, so ranges of rows are asked for."""
    ranges = connection.execute(
        f"""SELECT min(place), max(place) FROM (
            SELECT rowid AS place, sum({_CHUNK_SIZES[table]}) OVER (ORDER BY rowid) AS total
            FROM {table})
        GROUP BY total // {_BYTES_PER_BATCH} ORDER BY 1"""
    ).fetchall()
    schema = connection.sql(f"FROM {table} LIMIT 0").to_arrow_table().schema
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with pq.ParquetWriter(file, schema, **plain) as writer, reading_in_bulk(connection):
        for first, last in ranges:
            sql = f"FROM {table} WHERE rowid BETWEEN {first} AND {last}"
            writer.write_table(connection.sql(sql).to_arrow_table())


def _batches(folder: Path, table: str) -> Iterator[pa.Table]:
    """A dumped table's rows. Chunks come in the groups in which they were written."""
    with pq.ParquetFile(folder / f"{table}.parquet") as file:
        if table in _CHUNK_SIZES:
            yield from map(file.read_row_group, range(file.num_row_groups))
        else:
            yield from (pa.Table.from_batches([batch]) for batch in file.iter_batches(2**20))


def _load_chunks(connection: Connection, folder: Path) -> None:
    """Each transaction is small enough for DuckDB to hold. The database is still a draft."""
    for table in _CHUNK_SIZES:
        batches = _batches(folder, table)
        while batch := list(islice(batches, _BATCHES_PER_COMMIT)):
            rows = pa.concat_tables(batch)
            with writing_in_bulk(connection, rows.nbytes, 0):
                connection.from_arrow(rows).insert_into(table)


def _load(path: Path, folder: Path) -> None:
    applied = pq.read_table(folder / "migrations.parquet").to_pydict().get("number")
    if not applied or not all(isinstance(number, int) and number > 0 for number in applied):
        raise InputError(f"The dump in {folder} is damaged: it does not state its format.")
    version = max(applied)
    if version > max(migrations.scripts()):
        raise InputError(f"{folder} was dumped by a newer gravdb. Upgrade gravdb to load it.")
    with connect(path, write=True) as connection:
        migrations.apply(connection, 0, version)
        _load_chunks(connection, folder)
        connection.begin()
        connection.execute("DELETE FROM migrations")
        for table in _tables(connection, "main"):
            for batch in _batches(folder, table) if table not in _CHUNK_SIZES else ():
                connection.from_arrow(batch).insert_into(table)
        connection.commit()
        migrations.apply(connection, version, max(migrations.scripts()))
        connection.begin()
        for hash in with_own_table(connection):
            connection.register("incoming", pq.read_table(folder / f"product_rows/{hash}.parquet"))
            connection.execute(f"CREATE TABLE product_rows.{quoted(hash)} AS FROM incoming")
        for info in names.versions(connection):
            names.publish_view(connection, info)
        connection.commit()
