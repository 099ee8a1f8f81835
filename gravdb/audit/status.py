"""Which products are out of date, and bringing them up to date."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gravdb.audit import lineage
from gravdb.audit.replay import declaration_of
from gravdb.errors import InputError, suggest
from gravdb.operations import registry
from gravdb.operations.curation.select import COLUMNS
from gravdb.runner import running, versions
from gravdb.runner.execution import Execution, Workspace
from gravdb.runner.result import Result
from gravdb.store import history, names
from gravdb.store.connection import connect, fetch, scalar
from gravdb.store.hashing import hash_value

Row = dict[str, Any]

SELECTED = ", ".join([*COLUMNS, "status"])
"""The columns of an observation whose change can reach a product."""


class Status:
    """The staleness of runs at one revision. It follows content, not time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with connect(path) as connection:
            self.revision = names.latest_revision(connection)
            self.newest = {info.name: info for info in names.versions(connection)}
            rows = fetch(connection, "FROM operation_log WHERE revision IS NOT NULL ORDER BY run")
            self.edited = scalar(
                connection,
                """SELECT coalesce(max(revision), 0) FROM (
                SELECT revision FROM observation_versions
                UNION SELECT revision FROM survey_versions)""",
            )
        self.runs = {row["run"]: row for row in rows}
        self._made_by = {(o["name"], o["version"]): row for row in rows for o in row["outputs"]}
        self._reasons: dict[int, list[str]] = {}
        self._selections: dict[str, Execution | None] = {}

    def report(self) -> list[Row]:
        """Each product that was asked for by name, with whether and why it is stale."""
        return [
            {"name": name, "version": info.version, "stale": bool(why), "reasons": why}
            for name, info in self.newest.items()
            if self.runs[info.run]["parent"] is None and title(self.runs[info.run]) == name
            for why in [self.reasons(self.runs[info.run])]
        ]

    def maker(self, name: str) -> Row:
        """The run that a user started, and that made the newest version of `name`."""
        row = self.runs[self.newest[name].run]
        while row["parent"] is not None:
            row = self.runs[row["parent"]]
        return row

    def reasons(self, row: Row) -> list[str]:
        if row["run"] not in self._reasons:
            self._reasons[row["run"]] = []  # Names can form a cycle.
            above = [f"{title(each)} is stale" for each in self.upstream(row) if self.reasons(each)]
            self._reasons[row["run"]] = self.changes(row) + above
        return self._reasons[row["run"]]

    def upstream(self, row: Row) -> list[Row]:
        """The runs whose repetition could change this run's inputs."""
        found = [self.maker(each["name"]) for each in self._followed(row)]
        for selection in self._selections_of(row):
            found += self._accepted(selection)
        return list({each["run"]: each for each in found if each is not row}.values())

    def changes(self, row: Row) -> list[str]:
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

    def _followed(self, row: Row) -> Iterator[Row]:
        """Inputs that were given by a bare name. A version, or the run's own name, is fixed."""
        own = {each["name"] for each in row["outputs"]}
        for each in row["inputs"]:
            if each["kind"] != "file" and each["reference"] == each["name"] not in own:
                yield each

    def _selections_of(self, row: Row) -> list[Row]:
        """The selections of present observations that are this run, or its direct inputs."""
        if row["operation"] == "select":
            return [] if row["parameters"]["as_of"] else [row]
        return [
            self._made_by[each["name"], each["version"]]
            for each in row["inputs"]
            if each["kind"] != "file" and each["reference"].partition("@")[0] != each["name"]
        ]

    def _edits(self, selection: Row) -> list[str]:
        then, held = selection["summary"]["read_revision"], selection["outputs"][-1]["hash"]
        if self.edited <= then:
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

    def _accepted(self, selection: Row) -> Iterator[Row]:
        """The latest run of each action that took a product into the selected observations."""
        output = selection["outputs"][-1]
        with connect(self.path) as connection:
            if not scalar(connection, "SELECT count(*) FROM sources WHERE kind = 'product'"):
                return
            info = names.require(connection, f"{output['name']}@{output['version']}")
            sources = lineage.sources(connection, info, selection["summary"]["read_revision"])
        last = {row["revision"]: row for row in self.runs.values()}
        for first in (last[s["revision"]] for s in sources if s["kind"] == "product"):
            if getattr(registry.lookup(first["operation"]), "follows_inputs", False):
                yield next(
                    row
                    for row in reversed(self.runs.values())
                    if row["operation"] == first["operation"]
                    and row["parameters"].get("survey") == first["parameters"].get("survey")
                )


def why_stale(path: Path, reference: str) -> list[str]:
    """Why a product is out of date. A version that was asked for by its number never is."""
    status = Status(path)
    return status.reasons(status.maker(reference)) if reference in status.newest else []


def title(row: Row) -> str:
    """What a run is known by: its product's name, or for an action its command."""
    return row["outputs"][-1]["name"] if row["outputs"] else row["command"]


def rerun(
    path: Path, name: str | None, settings: dict[str, Any], dry_run: bool = False
) -> Iterator[Result]:
    """Repeat the stale runs behind `name`, or all of them, inputs first.

    `settings` maps step.parameter to a new value, where a step is a product or an operation.
    """
    status = Status(path)
    if name is not None:
        with connect(path) as connection:
            name = names.require(connection, name).name
    order: dict[int, Row] = {}
    seen: set[int] = set()

    def visit(row: Row) -> None:
        if row["run"] not in seen:
            seen.add(row["run"])
            for above in status.upstream(row):
                visit(above)
            order[row["run"]] = row

    for each in [name] if name else [row["name"] for row in status.report()]:
        visit(status.maker(each))
    changes = _assign(settings, list(order.values()))
    declarations = {run: declaration_of(order[run], values) for run, values in changes.items()}
    pending: set[int] = set()
    for run, row in order.items():
        why = status.changes(row) + [f"{k} is set to {v}" for k, v in changes.get(run, {}).items()]
        if dry_run:
            why += [f"{title(r)} is redone" for r in status.upstream(row) if r["run"] in pending]
        if not why:
            continue
        pending.add(run)
        if dry_run:
            yield Result(path, row["operation"], "dry run", {"name": title(row), "why": why}, [])
        else:
            declaration = declarations.get(run) or declaration_of(row)
            yield running.run(path, declaration, title(row) if row["outputs"] else None)
            status = Status(path)


def _assign(settings: dict[str, Any], rows: list[Row]) -> dict[int, Row]:
    changes: dict[int, Row] = {}
    for key, value in settings.items():
        step, _, parameter = key.rpartition(".")
        chosen = [r for r in rows if title(r) == step] or [
            r for r in rows if r["operation"] == step
        ]
        if rows and not step:
            raise InputError(f"'{key}' lacks its step: write it as {title(rows[-1])}.{key}, say.")
        if not chosen:
            steps = [word for row in rows for word in (title(row), row["operation"])]
            raise InputError(
                f"In '{key}' (step.parameter), no step is '{step}'.{suggest(step, steps)}"
            )
        for row in chosen:
            changes.setdefault(row["run"], {})[parameter] = value
    return changes
