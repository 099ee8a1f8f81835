"""The log of operations, and free queries."""

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widgets import Input, Static

from gravdb.records import SqlRow
from tui.fetching import fetch
from tui.panes.base import Pane, row_table
from tui.text import fields

_MOST_ROWS = 1000


class Log(Pane[SqlRow]):
    def compose(self) -> ComposeResult:
        yield row_table()
        yield VerticalScroll(Static(classes="detail"))

    def reload(self) -> None:
        sql = f"""SELECT * REPLACE (round(seconds, 1) AS seconds) FROM operation_log
        ORDER BY run DESC LIMIT {_MOST_ROWS}"""
        columns = ["run", "started_at", "operation", "status", "seconds", "author"]
        fetch(self, "rows", lambda: self.db.sql(sql), lambda rows: self.show_rows(rows, columns))

    def highlighted(self, row: SqlRow) -> None:
        keys = "command", "error", "warnings", "parameters", "inputs", "outputs", "packages", "hash"
        self.show_detail(fields({key: row[key] for key in keys}))


class Sql(Pane[SqlRow]):
    def compose(self) -> ComposeResult:
        yield Input(placeholder="SELECT survey, count(*) FROM observations GROUP BY ALL")
        yield Static("Read-only. Enter runs the query; Tab leaves the box.", classes="detail")
        yield row_table()

    def on_input_submitted(self, event: Input.Submitted) -> None:
        query = f"FROM ({event.value.strip().rstrip(';')}\n) LIMIT {_MOST_ROWS}"

        def show(rows: list[SqlRow]) -> None:
            self.show_rows(rows)
            count = f"{len(rows):,} rows."
            self.show_detail(f"The first {count}" if len(rows) == _MOST_ROWS else count)

        fetch(self, "rows", lambda: self.db.sql(query), show)
