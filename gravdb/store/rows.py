"""The rows of points and tables: whole in a table, or as the changes to an earlier version's."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from gravdb.store.attaching import literal
from gravdb.store.connection import Connection, insert, quoted, scalar
from gravdb.store.hashing import hash_table

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

_SHARE_OF_ROWS, _FEW_ROWS = 0.1, 500
"""The changes may be this share of the rows, or this many. A table takes 256 kB at the least."""
_OWN_COLUMNS = {"rowid", "_base_row", "_position"}
_TABLE = re.compile(r'\bproduct_rows\."([0-9a-f]{64})"')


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
    import numpy as np
    import pyarrow as pa

    base = base_of(connection, hash)
    rows = connection.sql(f"FROM {_table(base or hash)}").to_arrow_table()
    if base is None:
        return rows
    changes = f"FROM row_changes WHERE hash = {literal(hash)} AND position"
    left_out = connection.sql(f"SELECT base_row {changes} IS NULL").fetchnumpy()["base_row"]
    added = f"{changes} IS NOT NULL ORDER BY base_row, position"
    before = connection.sql(f"SELECT base_row {added}").fetchnumpy()["base_row"]
    new = connection.sql(f"SELECT {_typed_cells(connection, base)} {added}").to_arrow_table()
    kept = np.delete(np.arange(len(rows)), left_out)
    order = np.insert(kept, np.searchsorted(kept, before), len(rows) + np.arange(len(new)))
    return pa.concat_tables([rows, new]).take(order)


def batches(connection: Connection, hash: str, size: int) -> pa.RecordBatchReader:
    """What `read` gives, in batches of up to `size` rows."""
    if base_of(connection, hash):
        return read(connection, hash).to_reader(size)
    return connection.sql(f"FROM {_table(hash)}").to_arrow_reader(size)


def write(connection: Connection, hash: str, rows: pa.Table, like: str | None = None) -> None:
    """Store rows. They share the table of the product `like`, if they differ little from it."""
    base = like and (base_of(connection, like) or like)
    if base and _write_changes(connection, hash, rows, base):
        if hash_table(read(connection, hash)) == hash_table(rows):
            return
        remove(connection, hash)  # Rows were matched by a short hash, which can mislead.
    connection.register("incoming", rows)
    connection.execute(f"CREATE TABLE {_table(hash)} AS FROM incoming")
    connection.unregister("incoming")


def remove(connection: Connection, hash: str) -> None:
    """Delete a product's rows. No other product may share them."""
    connection.execute(f"DROP TABLE IF EXISTS {_table(hash)}")
    for table in ("shared_rows", "row_changes"):
        connection.execute(f"DELETE FROM {table} WHERE hash = ?", [hash])


def _write_changes(connection: Connection, hash: str, rows: pa.Table, base: str) -> bool:
    """Store how the rows differ from a base, unless they differ too much."""
    import numpy as np
    import pyarrow as pa

    old, new = connection.sql(f"FROM {_table(base)}"), connection.from_arrow(rows)
    is_alike = old.columns == new.columns and old.types == new.types
    if not is_alike or _OWN_COLUMNS & {name.lower() for name in new.columns}:
        return False
    row_hash = f"hash({', '.join(map(quoted, new.columns))}) AS h"
    old_hashes, new_hashes = (each.project(row_hash).fetchnumpy()["h"] for each in (old, new))
    match = _matches(old_hashes, new_hashes)
    added = np.flatnonzero(match < 0)
    left_out = np.delete(np.arange(old_hashes.size), match[match >= 0])
    if max(added.size, left_out.size) > max(_SHARE_OF_ROWS * match.size, _FEW_ROWS):
        return False
    before = np.maximum.accumulate(match)[added] + 1
    connection.register("added", rows.take(added))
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


def _matches(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each new row's hash, an old row that has it, or -1. The matches are in rising order."""
    import numpy as np
    import pandas as pd

    def told_apart(hashes: np.ndarray) -> pd.Index:
        index = pd.Index(hashes)
        if index.is_unique:
            return index
        return pd.Index(hashes + index.to_series().groupby(hashes).cumcount().to_numpy("u8"))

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
