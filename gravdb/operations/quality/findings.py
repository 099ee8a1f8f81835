"""Acting on the findings of a check."""

from gravdb.errors import InputError, NothingToDo
from gravdb.operations.base import implements, prepares
from gravdb.operations.context import Context
from gravdb.operations.curation.select import COLUMNS, MEASURED
from gravdb.operations.inputs import require_quantity
from gravdb.operations.quality.declarations import ApplyFindings, Keep
from gravdb.products import Summary
from gravdb.store import editing, log, names, rows
from gravdb.store.connection import expression, user_sql
from gravdb.store.history import changes_between, origins_of_points, selected_by
from gravdb.store.names import ProductInfo
from gravdb.store.transaction import Transaction

_NO_PART_IN_A_BIAS = ("station", "line", "time", "sigma_mgal", "height_sigma_m")


@implements(Keep)
def keep(action: Keep, transaction: Transaction, prepared: None) -> Summary:
    return editing.keep(transaction, action.check, action.where)


@prepares(ApplyFindings)
def hash_of_findings(action: ApplyFindings, run: Context) -> str:
    require_quantity(run, action.findings, "findings")
    return run.hash(action.findings)


@implements(ApplyFindings)
def apply_findings(action: ApplyFindings, transaction: Transaction, hash: str) -> Summary:
    connection = transaction.connection
    with user_sql(action.where or ""):
        connection.execute(
            f"""CREATE TEMP TABLE due AS FROM {rows.query(connection, hash)} f
            WHERE action IN ('exclude', 'subtract') AND {expression(action.where or "true")}
            AND NOT EXISTS (SELECT 1 FROM reviews r WHERE r.observation_id = f.observation_id
                AND r.check_name = f."check" HAVING arg_max(kept, revision))"""
        )
    due = transaction.query("SELECT action, survey FROM due")
    if not due:
        raise NothingToDo(f"'{action.findings}' proposes nothing that matches and is not kept.")
    if due[0]["action"] == "subtract":
        among = "survey IN (SELECT survey FROM due)"
        values = ", ".join(f"o.{name} - bias_mgal AS {name}" for name in MEASURED)
        sql = f"SELECT o.observation_id, {values} FROM all_observations o JOIN due USING (survey)"
        changes = connection.sql(sql)
    else:
        among = "observation_id IN (SELECT observation_id FROM due)"
        if "kept_id" in connection.sql("FROM due").columns:  # A duplicate needs its twin to stay.
            among += " OR observation_id IN (SELECT kept_id FROM due)"
        sql = "SELECT observation_id, ? || ': ' || message AS exclusion FROM due"
        changes = connection.sql(sql, params=[action.reason])
    table = changes.to_arrow_table()
    info = names.require(connection, action.findings)
    if edits := _edits_since(transaction, info, among, due[0]["action"] == "subtract"):
        raise InputError(
            f"Revision {max(edits)} changed these observations since they were "
            f"read for '{action.findings}', so it is applied already or out of date. "
            f"Run `gravdb rerun {info.name}`."
        )
    surveys = sorted({row["survey"] for row in due})
    return {
        "action": due[0]["action"],
        "observations": transaction.revise(table),
        "surveys": surveys,
    }


def _edits_since(
    transaction: Transaction, findings: ProductInfo, among: str, are_biases: bool
) -> set[int]:
    """The revisions that have changed what the findings about these observations rest on."""
    connection, now = transaction.connection, transaction.revision - 1
    origins = origins_of_points(connection, findings)
    selections = [row for row in origins if row["operation"] == "select"]
    then = min(row["summary"].get("read_revision", row["revision"] or 0) for row in origins)
    edits = changes_between(connection, then, now, among, ", ".join([*COLUMNS, "status"]))
    found = {edit["revision"] for edit in edits}
    if are_biases and selections:
        # A bias is relative to the other surveys. Their own biases may have been applied first.
        compared = " OR ".join(
            selected_by(connection, row["outputs"][-1]["hash"]) for row in selections
        )
        values = [name for name in COLUMNS if name not in _NO_PART_IN_A_BIAS]
        edits = changes_between(connection, then, now, compared, ", ".join(values))
        where = "operation = ? AND (inputs->>'$[0].hash') = ?"
        applied = log.rows(connection, where, ApplyFindings.command, findings.hash)
        found |= {edit["revision"] for edit in edits} - {row["revision"] for row in applied}
    return found
