"""Observations as a product."""

import pandas as pd

from gravdb.errors import InputError, suggest
from gravdb.frames import OPTIONAL_FRAME_COLUMNS, UNKNOWN_FRAME
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.curation.declarations import Select
from gravdb.operations.values import to_region
from gravdb.products import Points
from gravdb.store import expressions
from gravdb.store.connection import user_sql

MEASURED = ["gravity_mgal", "free_air_mgal", "gravity_disturbance_mgal"]
COLUMNS = [
    *["observation_id", "survey", "station", "time", "lat", "lon", "height_m"],
    *["ellipsoidal_height_m", "water_depth_m", "flight_height_m", "ice_thickness_m"],
    *MEASURED,
    *["sigma_mgal", "height_sigma_m", "platform"],
    *UNKNOWN_FRAME,
    "line",
]
"""What a result can depend on. Notes and revisions stay out, so they make nothing stale."""


@implements(Select)
def select(operation: Select, run: Context) -> Points:
    revision = run.revision(operation.as_of)
    surveys = list(run.query("SELECT name FROM surveys_at(?)", [revision])["name"])
    for name in operation.survey:
        if name not in surveys:
            raise InputError(f"There is no survey '{name}'.{suggest(name, surveys)}")
    rows = selected_rows(operation, run, revision)
    if rows.empty:
        raise InputError("No active observation matches. `gravdb list` shows the surveys.")
    # Without these, a selection has the hash that it had in a database of format 1.
    optional = [*OPTIONAL_FRAME_COLUMNS, "line"]
    rows = rows.drop(columns=[name for name in optional if not rows[name].count()])
    value = max(MEASURED, key=lambda name: rows[name].count())
    summary = {"observations": len(rows), "surveys": rows["survey"].nunique()}
    meta = {"quantity": "observations", "value": value, "unit": "mGal", "summary": summary}
    return Points(rows, meta)


def selected_rows(
    operation: Select, run: Context, revision: int, among: str = "true"
) -> pd.DataFrame:
    """The observations that a selection takes at a revision, of those that meet `among`."""
    where = operation.where or "true"
    tables = {}
    if operation.where:
        names = expressions.products_in(where)
        tables = {f"input_{i}": run.table(name).rows for i, name in enumerate(names)}
        where = expressions.at_revision(where, revision)
    with user_sql(operation.where or ""):
        rows = run.query(
            f"""SELECT {", ".join(COLUMNS)} FROM observations_at($1)
            WHERE exclusion IS NULL AND (len($2) = 0 OR survey IN $2) AND ({among}) AND {where}
            ORDER BY observation_id""",
            [revision, operation.survey],
            tables,
        )
    if operation.region:
        inside = to_region(operation.region).contains(rows["lat"], rows["lon"])
        rows = rows[inside].reset_index(drop=True)
    return rows
