"""A database as a folder of Parquet files, a file per table."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from gravdb.errors import InputError
from gravdb.store import migrations, names
from gravdb.store.connection import Connection, connect, fetch, quoted

_ROWS_PER_BATCH = {"file_chunks": 8, "array_chunks": 256}


def dump(path: Path, folder: Path) -> None:
    """Write every table into a new folder, which appears whole or not at all."""
    with _draft_of(folder) as draft, connect(path) as connection:
        _dump(connection, draft)


def load(path: Path, folder: Path) -> None:
    """Make a new database from a dump."""
    if not (folder / "migrations.parquet").is_file():
        raise InputError(f"{folder} is not a dump of gravdb: it has no migrations.parquet.")
    with _draft_of(path) as draft:
        try:
            _load(draft, folder)
        except (pa.ArrowException, duckdb.Error, FileNotFoundError) as error:
            raise InputError(f"The dump in {folder} is damaged or incomplete: {error}") from None


def shrink(path: Path) -> None:
    """Rewrite the file without its free space, holding the lock until it is replaced."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch, connect(path, write=True) as old:
        old.execute("CHECKPOINT")
        _dump(old, Path(scratch, "dump"))
        _load(Path(scratch, "new.duckdb"), Path(scratch, "dump"))
        shutil.copymode(path, Path(scratch, "new.duckdb"))
        Path(scratch, "new.duckdb").replace(path.resolve())


@contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    """A temporary path, which is renamed to `target` if all goes well."""
    if target.exists():
        raise InputError(f"{target} exists already. Choose a new name.")
    with tempfile.TemporaryDirectory(dir=target.absolute().parent) as scratch:
        yield Path(scratch, "draft")
        Path(scratch, "draft").rename(target)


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
    version = max(pq.read_table(folder / "migrations.parquet")["number"].to_pylist())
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
        sql = "SELECT hash FROM products WHERE kind IN ('points', 'table') AND freed_in IS NULL"
        for hash in (row["hash"] for row in fetch(connection, sql)):
            connection.register("incoming", pq.read_table(folder / f"product_rows/{hash}.parquet"))
            connection.execute(f"CREATE TABLE product_rows.{quoted(hash)} AS FROM incoming")
        for info in names.versions(connection):
            names.publish_view(connection, info)
        connection.commit()
        migrations.apply(connection, version, max(migrations.scripts()))
