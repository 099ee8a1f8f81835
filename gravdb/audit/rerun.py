"""Bringing stale products up to date."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gravdb.audit.replay import declaration_of
from gravdb.audit.status import Status, title
from gravdb.errors import InputError, suggest
from gravdb.records import LogRow
from gravdb.runner import running
from gravdb.runner.result import Result
from gravdb.store import names
from gravdb.store.connection import connect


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
    wanted = [name] if name else [row["name"] for row in status.report()]
    order = _inputs_first(status, wanted)
    changes = _settings_by_run(settings, list(order.values()))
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


def _inputs_first(status: Status, products: list[str]) -> dict[int, LogRow]:
    """By number, the runs behind the products. Each comes after the runs that it depends on."""
    order: dict[int, LogRow] = {}
    seen: set[int] = set()

    def visit(row: LogRow) -> None:
        if row["run"] not in seen:
            seen.add(row["run"])
            for above in status.upstream(row):
                visit(above)
            order[row["run"]] = row

    for name in products:
        visit(status.run_behind(name))
    return order


def _settings_by_run(settings: dict[str, Any], rows: list[LogRow]) -> dict[int, dict[str, Any]]:
    """For the number of each run that a setting names, its new parameters."""
    changes: dict[int, dict[str, Any]] = {}
    for key, value in settings.items():
        step, _, parameter = key.rpartition(".")
        chosen = [row for row in rows if title(row) == step]
        if not chosen:
            chosen = [row for row in rows if row["operation"] == step]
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
