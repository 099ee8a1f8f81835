"""Running a declaration: read, close, compute, reopen, and commit everything or nothing."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from engine.runtime import using
from gravdb.errors import NothingToDo, StoreError
from gravdb.frames import UNKNOWN
from gravdb.operations import registry
from gravdb.operations.base import Action, Declaration, Operation
from gravdb.products import Product, Table
from gravdb.runner import versions
from gravdb.runner.execution import Execution, Workspace
from gravdb.runner.result import Result
from gravdb.runner.screening import screen_deliveries, screen_product
from gravdb.store import archive, blobs, contents, log, names
from gravdb.store.connection import Connection, connect, scalar
from gravdb.store.hashing import plain
from gravdb.store.names import ProductInfo
from gravdb.store.transaction import Transaction


def run(
    path: Path,
    declaration: Declaration,
    out: str | None = None,
    *,
    dry_run: bool = False,
    repeats: int | None = None,
    reason: str | None = None,
) -> Result:
    """Run and log a declaration.

    An action is passed over if the log already holds it more than `repeats` times, or with
    `repeats` if it has nothing to do. `reason` is kept with an operation's revision.
    """
    out = registry.output_name(declaration, out)
    with connect(path) as connection:
        if out is not None:
            names.check_name(connection, out, "product")
        workspace = Workspace(path, names.latest_revision(connection))
    execution = Execution(workspace, declaration, out)
    try:
        with one_blas_thread(declaration):
            execution.resolve()
            if isinstance(declaration, Action):
                return _apply_action(execution, declaration, dry_run, repeats)
            execution.compute()
            screen_product(execution)
        return _store(execution, dry_run, reason)
    except BaseException as error:
        if isinstance(error, NothingToDo) and repeats is not None:
            return Result(path, declaration.command, "unchanged", {}, workspace.told)
        if not dry_run:
            _log_failure(execution, error)
        raise


def put(path: Path, name: str, product: Product) -> Result:
    """Store a product that was made outside gravdb. Its lineage ends here."""
    sealed = contents.seal(product)
    entry = log.Entry("put", 1, f"Database.put({name!r}, ...)")
    with connect(path, write=True) as connection:
        transaction = Transaction(connection)
        contents.write(connection, transaction.revision, sealed)
        version = transaction.bind(name, sealed.hash, log.head(connection)[0] + 1)
        entry.outputs = [{"label": "", "name": name, "version": version, "hash": sealed.hash}]
        transaction.commit([entry])
        info = names.require(connection, name)
    return Result(path, "put", "ok", info.meta.get("summary", {}), [], info, transaction.revision)


@contextmanager
def one_blas_thread(declaration: Declaration) -> Iterator[None]:
    """BLAS sums in an order that depends on its thread count, and results must not."""
    if not declaration.is_import:
        import scipy.linalg  # noqa: F401  The limit reaches only libraries that are loaded.
    with threadpool_limits(1, "blas"):
        yield


def _apply_action(
    execution: Execution, action: Action, dry_run: bool, repeats: int | None
) -> Result:
    entry, workspace = execution.entry, execution.workspace
    if repeats is not None and (done := execution.earlier_runs()[repeats:]):
        return Result(workspace.path, entry.operation, "unchanged", done[-1]["summary"], [])
    prepared = execution.prepare()
    screen_deliveries(execution, prepared)
    with connect(workspace.path, write=True) as connection:
        transaction = Transaction(connection)
        with using(replace(workspace.runtime, warn=execution.warn)):
            entry.summary = plain(action.apply(transaction, prepared))
        result = Result(workspace.path, entry.operation, "dry run", entry.summary, workspace.told)
        if dry_run:
            return result
        entry.finish()
        _commit(transaction, execution)
    if action.shrinks_file:
        archive.shrink(workspace.path)
    return replace(result, status="ok", revision=transaction.revision)


def _store(execution: Execution, dry_run: bool, reason: str | None) -> Result:
    entry, workspace = execution.entry, execution.workspace
    info = workspace.known[execution.out]
    summary = dict(info.meta.get("summary", {}))
    result = Result(workspace.path, entry.operation, entry.status, summary, workspace.told)
    if dry_run:
        product = execution.load(execution.out)
        if isinstance(product, Table):
            summary["first_rows"] = plain(product.rows.head(5).to_dict("records"))
        return replace(result, status="dry run")
    with connect(workspace.path) as connection:
        if _unchanged(connection, execution):
            return replace(result, status="unchanged", info=names.require(connection, info.name))
    with connect(workspace.path, write=True) as connection:
        transaction, before = Transaction(connection), names.find(connection, info.name)
        _commit(transaction, execution, reason)
        info = names.require(connection, info.name)
    if before and (notice := _warning_for_taken_name(execution, before, info)):
        workspace.tell(notice)
    return replace(result, info=info, revision=transaction.revision)


def _warning_for_taken_name(
    execution: Execution, before: ProductInfo, now: ProductInfo
) -> str | None:
    """A warning, if storing a result under an existing name has a surprising effect."""
    old, new = _quantity_or_kind(before), _quantity_or_kind(now)
    is_own_input = any(each["reference"] == now.name for each in execution.entry.inputs)
    declaration = execution.declaration
    has_default_name = isinstance(declaration, Operation) and bool(declaration.default_output)
    if is_own_input and not has_default_name:
        return (
            f"'{now.name}' was an input too, so `status` and `rerun` take {before.reference} as "
            "fixed from here on. To keep following what it was made from, use another name."
        )
    if old != new:
        return f"'{now.name}' held {old}, and now holds {new}. The former is {before.reference}."
    return None


def _quantity_or_kind(info: ProductInfo) -> str:
    return info.kind if info.frame.quantity == UNKNOWN else info.frame.quantity


def _unchanged(connection: Connection, execution: Execution) -> bool:
    """Whether the name already means this very result, made from inputs of the same names."""
    entry, held = execution.entry, names.find(connection, execution.out)
    if held is None or held.freed or held.hash != execution.hash(execution.out):
        return False
    row = log.row_of(connection, held.run)
    before = [each["reference"] for each in log.product_inputs(row)]
    after = [each["reference"] for each in entry.inputs if each["kind"] != "file"]
    return (
        row["key"] == entry.key and before == after and not versions.outdated(connection, held.run)
    )


def _commit(transaction: Transaction, top: Execution, reason: str | None = None) -> None:
    """Store the files and products of a run and its steps, name them, and log the runs."""
    connection, workspace = transaction.connection, top.workspace
    for file in workspace.files.values():
        for part in (file, *file.companions):
            blobs.write_file(connection, transaction.revision, part)
    for sealed in workspace.made.values():
        contents.write(connection, transaction.revision, sealed)
    executions = top.flattened()
    numbers = {each: log.head(connection)[0] + 1 + i for i, each in enumerate(executions)}
    outputs = []
    for execution in executions:
        for step in execution.steps:
            step.entry.parent = numbers[execution]
        for output in execution.entry.outputs:
            output["version"] = transaction.bind(output["name"], output["hash"], numbers[execution])
            outputs.append(output)
    # An input that a step of this run made has had version 0 until now.
    new_versions = {(each["name"], each["hash"]): each["version"] for each in outputs}
    for execution in executions:
        for each in execution.entry.inputs:
            if each["kind"] != "file" and each["version"] == 0:
                each["version"] = new_versions[each["name"], each["hash"]]
    transaction.commit(
        [each.entry for each in executions], reason or dict(top.declaration).get("reason")
    )


def _log_failure(execution: Execution, error: BaseException) -> None:
    interrupted = not isinstance(error, Exception) or "Query interrupted" in str(error)
    entry = replace(
        execution.entry,
        status="interrupted" if interrupted else "failed",
        error=str(error) or type(error).__name__,
        outputs=[],
        summary={},
    )
    entry.finish()
    if isinstance(error, StoreError) and "locked" in str(error):
        return
    with suppress(StoreError), connect(execution.workspace.path, write=True) as connection:
        committed = "SELECT 1 FROM operation_log WHERE started_at = ? AND command = ?"
        if not scalar(connection, committed, [entry.started_at, entry.command]):
            log.append(connection, entry)
