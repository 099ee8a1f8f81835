"""Making a logged run again, in memory, without storing anything."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gravdb.audit.lineage import run_row
from gravdb.errors import InputError
from gravdb.operations import registry
from gravdb.operations.base import Declaration
from gravdb.runner import versions
from gravdb.runner.execution import STORED_FILE, Execution, Workspace
from gravdb.runner.running import one_blas_thread
from gravdb.store import contents, log, names
from gravdb.store.connection import connect
from gravdb.store.names import ProductInfo
from gravdb.summaries import numeric_fields

Row = dict[str, Any]


def stored_path(file: Row) -> str:
    """The path that means a logged file's bytes in the database, with its companions."""
    return "+".join(f"{STORED_FILE}{f['hash']}/{f['name']}" for f in (file, *file["companions"]))


def parameters_of(row: Row, spell: Callable[[Row], str]) -> Row:
    """A logged run's parameters, with each input as `spell` writes it."""
    values = dict(row["parameters"])
    for field in {each["field"] for each in row["inputs"]}:
        spelled = [spell(each) for each in row["inputs"] if each["field"] == field]
        values[field] = spelled if isinstance(values[field], list) else spelled[0]
    return values


def declaration_of(row: Row, changes: Row | None = None) -> Declaration:
    """The declaration that repeats a run: on the stored files, and on what names mean now."""
    if row["operation"] == "put":
        raise InputError(
            f"{row['outputs'][0]['name']} was made outside gravdb, so cannot be remade."
        )
    own = {each["name"] for each in row["outputs"]}

    def spell(each: Row) -> str:
        if each["kind"] == "file":
            return stored_path(each)
        return f"{each['name']}@{each['version']}" if each["name"] in own else each["reference"]

    kind = registry.lookup(row["operation"])
    changed = {registry.field_of(kind, key): value for key, value in (changes or {}).items()}
    return registry.declare(kind, {**parameters_of(row, spell), **changed})


def remake(
    workspace: Workspace, info: ProductInfo, given: Callable[[ProductInfo], ProductInfo]
) -> ProductInfo:
    """Run what made `info`, with each recorded input replaced by what `given` makes of it."""
    with connect(workspace.path) as connection:
        row = run_row(connection, info.run)
        recorded = [
            names.require(connection, f"{each['name']}@{each['version']}")
            for each in row["inputs"]
            if each["kind"] != "file"
        ]
    declaration = declaration_of(row)
    inputs = [ref for _, ref, kinds in registry.inputs_of(declaration) if kinds != ("file",)]
    workspace.known.update(zip(inputs, [given(each) for each in recorded], strict=True))
    execution = Execution(workspace, declaration, row["outputs"][-1]["name"])
    with one_blas_thread(declaration):
        execution.resolve()
        execution.compute()
    return workspace.known[info.name]


def replay(path: Path, reference: str) -> Row:
    """Compute a product again from its stored inputs, and compare."""
    with connect(path) as connection:
        info = names.require(connection, reference)
        row = run_row(connection, info.run)
        row = run_row(connection, row["summary"].get("reused_run", info.run))
        operations = versions.outdated(connection, info.run)
    workspace = Workspace(path, row["summary"].get("read_revision", row["revision"]), reuse=False)
    again = remake(workspace, info, lambda recorded: recorded)
    packages = [
        f"{name} was {version} and is now {log.packages().get(name)}"
        for name, version in row["packages"].items()
        if log.packages().get(name) != version
    ]
    report = {"product": info.reference, "identical": again.hash == info.hash}
    if not report["identical"] and not info.freed:
        with connect(path) as connection:
            old = numeric_fields(contents.read(connection, info))
        new = numeric_fields(workspace.made[again.hash].product)
        report["largest_difference"] = {
            name: float(np.nanmax(np.abs(new[name] - values), initial=0))
            if name in new and new[name].shape == values.shape
            else "not comparable"
            for name, values in old.items()
        }
    return {**report, "versions_that_differ": operations + packages}
