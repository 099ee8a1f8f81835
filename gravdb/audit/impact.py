"""How far one survey, or one revision of observations, moves a product."""

from functools import cache
from pathlib import Path

from gravdb.audit import lineage
from gravdb.audit.difference import Difference, statistics, subtract
from gravdb.audit.replay import remake
from gravdb.errors import InputError
from gravdb.products import Product
from gravdb.records import ImpactReport
from gravdb.runner.execution import Execution, Workspace
from gravdb.runner.logged import declaration_of
from gravdb.store import contents, history, log, names
from gravdb.store.attaching import literal
from gravdb.store.connection import connect
from gravdb.store.names import ProductInfo


def impact(
    path: Path, reference: str, survey: str | None, revision: int | None
) -> Difference[ImpactReport]:
    """A product minus the same without a survey, or its change across one revision."""
    if [survey, revision].count(None) != 1:
        raise InputError("Give one of --survey and --revision.")
    with connect(path) as connection:
        info = names.require(connection, reference)
        tree = lineage.tree(connection, info)
        if revision is not None:
            names.revision_of(connection, revision)
            if not history.changes_between(connection, revision - 1, revision):
                raise InputError(f"Revision {revision} changed no observation. Try `gravdb diff`.")
            if lineage.find_operation(tree, "select") is None:
                raise InputError(f"{info.reference} was not made from observations.")
        elif not any(node.get("survey") == survey for node in lineage.walk(tree)):
            raise InputError(f"{info.reference} uses no observation of a survey '{survey}'.")
        stored = contents.read(connection, info)
    if survey is not None:
        change = subtract(_remade(path, info, without_survey=survey), stored)
        report = ImpactReport(product=info.reference, survey=survey, statistics=[])
    elif revision is not None:
        before = _remade(path, info, revision=revision - 1)
        change = subtract(before, _remade(path, info, revision=revision))
        report = ImpactReport(product=info.reference, revision=str(revision), statistics=[])
    report["statistics"] = statistics(change)[:1]
    return Difference(report, change, path, (info.reference,))


def _remade(
    path: Path, target: ProductInfo, without_survey: str | None = None, revision: int | None = None
) -> Product:
    """A product remade in memory, with its selections lacking a survey or at another revision."""
    workspace = Workspace(path, revision or 0)

    @cache
    def altered(reference: str) -> ProductInfo:
        with connect(path) as connection:
            info = names.require(connection, reference)
            row = log.row_of(connection, info.run)
            tree = lineage.tree(connection, info)
            read_by_sql = [names.logged(connection, each) for each in log.product_inputs(row)]
        if lineage.find_operation(tree, "select") is None:
            return info
        if row["operation"] != "select":
            return remake(workspace, info, lambda each: altered(each.reference))
        moment = row["summary"]["read_revision"] if revision is None else revision
        changes = {"as_of": str(moment)}
        if without_survey is not None:
            other = f"survey <> {literal(without_survey)}"
            changes["where"] = f"({row['parameters']['where'] or 'true'}\n) AND {other}"
        execution = Execution(workspace, declaration_of(row, changes), info.name)
        for each in read_by_sql:
            workspace.known[each.name] = altered(each.reference)
        execution.resolve()
        execution.compute()
        return workspace.known[info.name]

    result = altered(target.reference)
    if result.hash in workspace.made:
        return workspace.product(result.hash)
    with connect(path) as connection:
        return contents.read(connection, result)
