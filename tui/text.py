"""Values as text that is never markup and cannot steer the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.table import Table
from rich.text import Text
from textual.widgets import DataTable

from gravdb.display import cell


def plain(value: Any, style: str = "") -> Text:
    return Text(cell(value), style)


def fields(values: Mapping[str, Any]) -> Table:
    """Names beside values, leaving out the empty ones."""
    table = Table.grid(padding=(0, 1))
    table.add_column(style="bold", overflow="fold")
    table.add_column(overflow="fold")
    for name, value in values.items():
        if value in (None, "", [], {}):
            continue
        if isinstance(value, list) and isinstance(value[0], dict):
            table.add_row(plain(name), Text("\n".join(map(cell, value))))
        else:
            table.add_row(plain(name), plain(value))
    return table


def fill(
    table: DataTable, rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()
) -> None:
    """Show rows, keeping the cursor where it was."""
    cursor = table.cursor_row
    table.clear(columns=True)
    names = list(columns)
    if rows and not names:
        names = list(rows[0])
    for name in names:
        table.add_column(plain(name), key=name)
    for row in rows:
        cells = [plain(row[name]) for name in names]
        for name, text in zip(names, cells, strict=True):
            text.truncate(80, overflow="ellipsis")
            text.justify = "right" if isinstance(row[name], int | float) else "left"
        table.add_row(*cells)
    table.move_cursor(row=max(min(cursor, len(rows) - 1), 0))


def literal(text: str) -> str:
    """Text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    """Text as an SQL name."""
    return '"' + name.replace('"', '""') + '"'
