"""Which products are out of date, and why."""

from collections.abc import Iterator
from pathlib import Path

from gravdb.audit import lineage
from gravdb.audit.replay import declaration_of
from gravdb.errors import InputError
from gravdb.operations import registry
from gravdb.operations.base import Action
from gravdb.operations.curation.select import COLUMNS
from gravdb.records import LogRow, ProductInput, StatusRow
from gravdb.runner import versions
from gravdb.runner.execution import Execution, Workspace
from gravdb.store import history, log, names
from gravdb.store.connection import connect, scalar
from gravdb.store.hashing import hash_value

SELECTED = ", ".join([*COLUMNS, "status"])
"""The columns of an observation whose change can reach a product."""


class Status:
    """The staleness of runs at one revision. It follows content, not time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with connect(path) as connection:
            self.revision = names.latest_revision(connection)
            self.newest = {info.name: info for info in names.versions(connection)}
            rows = log.rows(connection, "revision IS NOT NULL")
            self.last_edit = scalar(
                connection,
                """SELECT coalesce(max(revision), 0) FROM (
                SELECT revision FROM observation_versions
                UNION SELECT revision FROM survey_versions)""",
            )
        self.runs = {row["run"]: row for row in rows}
        self._made_by = {(o["name"], o["version"]): row for row in rows for o in row["outputs"]}
        self._reasons: dict[int, list[str]] = {}
        self._selections: dict[str, Execution | None] = {}

    def report(self) -> list[StatusRow]:
        """Each product that was asked for by name, with whether and why it is stale."""
        rows = []
        for name, info in self.newest.items():
            run = self.runs[info.run]
            if run["parent"] is None and title(run) == name:
                why = self.reasons(run)
                rows.append(
                    StatusRow(name=name, version=info.version, stale=bool(why), reasons=why)
                )
        return rows

    def run_behind(self, name: str) -> LogRow:
        """The run that a user started, and that made the newest version of `name`."""
        row = self.runs[self.newest[name].run]
        while row["parent"] is not None:
            row = self.runs[row["parent"]]
        return row

    def reasons(self, row: LogRow) -> list[str]:
        """Why a run is stale: its own changes, and the stale runs that it depends on."""
        if row["run"] not in self._reasons:
            self._reasons[row["run"]] = []  # Names can form a cycle.
            above = [f"{title(each)} is stale" for each in self.upstream(row) if self.reasons(each)]
            self._reasons[row["run"]] = self.changes(row) + above
        return self._reasons[row["run"]]

    def upstream(self, row: LogRow) -> list[LogRow]:
        """The runs whose repetition could change this run's inputs."""
        found = [self.run_behind(each["name"]) for each in self._followed(row)]
        for selection in self._selections_of(row):
            found += self._source_actions(selection)
        return list({each["run"]: each for each in found if each is not row}.values())

    def changes(self, row: LogRow) -> list[str]:
        """How the run's own inputs and code differ now."""
        with connect(self.path) as connection:
            found = versions.outdated(connection, row["run"])
        for each in self._followed(row):
            now = self.newest[each["name"]]
            if now.hash != each["hash"]:
                found.append(
                    f"its input {now.name} went from version {each['version']} to {now.version} "
                    f"in revision {now.revision}"
                )
        for selection in self._selections_of(row):
            found += self._edits(selection)
        return found

    def _followed(self, row: LogRow) -> Iterator[ProductInput]:
        """Inputs that were given by a bare name. A version, or the run's own name, is fixed."""
        own = {each["name"] for each in row["outputs"]}
        for each in log.product_inputs(row):
            follows_name = each["reference"] == each["name"]
            if follows_name and each["name"] not in own:
                yield each

    def _selections_of(self, row: LogRow) -> list[LogRow]:
        """The selections of present observations that are this run, or its direct inputs."""
        if row["operation"] == "select":
            return [] if row["parameters"]["as_of"] else [row]
        return [
            self._made_by[each["name"], each["version"]]
            for each in log.product_inputs(row)
            if _is_implicit_selection(each)
        ]

    def _edits(self, selection: LogRow) -> list[str]:
        """In words, the edits that have changed what a selection holds."""
        then, held = selection["summary"]["read_revision"], selection["outputs"][-1]["hash"]
        if self.last_edit <= then:
            return []
        key = hash_value(selection["parameters"])
        if key not in self._selections:
            workspace = Workspace(self.path, self.revision)
            execution = Execution(workspace, declaration_of(selection), "now")
            try:
                execution.compute()
                self._selections[key] = execution
            except InputError:
                self._selections[key] = None
        now = self._selections[key]
        if now and now.hash("now") == held:
            return []
        with connect(self.path) as connection:
            among = history.selected_by(held)
            if now:
                connection.register("selected_now", now.points("now").rows[["observation_id"]])
                among += " OR observation_id IN (FROM selected_now)"
            edits = history.changes_between(connection, then, self.revision, among, SELECTED)
        return [
            f"revision {e['revision']} changed {e['observations']:,} of its observations in "
            f"{e['survey']} ({e['author']}: {e['reason'] or e['command']})"
            for e in edits
        ] or ["its selection now holds other observations"]

    def _source_actions(self, selection: LogRow) -> Iterator[LogRow]:
        """The latest run of each action that took a product into the selected observations."""
        with connect(self.path) as connection:
            if not scalar(connection, "SELECT count(*) FROM sources WHERE kind = 'product'"):
                return
            info = names.logged(connection, selection["outputs"][-1])
            sources = lineage.sources(connection, info, selection["summary"]["read_revision"])
        last = {row["revision"]: row for row in self.runs.values()}
        for first in (last[s["revision"]] for s in sources if s["kind"] == "product"):
            kind = registry.lookup(first["operation"])
            if issubclass(kind, Action) and kind.follows_inputs:
                yield next(
                    row
                    for row in reversed(self.runs.values())
                    if row["operation"] == first["operation"]
                    and row["parameters"].get("survey") == first["parameters"].get("survey")
                )


def _is_implicit_selection(product: ProductInput) -> bool:
    """Whether the user named a survey or `all`, for which the run made a selection."""
    return product["reference"].partition("@")[0] != product["name"]


def why_stale(path: Path, reference: str) -> list[str]:
    """Why a product is out of date. A version that was asked for by its number never is."""
    status = Status(path)
    return status.reasons(status.run_behind(reference)) if reference in status.newest else []


def title(row: LogRow) -> str:
    """What a run is known by: its product's name, or for an action its command."""
    return row["outputs"][-1]["name"] if row["outputs"] else row["command"]
