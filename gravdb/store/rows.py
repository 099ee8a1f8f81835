"""The rows of points and tables: whole in a table, or as the changes to an earlier version's."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

from engine.runtime import track
from gravdb.store.attaching import literal
from gravdb.store.connection import Connection, insert, quoted, scalar

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

ROWS_PER_BATCH = 2**17
_ROWS_AT_ONCE = 2**20
"""The most that one statement writes."""
_SHARE_OF_ROWS, _FEW_ROWS = 0.1, 500
"""The changes may be this share of the rows, or this many. A table takes 256 kB at the least."""
_OWN_COLUMNS = {"rowid", "_base_row", "_position"}
_TABLE = re.compile(r'\bproduct_rows\."([0-9a-f]{64})"')


class Rows(Protocol):
    """An Arrow table, or rows that are too many to hold and are read as one is."""

    @property
    def schema(self) -> pa.Schema: ...

    @property
    def num_rows(self) -> int: ...

    def slice(self, offset: int, length: int) -> pa.Table: ...


def query(connection: Connection, hash: str) -> str:
    """SQL that can follow FROM, for a product's rows in their order."""
    base = base_of(connection, hash)
    if base is None:
        return _table(hash)
    changes = f"row_changes WHERE hash = {literal(hash)}"
    return f"""(SELECT * EXCLUDE (_base_row, _position) FROM (
        SELECT *, rowid AS _base_row, NULL AS _position FROM {_table(base)}
        WHERE rowid NOT IN (SELECT base_row FROM main.{changes} AND position IS NULL)
        UNION ALL SELECT {_typed_cells(connection, base)}, base_row, position
        FROM main.{changes} AND position IS NOT NULL
    ) ORDER BY _base_row, _position NULLS LAST)"""


def with_shared_rows(connection: Connection, sql: str) -> str:
    """A user's query, in which product_rows."HASH" works for a product that has no table too."""
    return _TABLE.sub(lambda match: query(connection, match[1]), sql)


def base_of(connection: Connection, hash: str) -> str | None:
    """The product whose table this one shares, if it does."""
    return scalar(connection, "SELECT base FROM shared_rows WHERE hash = ?", [hash])


def with_own_table(connection: Connection) -> list[str]:
    """The hashes of the products that must have a table in product_rows."""
    sql = """SELECT hash FROM products WHERE kind IN ('points', 'table') AND freed_in IS NULL
    AND hash NOT IN (SELECT hash FROM shared_rows)"""
    return [hash for (hash,) in connection.execute(sql).fetchall()]


def read(connection: Connection, hash: str) -> pa.Table:
    """What `query` gives, but without sorting."""
    return batches(connection, hash).read_all()


def batches(
    connection: Connection, hash: str, names: Sequence[str] | None = None
) -> pa.RecordBatchReader:
    """What `read` gives, or only the named columns, in batches of about `ROWS_PER_BATCH`."""
    import pyarrow as pa

    base = base_of(connection, hash)
    columns = "*" if names is None else ", ".join(map(quoted, names))
    table = connection.sql(f"SELECT {columns} FROM {_table(base or hash)}")
    if base is None:
        return table.to_arrow_reader(ROWS_PER_BATCH)
    changes = f"FROM row_changes WHERE hash = {literal(hash)} AND position"
    left_out = connection.sql(f"SELECT base_row {changes} IS NULL").fetchnumpy()["base_row"]
    added = f"{changes} IS NOT NULL ORDER BY base_row, position"
    before = connection.sql(f"SELECT base_row {added}").fetchnumpy()["base_row"]
    new = connection.sql(f"SELECT {_typed_cells(connection, base)} {added}").to_arrow_table()
    old = table.to_arrow_reader(ROWS_PER_BATCH)
    changed = _with_changes(old, left_out, new.select(old.schema.names), before)
    return pa.RecordBatchReader.from_batches(old.schema, changed)


def _with_changes(
    old: pa.RecordBatchReader, left_out: np.ndarray, new: pa.Table, before: np.ndarray
) -> Iterator[pa.RecordBatch]:
    """The old rows but those left out, with each new one put in before the old one given."""
    import numpy as np
    import pyarrow as pa

    start = 0
    for batch in old:
        stop = start + len(batch)
        gone = left_out[(start <= left_out) & (left_out < stop)] - start
        first, last = np.searchsorted(before, (start, stop))
        if gone.size or first < last:
            kept = np.delete(np.arange(len(batch)), gone)
            places = np.searchsorted(kept, before[first:last] - start)
            order = np.insert(kept, places, len(batch) + np.arange(last - first))
            both = pa.concat_tables([pa.table(batch), new[first:last]])
            yield from both.take(order).to_batches()
        else:
            yield batch
        start = stop
    yield from new[np.searchsorted(before, start) :].to_batches()


def write(connection: Connection, hash: str, rows: Rows, like: str | None = None) -> None:
    """Store rows. They share the table of the product `like`, if they differ little from it."""
    base = like and (base_of(connection, like) or like)
    if base and _write_changes(connection, hash, rows, base):
        if _reads_back(connection, hash, rows):
            return
        remove(connection, hash)  # Rows were matched by a short hash, which can mislead.
    for start, part in _parts(rows):
        incoming = connection.from_arrow(part)  # `register` would hold it until the commit.
        if start:
            incoming.insert_into(_table(hash))
        else:
            incoming.create(_table(hash))


def _parts(rows: Rows) -> Iterator[tuple[int, pa.Table]]:
    """At least one slice of the rows, each with the number of its first row."""
    starts = range(0, max(rows.num_rows, 1), _ROWS_AT_ONCE)
    for start in track(starts, "Storing rows") if len(starts) > 1 else starts:
        yield start, rows.slice(start, _ROWS_AT_ONCE)


def _reads_back(connection: Connection, hash: str, rows: Rows) -> bool:
    """Whether the stored rows are these, bit for bit."""
    import pyarrow as pa

    def bits(column: pa.ChunkedArray) -> pa.Array:
        values = column.combine_chunks()
        return values.view(pa.int64()) if values.type == pa.float64() else values

    start = 0
    for batch in batches(connection, hash):
        stored, given = pa.table(batch).cast(rows.schema), rows.slice(start, len(batch))
        pairs = zip(stored.columns, given.columns, strict=True)
        if not all(bits(one).equals(bits(other)) for one, other in pairs):
            return False
        start += len(batch)
    return start == rows.num_rows


def remove(connection: Connection, hash: str) -> None:
    """Delete a product's rows. No other product may share them."""
    connection.execute(f"DROP TABLE IF EXISTS {_table(hash)}")
    for table in ("shared_rows", "row_changes"):
        connection.execute(f"DELETE FROM {table} WHERE hash = ?", [hash])


def _write_changes(connection: Connection, hash: str, rows: Rows, base: str) -> bool:
    """Store how the rows differ from a base, unless they differ too much."""
    import numpy as np
    import pyarrow as pa

    old, new = (
        connection.sql(f"FROM {_table(base)}"),
        connection.from_arrow(rows.schema.empty_table()),
    )
    is_alike = old.columns == new.columns and old.types == new.types
    if not is_alike or _OWN_COLUMNS & {name.lower() for name in new.columns}:
        return False
    row_hash = f"hash({', '.join(map(quoted, new.columns))}) AS h"
    old_hashes = old.project(row_hash).fetchnumpy()["h"]
    parts = (connection.from_arrow(part) for _, part in _parts(rows))
    new_hashes = np.concatenate([part.project(row_hash).fetchnumpy()["h"] for part in parts])
    match = _matches(old_hashes, new_hashes)
    added = np.flatnonzero(match < 0)
    left_out = np.delete(np.arange(old_hashes.size), match[match >= 0])
    if max(added.size, left_out.size) > max(_SHARE_OF_ROWS * match.size, _FEW_ROWS):
        return False
    before = np.maximum.accumulate(match)[added] + 1
    connection.register("added", _taken(rows, added))
    connection.register("places", pa.table({"base_row": before, "position": added}))
    connection.register("left_out", pa.table({"base_row": left_out}))
    cells = ", ".join(f"{quoted(name)}::VARCHAR" for name in new.columns)
    connection.execute(
        f"""INSERT INTO row_changes SELECT $1, base_row, NULL, NULL FROM left_out
        UNION ALL SELECT $1, * FROM places POSITIONAL JOIN (SELECT [{cells}] FROM added)""",
        [hash],
    )
    for name in ("added", "places", "left_out"):
        connection.unregister(name)
    insert(connection, "shared_rows", {"hash": hash, "base": base})
    return True


def _taken(rows: Rows, numbers: np.ndarray) -> pa.Table:
    """The rows with these rising numbers. Only the batches that hold some are read."""
    import numpy as np
    import pyarrow as pa

    batch, within = np.divmod(numbers, ROWS_PER_BATCH)
    found = [
        rows.slice(each * ROWS_PER_BATCH, ROWS_PER_BATCH).take(within[batch == each])
        for each in np.unique(batch).tolist()
    ]
    return pa.concat_tables([rows.schema.empty_table(), *found])


def _matches(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each new row's hash, an old row that has it, or -1. The matches are in rising order."""
    import numpy as np
    import pandas as pd

    def told_apart(hashes: np.ndarray) -> pd.Index:
        index = pd.Index(hashes)
        if index.is_unique:
            return index
        return pd.Index(hashes + index.to_series().groupby(hashes).cumcount().to_numpy("u8"))

    if old.size == new.size and np.count_nonzero(old != new) <= _FEW_ROWS:  # Edits move no row.
        return np.where(old == new, np.arange(new.size), -1)
    known = told_apart(old)
    if not known.is_unique or not new.size:
        return np.full(new.size, -1)
    match = known.get_indexer(told_apart(new))
    earlier = np.concatenate([[-1], np.maximum.accumulate(match)[:-1]])
    return np.where(match > earlier, match, -1)


def _typed_cells(connection: Connection, base: str) -> str:
    table = connection.sql(f"FROM {_table(base)}")
    columns = enumerate(zip(table.columns, table.types, strict=True), start=1)
    return ", ".join(f"cells[{i}]::{kind} AS {quoted(name)}" for i, (name, kind) in columns)


def _table(hash: str) -> str:
    return f"product_rows.{quoted(hash)}"
