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
    cells = {name: [_in_table(row[name]) for row in rows] for name in names}
    for name, texts in cells.items():
        # Textual measures a column only when it is idle. Cells that it draws before stay cut off.
        label = plain(name)
        table.add_column(label, key=name, width=max(text.cell_len for text in (label, *texts)))
    table.add_rows(zip(*cells.values(), strict=True))
    table.move_cursor(row=max(min(cursor, len(rows) - 1), 0))


def _in_table(value: object) -> Text:
    text = plain(value)
    text.truncate(80, overflow="ellipsis")
    text.justify = "right" if isinstance(value, int | float) else "left"
    return text


def literal(text: str) -> str:
    """Text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    """Text as an SQL name."""
    return '"' + name.replace('"', '""') + '"'
