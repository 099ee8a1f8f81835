"""Checking that the file defines what the migrations do: nothing more, less or different.

A changed view or macro, or a table in front of one of ours, alters answers and leaves every row
as it was. A macro can stand in front of any function too, so this calls only `system` functions.
"""

import re
from collections.abc import Iterator

import duckdb

from gravdb.store import migrations, names, rows
from gravdb.store.connection import Connection, fetch, quoted

Definitions = dict[tuple[str, str, str], str]
"""By kind, schema and name, the text of an object's definition."""

_DEFINED_BY = {
    "schema": ("schemas", "''", "''"),
    "table": ("tables", "table_name", "sql"),
    "view": ("views", "view_name", "sql"),
    "macro": ("functions", "function_name", "parameters, macro_definition"),
    "type": ("types", "type_name", "logical_type"),
    "index": ("indexes", "index_name", "sql"),
    "sequence": ("sequences", "sequence_name", "sql"),
    "trigger": ("triggers", "trigger_name", "sql"),
}
"""For each kind of object, DuckDB's list of them, and the columns with its name and definition."""

_EXCLUDED = re.compile(r"(?<=EXCLUDE \()[\w, ]+(?=\))")
_COLUMN = r"""(?:\w+|"(?:[^"]|"")*") (?:DOUBLE|BIGINT|BOOLEAN|TIMESTAMP|VARCHAR)"""
_PLAIN_TABLE = re.compile(rf"CREATE TABLE [^(]+\({_COLUMN}(?:, {_COLUMN})*\);")


def schema_faults(connection: Connection) -> Iterator[str]:
    """The faults in all but the products' own tables and views."""
    with duckdb.connect() as reference:
        migrations.apply(reference, 0, max(migrations.scripts()))
        wanted = _definitions(reference)
    found = {k: v for k, v in _definitions(connection).items() if not _is_of_products(k)}
    yield from _differences(wanted, found)
    if found == wanted:
        numbers = [row["number"] for row in fetch(connection, "FROM migrations ORDER BY number")]
        if numbers != list(migrations.scripts()):
            yield "Rows of migrations were changed or removed."


def product_faults(connection: Connection) -> Iterator[str]:
    """The faults in the tables that hold products' rows, and in the views that name them."""
    found = {k: v for k, v in _definitions(connection).items() if _is_of_products(k)}
    wanted: Definitions = {}
    for hash in rows.with_own_table(connection):
        key = "table", "product_rows", hash
        wanted[key] = found[key] if _PLAIN_TABLE.fullmatch(found.get(key, "")) else ""
    tables = {key: text for key, text in found.items() if key[0] == "table"}
    if wanted == tables:
        yield from _differences(tables | _views(connection, tables), found)
    else:
        yield from _differences(wanted, tables)


def _views(connection: Connection, tables: Definitions) -> Definitions:
    """The definitions that the store gives to the views of the products in these tables."""
    with duckdb.connect() as reference:
        migrations.apply(reference, 0, max(migrations.scripts()))
        for info in names.versions(connection):
            table = "table", "product_rows", rows.base_of(connection, info.hash) or info.hash
            if table in tables:
                reference.execute(tables[table].replace("TABLE", "TABLE IF NOT EXISTS", 1))
                reference.execute(names.view_definition(connection, info))
        return {k: v for k, v in _definitions(reference, ("view",)).items() if _is_of_products(k)}


def _is_of_products(key: tuple[str, str, str]) -> bool:
    return key[:2] in (("table", "product_rows"), ("view", "product"))


def _definitions(
    connection: Connection, kinds: tuple[str, ...] = tuple(_DEFINED_BY)
) -> Definitions:
    [(database,)] = connection.execute("SELECT system.main.current_database()").fetchall()
    found: Definitions = {}
    for kind in kinds:
        listing, name, definition = _DEFINED_BY[kind]
        ours = "" if kind in ("index", "sequence", "trigger") else "AND NOT internal"
        rows = connection.execute(
            f"""SELECT schema_name, {name}, {definition} FROM system.main.duckdb_{listing}()
            WHERE database_name = ? {ours}""",
            [database],
        )
        for schema, called, *parts in rows.fetchall():  # A macro has a row for each overload.
            key = kind, schema, called
            found[key] = found.get(key, "") + _normalised(" ".join(map(str, parts)))
    return found


def _normalised(sql: str) -> str:
    """DuckDB writes the columns of an EXCLUDE in any order, and has two names for a time."""
    sql = sql.replace(" AS TIMESTAMP_US)", " AS TIMESTAMP)")
    return _EXCLUDED.sub(lambda match: ", ".join(sorted(match[0].split(", "))), sql)


def _differences(wanted: Definitions, found: Definitions) -> Iterator[str]:
    for key in sorted(wanted.keys() | found.keys()):
        kind, schema, name = key
        what = f"The {kind} {schema}.{quoted(name)}" if name else f"The schema {quoted(schema)}"
        if key not in wanted:
            yield f"{what} is not gravdb's, and could stand in front of one that is."
        elif key not in found:
            yield f"{what} was removed."
        elif wanted[key] != found[key]:
            yield f"{what} was redefined."
