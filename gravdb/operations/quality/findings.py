"""Acting on the findings of a check."""

from gravdb.errors import InputError, NothingToDo
from gravdb.operations.base import implements, prepares
from gravdb.operations.context import Context
from gravdb.operations.curation.select import COLUMNS, MEASURED
from gravdb.operations.inputs import require_quantity
from gravdb.operations.quality.declarations import ApplyFindings, Keep
from gravdb.products import Summary
from gravdb.store import editing, names
from gravdb.store.connection import expression, quoted, user_sql
from gravdb.store.history import changes_between, observations_read_at
from gravdb.store.transaction import Transaction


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
            f"""CREATE TEMP TABLE due AS FROM product_rows.{quoted(hash)} f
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
        sql = "SELECT observation_id, ? || ': ' || message AS exclusion FROM due"
        changes = connection.sql(sql, params=[action.reason])
    table = changes.to_arrow_table()
    made = observations_read_at(connection, names.require(connection, action.findings))
    counted = ", ".join([*COLUMNS, "status"])
    if edits := changes_between(connection, made, transaction.revision - 1, among, counted):
        raise InputError(
            f"Revision {edits[-1]['revision']} changed these observations since they were "
            f"read for '{action.findings}', so it is applied already or out of date. "
            f"Run `gravdb rerun {action.findings}`."
        )
    surveys = sorted({row["survey"] for row in due})
    return {
        "action": due[0]["action"],
        "observations": transaction.revise(table),
        "surveys": surveys,
    }
