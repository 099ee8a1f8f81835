"""How observations and surveys changed."""

from gravdb.errors import InputError
from gravdb.records import HistoryRow, ObservationChange, SqlRow
from gravdb.store import log, names
from gravdb.store.connection import Connection, fetch, fetch_as, quoted
from gravdb.store.names import ProductInfo

_HIDDEN = ("revision", "closed_in", "frame_id", "survey_id", "source_id", "observation_id")


def revisions(connection: Connection) -> list[HistoryRow]:
    """Every revision, with any tags that name it."""
    return fetch_as(
        HistoryRow,
        connection,
        """SELECT revision, time, author, reason,
        (SELECT list(name ORDER BY name) FROM tags WHERE tagged_revision = r.revision) AS tags,
        command FROM revisions r ORDER BY revision""",
    )


def of_observation(connection: Connection, observation_id: int) -> list[HistoryRow]:
    """Each version of an observation, with the fields that it changed."""
    versions = _versions(connection, "observation", observation_id)
    if not versions:
        raise InputError(f"There is no observation {observation_id}.")
    return versions


def of_survey(connection: Connection, name: str) -> list[HistoryRow]:
    """Each revision that changed a survey's metadata or its observations."""
    found = fetch(connection, "SELECT survey_id FROM surveys WHERE name = ?", [name])
    if not found:
        raise InputError(f"There is no survey '{name}'. `gravdb list` shows the surveys.")
    rows = fetch_as(
        HistoryRow,
        connection,
        """SELECT revision, r.time, author, reason, count(*) AS observations
        FROM observation_versions JOIN revisions r USING (revision) WHERE survey_id = ?
        GROUP BY ALL""",
        [found[0]["survey_id"]],
    )
    merged = {row["revision"]: row for row in rows}
    for row in _versions(connection, "survey", found[0]["survey_id"]):
        merged.setdefault(row["revision"], row)["changes"] = row["changes"]
    return [merged[revision] for revision in sorted(merged)]


def changes_between(
    connection: Connection, first: int, last: int, among: str = "true", columns: str = "*"
) -> list[ObservationChange]:
    """The revisions that make observations differ between two states, by survey.

    `among` is a condition on observation_id, and `columns` lists the columns to compare.
    """
    first, last = sorted((first, last))
    state = "SELECT {} FROM (SELECT * EXCLUDE (revision) FROM observations_at(${})) WHERE {}"
    rows = fetch_as(
        ObservationChange,
        connection,
        f"""WITH differing AS (
            SELECT observation_id FROM (
                {state.format(columns, 2, among)} EXCEPT {state.format(columns, 1, among)})),
        touched AS (
            SELECT revision, survey_id, observation_id FROM observation_versions
            UNION SELECT s.revision, survey_id, observation_id
            FROM survey_versions s JOIN observation_versions USING (survey_id)
            WHERE s.revision > $1)
        SELECT t.revision, s.name AS survey, count(*) AS observations,
            min(observation_id, 10) AS first_ids, author, r.time, reason, command
        FROM touched t JOIN differing USING (observation_id)
        JOIN revisions r USING (revision) JOIN surveys s USING (survey_id)
        WHERE t.revision > $1 AND t.revision <= $2 GROUP BY ALL ORDER BY 1, 2""",
        [first, last],
    )
    if last - first == 1:
        return rows
    sql = "SELECT closed_in FROM observation_versions UNION SELECT closed_in FROM survey_versions"
    edits = {row["closed_in"] for row in fetch(connection, sql)} & {r["revision"] for r in rows}
    without_effect = {e for e in edits if not changes_between(connection, e - 1, e, among, columns)}
    return [row for row in rows if row["revision"] not in without_effect]


def observations_read_at(connection: Connection, info: ProductInfo) -> int:
    """The earliest revision whose observations a product was derived from, or else its own."""
    row = log.row_of(connection, info.run)
    if row["operation"] == "select":
        return int(row["summary"]["read_revision"])
    inputs = [names.logged(connection, each) for each in log.product_inputs(row)]
    of_points = [
        observations_read_at(connection, x) for x in inputs if "observation_id" in x.fields
    ]
    return min(of_points, default=info.revision)


def selected_by(hash: str) -> str:
    """The condition that an observation is in a stored selection."""
    return f"observation_id IN (SELECT observation_id FROM product_rows.{quoted(hash)})"


def _versions(connection: Connection, kind: str, number: int) -> list[HistoryRow]:
    stored = fetch(
        connection,
        f"""SELECT v.*, f.* EXCLUDE (frame_id, revision) FROM {kind}_versions v
        LEFT JOIN frames f USING (frame_id) WHERE {kind}_id = ? ORDER BY v.revision""",
        [number],
    )
    rows: list[HistoryRow] = []
    before: SqlRow = {}
    for version in stored:
        sql = "SELECT revision, time, author, reason FROM revisions WHERE revision = ?"
        changed = {k: v for k, v in version.items() if k not in _HIDDEN and v != before.get(k)}
        [row] = fetch_as(HistoryRow, connection, sql, [version["revision"]])
        row["changes"] = changed
        rows.append(row)
        before = version
    return rows
