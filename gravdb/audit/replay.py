"""Making a logged run again, in memory, without storing anything."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gravdb.errors import InputError
from gravdb.operations import registry
from gravdb.operations.base import Declaration
from gravdb.operations.registry import STORED_FILE
from gravdb.products import Product
from gravdb.records import FileInput, LogRow, ReplayReport, RunInput
from gravdb.runner import versions
from gravdb.runner.execution import Execution, Workspace
from gravdb.runner.running import one_blas_thread
from gravdb.store import contents, log, names
from gravdb.store.connection import connect
from gravdb.store.names import ProductInfo
from gravdb.summaries import numeric_fields


def stored_path(file: FileInput) -> str:
    """The path that means a logged file's bytes in the database, with its companions."""
    return "+".join(f"{STORED_FILE}{f['hash']}/{f['name']}" for f in [file, *file["companions"]])


def parameters_of(row: LogRow, spell: Callable[[RunInput], str]) -> dict[str, Any]:
    """A logged run's parameters, with each input as `spell` writes it."""
    values = dict(row["parameters"])
    for field in {each["field"] for each in row["inputs"]}:
        spelled = [spell(each) for each in row["inputs"] if each["field"] == field]
        values[field] = spelled if isinstance(values[field], list) else spelled[0]
    return values


def declaration_of(row: LogRow, changes: dict[str, Any] | None = None) -> Declaration:
    """The declaration that repeats a run: on the stored files, and on what names mean now."""
    if row["operation"] == "put":
        raise InputError(
            f"{row['outputs'][0]['name']} was made outside gravdb, so cannot be remade."
        )
    own = {each["name"] for each in row["outputs"]}

    def spell(each: RunInput) -> str:
        if each["kind"] == "file":
            return stored_path(each)
        return f"{each['name']}@{each['version']}" if each["name"] in own else each["reference"]

    kind = registry.lookup(row["operation"])
    changed = {registry.field_of(kind, key): value for key, value in (changes or {}).items()}
    return registry.declare(kind, {**parameters_of(row, spell), **changed})


def remake(
    workspace: Workspace, info: ProductInfo, substitute: Callable[[ProductInfo], ProductInfo]
) -> ProductInfo:
    """Run what made `info`, with each recorded input replaced by what `substitute` returns."""
    with connect(workspace.path) as connection:
        row = log.row_of(connection, info.run)
        recorded = [names.logged(connection, each) for each in log.product_inputs(row)]
    declaration = declaration_of(row)
    inputs = [ref for _, ref, kinds in registry.inputs_of(declaration) if kinds != ("file",)]
    workspace.known.update(zip(inputs, [substitute(each) for each in recorded], strict=True))
    execution = Execution(workspace, declaration, row["outputs"][-1]["name"])
    with one_blas_thread(declaration):
        execution.resolve()
        execution.compute()
    return workspace.known[info.name]


def replay(path: Path, reference: str) -> ReplayReport:
    """Compute a product again from its stored inputs, and compare."""
    with connect(path) as connection:
        info = names.require(connection, reference)
        row = log.row_of(connection, info.run)
        row = log.row_of(connection, row["summary"].get("reused_run", info.run))
        operations = versions.outdated(connection, info.run)
    revision = row["summary"].get("read_revision", row["revision"] or 0)
    workspace = Workspace(path, revision, reuse=False)
    again = remake(workspace, info, lambda recorded: recorded)
    packages = log.changed_packages(row["packages"], registry.package_of(row["operation"]))
    versions_that_differ = operations + packages
    if again.hash == info.hash or info.freed:
        return ReplayReport(
            product=info.reference,
            identical=again.hash == info.hash,
            versions_that_differ=versions_that_differ,
        )
    with connect(path) as connection:
        stored = contents.read(connection, info)
    return ReplayReport(
        product=info.reference,
        identical=False,
        largest_difference=largest_differences(stored, workspace.made[again.hash].product),
        versions_that_differ=versions_that_differ,
    )


def largest_differences(
    stored: Product, remade: Product
) -> dict[str, float | Literal["not comparable"]]:
    """By field. A value that is known in only one of the two cannot be compared."""
    new = numeric_fields(remade)
    largest: dict[str, float | Literal["not comparable"]] = {}
    for name, old in numeric_fields(stored).items():
        if name in new and np.array_equal(np.isnan(new[name]), np.isnan(old)):
            largest[name] = float(np.nanmax(np.abs(new[name] - old), initial=0))
        else:
            largest[name] = "not comparable"
    return largest
