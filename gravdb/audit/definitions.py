"""Checking that the file defines what the migrations do: nothing more, less or different.

A changed view or macro, or a table in front of one of ours, alters answers and leaves every row
as it was. A macro can stand in front of any function too, so this calls only `system` functions.
"""

import re
from collections.abc import Iterator

import duckdb

from gravdb.store import migrations, names
from gravdb.store.connection import Connection, fetch, quoted
from gravdb.store.names import ProductInfo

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
    for info in names.versions(connection, old=True):
        if "rows" in info.layout and not info.freed:
            key = "table", "product_rows", info.hash
            wanted[key] = found[key] if _PLAIN_TABLE.fullmatch(found.get(key, "")) else ""
    newest = [info for info in names.versions(connection) if "rows" in info.layout]
    yield from _differences(wanted | _views(newest), found)


def _views(products: list[ProductInfo]) -> Definitions:
    """The definitions that the store gives to the views of these products."""
    with duckdb.connect() as reference:
        reference.execute("CREATE SCHEMA product; CREATE SCHEMA product_rows")
        for info in products:
            reference.execute(
                f"CREATE TABLE IF NOT EXISTS product_rows.{quoted(info.hash)} (x INT)"
            )
            names.publish_view(reference, info)
        return _definitions(reference, ("view",))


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
            found[key] = found.get(key, "") + _in_order(" ".join(map(str, parts)))
    return found


def _in_order(sql: str) -> str:
    """DuckDB writes the columns of an EXCLUDE in any order."""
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
