"""Observations as a paged table beside a map."""

from typing import ClassVar

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.widgets import DataTable, Input, Label, Static

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.reference.ellipsoid import NORMAL_GRAVITY_SERIES
from engine.units import MGAL
from gravdb import Database
from gravdb.records import SqlRow
from tui import layers
from tui.dialogs import Notice
from tui.fetching import fetch
from tui.mapview import MapView
from tui.panes.base import Pane, row_table
from tui.text import fields, literal, plain

PAGE = 100
_NORMAL_GRAVITY = " + ".join(
    f"{factor / MGAL:.10e} * sin(radians(lat)) ** {2 * power}"
    for power, factor in enumerate(NORMAL_GRAVITY_SERIES)
)
ANOMALY = f"""coalesce(free_air_mgal, gravity_disturbance_mgal,
gravity_mgal + {FREE_AIR_GRADIENT / MGAL:e} * coalesce(height_m, 0) - ({_NORMAL_GRAVITY}))"""
"""Close enough to the free-air anomaly to colour a map, without running a reduction."""
_COLOURS = {
    "anomaly (mGal)": ANOMALY,
    "error (mGal)": "sigma_mgal",
    "survey number": "survey_id",
    "year": "coalesce(year(time), epoch)",
    "height (m)": "height_m",
}
_COLUMNS = {
    "id": "observation_id",
    **{name: name for name in ("survey", "station", "lat", "lon", "height_m")},
    "value_mgal": "coalesce(gravity_mgal, free_air_mgal, gravity_disturbance_mgal)",
    **{name: name for name in ("sigma_mgal", "status")},
}


def page(db: Database, where: str, order: str, offset: int) -> list[SqlRow]:
    """The ids are sorted alone, which is much quicker than sorting whole rows."""
    chosen = f"FROM {layers.source(where, order)} WHERE {where} ORDER BY {order}, observation_id"
    ids = [
        r["id"]
        for r in db.sql(f"SELECT observation_id AS id {chosen} LIMIT {PAGE} OFFSET {offset}")
    ]
    listed = ", ".join(f"{value} AS {name}" for name, value in _COLUMNS.items())
    among = f"observation_id IN ({', '.join(map(str, ids)) or 'NULL'})"
    rows = {
        row["id"]: row for row in db.sql(f"SELECT {listed} FROM all_observations WHERE {among}")
    }
    return [rows[each] for each in ids]


class Observations(Pane[SqlRow]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("slash", "focus_on('#search')", "Search"),
        Binding("f", "focus_on('#filter')", "Filter"),
        Binding("m", "focus_on('MapView')", "Map"),
        Binding("escape", "focus_on('DataTable')", show=False),
        Binding("n", "turn(1)", "Next"),
        Binding("p", "turn(-1)", show=False),
        Binding("s", "sort", "Sort"),
        Binding("S", "reverse", show=False),
        Binding("c", "colour", "Colour"),
        Binding("h", "charts", "Charts"),
        Binding("x", "change('exclude')", "Exclude"),
        Binding("e", "change('edit')", "Edit"),
        Binding("r", "change('restore')", show=False),
    ]

    def __init__(self) -> None:
        super().__init__()
        self.where, self.sorted_by, self.descending = "true", "id", False
        self.first, self.total, self.colour = 0, 0, next(iter(_COLOURS))

    @property
    def order(self) -> str:
        column = _COLUMNS[self.sorted_by]
        return f"{column} DESC" if self.descending else column

    def compose(self) -> ComposeResult:
        with Horizontal(classes="bar"):
            yield Input(placeholder="/ station or survey", id="search", compact=True)
            yield Input(placeholder="f  SQL filter: sigma_mgal > 1", id="filter", compact=True)
            yield Label(id="place")
        with Horizontal():
            with Vertical(classes="side"):
                yield row_table()
                yield VerticalScroll(Static(classes="detail"))
            yield MapView()

    def reload(self, refit: bool = False) -> None:
        db, where, colour = self.db, self.where, self.colour
        count = f"SELECT count(*) AS n FROM all_observations WHERE {where}"
        self._load_page()
        fetch(self, "count", lambda: db.sql(count)[0]["n"], self._show_count)
        fetch(
            self,
            "layer",
            lambda: layers.observations(db, where, _COLOURS[colour], colour),
            lambda layer: self.query_one(MapView).show(layer, refit),
        )

    def set_filter(self, expression: str) -> None:
        self.query_one("#filter", Input).value = expression
        self.on_input_submitted()

    def on_input_submitted(self) -> None:
        search, given = (
            self.query_one(name, Input).value.strip() for name in ("#search", "#filter")
        )
        tests = [f"({given}\n)"] if given else []
        if search:
            tests.append(
                f"contains(lower(concat(station, ' ', survey)), {literal(search.lower())})"
            )
        where = " AND ".join(tests) or "true"

        def accept(_: list[SqlRow]) -> None:
            self.where, self.first = where, 0
            self.table.focus()
            self.reload(refit=True)

        fetch(
            self,
            "check",
            lambda: self.db.sql(f"FROM all_observations WHERE {where} LIMIT 0"),
            accept,
        )

    def highlighted(self, row: SqlRow) -> None:
        self.query_one(MapView).point_at(row["lat"], row["lon"])
        fetch(self, "detail", lambda: self._detail(row["id"]), self.show_detail)

    def on_data_table_header_selected(self, event: DataTable.HeaderSelected) -> None:
        name = str(event.column_key.value)
        if name == self.sorted_by:
            self.descending = not self.descending
        else:
            self.sorted_by, self.descending = name, False
        self._load_page(0)

    def on_map_view_picked(self, event: MapView.Picked) -> None:
        sql = f"""SELECT arg_min(place, (lat - $1) ** 2
            + (2 * degrees(sin(radians(lon - $2) / 2)) * cos(radians($1))) ** 2) AS place
        FROM (SELECT lat, lon,
            row_number() OVER (ORDER BY {self.order}, observation_id) - 1 AS place
            FROM all_observations WHERE {self.where})"""
        fetch(
            self, "pick", lambda: self.db.sql(sql, [event.lat, event.lon])[0]["place"], self._go_to
        )

    def on_map_view_boxed(self, event: MapView.Boxed) -> None:
        box = event.box
        lon = f"lon BETWEEN {box.west:.5f} AND {box.east:.5f}"
        if box.west < 0 or box.east > 180:
            lon = f"(lon + {720 - box.west:.5f}) % 360 <= {box.east - box.west:.5f}"
        self.set_filter(f"lat BETWEEN {box.south:.5f} AND {box.north:.5f} AND {lon}")

    def action_turn(self, pages: int) -> None:
        if 0 <= self.first + pages * PAGE < self.total:
            self._load_page(self.first + pages * PAGE)

    def action_sort(self) -> None:
        self.sorted_by = _next_in_cycle(list(_COLUMNS), self.sorted_by)
        self._load_page(0)

    def action_reverse(self) -> None:
        self.descending = not self.descending
        self._load_page(0)

    def action_colour(self) -> None:
        self.colour = _next_in_cycle(list(_COLOURS), self.colour)
        self.reload()

    def action_change(self, command: str) -> None:
        if row := self.current:
            self.main.open_form(command, where=f"observation_id = {row['id']}")

    def action_charts(self) -> None:
        title = f"The selection's {self.colour}"
        fetch(self, "charts", self._charts, lambda body: self.app.push_screen(Notice(title, body)))

    def _load_page(self, first: int | None = None, cursor: int | None = None) -> None:
        if first is not None:
            self.first = first
        query = self.db, self.where, self.order, self.first

        def show(rows: list[SqlRow]) -> None:
            self.show_rows(rows)
            self.table.move_cursor(row=cursor)
            self._show_count(self.total)

        fetch(self, "rows", lambda: page(*query), show)

    def _go_to(self, place: int | None) -> None:
        if place is not None:
            self._load_page(place - place % PAGE, place % PAGE)

    def _show_count(self, total: int) -> None:
        self.total = total
        span = f"{min(self.first + 1, total):,}–{self.first + len(self.rows):,} of {total:,}"
        arrow = " ↓" if self.descending else ""
        self.query_one("#place", Label).update(f" {span} by {self.sorted_by}{arrow}")

    def _detail(self, number: int) -> Table:
        [row] = self.db.sql(
            """SELECT s.name || ', line ' || coalesce(source_line, 0) AS source,
            o.* EXCLUDE (survey_id, source_id, source_line, revision)
            FROM all_observations o JOIN sources s USING (source_id) WHERE observation_id = ?""",
            [number],
        )
        first, *later = self.db.history(observation=number)
        history = [{**first, "changes": "imported"}, *later]
        users = [info.reference for info in self.db.used_by(observation=number)]
        return fields({**row, "history": history, "used by": users})

    def _charts(self) -> Group:
        """A histogram, and a profile along the observations in their order of time and id."""
        rows = self.db.dataframe(
            f"""SELECT {_COLOURS[self.colour]} AS v, lat, lon FROM all_observations
            WHERE {self.where} AND v IS NOT NULL ORDER BY survey_id, time, observation_id"""
        )
        if rows.empty:
            return Group(Text("There are no values."))
        values = rows["v"].to_numpy(dtype=float)
        counts, edges = np.histogram(values, 9)
        bars = [
            f"{edge:>10.5g} {'█' * round(44 * count / counts.max())} {count:,}"
            for edge, count in zip(edges, counts, strict=False)
        ]
        east = np.diff(np.unwrap(rows["lon"], period=360)) * np.cos(np.radians(rows["lat"][1:]))
        along = 111.195 * np.append(0, np.cumsum(np.hypot(east, np.diff(rows["lat"]))))
        cells = np.histogram2d(values, along, (7, 56))[0][::-1]
        levels = np.linspace(edges[-1], edges[0], 7)
        profile = [
            f"{level:>10.5g} " + "".join("•" if n else " " for n in line)
            for level, line in zip(levels, cells, strict=True)
        ]
        heading = plain(f"Along track, 0 to {along[-1]:,.0f} km", "bold")
        return Group(Text("\n".join(bars)), heading, Text("\n".join(profile)))


def _next_in_cycle(items: list[str], item: str) -> str:
    return items[(items.index(item) + 1) % len(items)]
