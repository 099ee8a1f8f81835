"""Acting on the findings of a check."""

from typing import Any

from gravdb.audit.history import changes_between
from gravdb.compute.selection import COLUMNS, MEASURED
from gravdb.errors import InputError
from gravdb.operations.catalog.quality import ApplyFindings
from gravdb.store import names
from gravdb.store.connection import expression, quoted, user_sql
from gravdb.store.transaction import Transaction


def apply_findings(transaction: Transaction, action: ApplyFindings, hash: str) -> dict[str, Any]:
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
        raise InputError(f"'{action.findings}' proposes nothing that matches and is not kept.")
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
    made = names.require(connection, action.findings).revision
    counted = ", ".join([*COLUMNS, "status"])
    if edits := changes_between(connection, made, transaction.revision - 1, among, counted):
        raise InputError(
            f"Revision {edits[-1]['revision']} changed these observations since "
            f"'{action.findings}' was made, so it is applied already or out of date. "
            f"Run `gravdb rerun {action.findings}`."
        )
    surveys = sorted({row["survey"] for row in due})
    return {
        "action": due[0]["action"],
        "observations": transaction.revise(table),
        "surveys": surveys,
    }
