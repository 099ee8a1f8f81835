"""Where a product came from."""

from collections.abc import Iterator
from typing import Any

from gravdb.store import names
from gravdb.store.connection import Connection, fetch, quoted
from gravdb.store.names import ProductInfo

Node = dict[str, Any]


def run_row(connection: Connection, run: int) -> dict[str, Any]:
    return fetch(connection, "FROM operation_log WHERE run = ?", [run])[0]


def tree(connection: Connection, info: ProductInfo) -> Node:
    """A product with the run that made it, its `inputs` as further nodes, and its `steps`.

    A file is a leaf with kind "file". A selection's inputs are the sources of its observations.
    """
    row = run_row(connection, info.run)
    inputs: list[Node] = []
    for each in row["inputs"]:
        if each["kind"] == "file":
            inputs += [_file(file) for file in (each, *each["companions"])]
        else:
            made = names.require(connection, f"{each['name']}@{each['version']}")
            inputs.append({"field": each["field"], **tree(connection, made)})
    if row["operation"] == "select":
        for source in sources(connection, info, row["summary"]["read_revision"]):
            counts = {"survey": source["survey"], "observations": source["observations"]}
            if source["kind"] == "file":
                inputs.append({**_file(source), **counts})
            else:
                inputs.append({**tree(connection, source_product(connection, source)), **counts})
    sql = "SELECT run, operation, version, status, command FROM operation_log WHERE parent = ?"
    computed = row["summary"].get("reused_run", info.run)
    return {
        **{key: getattr(info, key) for key in ("name", "version", "kind", "hash", "run")},
        "operation_version": row["version"],
        **{key: row[key] for key in ("operation", "parameters", "author", "started_at", "command")},
        "steps": fetch(connection, f"{sql} ORDER BY run", [computed]),
        "inputs": inputs,
    }


def walk(node: Node) -> Iterator[Node]:
    """A node and all below it."""
    yield node
    for each in node["inputs"]:
        yield from walk(each)


def sources(connection: Connection, selection: ProductInfo, revision: int) -> list[dict[str, Any]]:
    """The rows of `sources` behind a selection, with their survey and count of observations."""
    return fetch(
        connection,
        f"""SELECT s.*, survey, count(*) AS observations
        FROM observations_at(?) JOIN sources s USING (source_id)
        WHERE observation_id IN (SELECT observation_id FROM product_rows.{quoted(selection.hash)})
        GROUP BY ALL ORDER BY source_id""",
        [revision],
    )


def source_product(connection: Connection, source: dict[str, Any]) -> ProductInfo:
    """The version of a product that was taken into a survey."""
    sql = """SELECT name || '@' || version AS reference FROM product_versions
    WHERE hash = ? AND revision <= ? ORDER BY name = ? DESC, run DESC LIMIT 1"""
    found = fetch(connection, sql, [source["hash"], source["revision"], source["name"]])
    return names.require(connection, found[0]["reference"])


def _file(file: dict[str, Any]) -> Node:
    return {"name": file["name"], "kind": "file", "hash": file["hash"], "inputs": []}


def users(connection: Connection, condition: str, value: Any) -> list[ProductInfo]:
    """Every version of every product that used the observations that meet a condition.

    A product that lists its observations passes on only those that it kept.
    """
    wanted = f"(SELECT observation_id FROM all_observations WHERE {condition})"
    runs = {row["run"]: row for row in fetch(connection, "SELECT run, inputs FROM operation_log")}
    carriers, found = set(), []
    for info in names.versions(connection, old=True):
        used = carries = any(each["hash"] in carriers for each in runs[info.run]["inputs"])
        if {"members", "observation_id"} & {*info.fields} and not info.freed:
            merged = "members" in info.fields
            ids = "try_cast(unnest(split(members, ',')) AS BIGINT)" if merged else "observation_id"
            listed = f"SELECT {ids} AS id FROM product_rows.{quoted(info.hash)}"
            sql = f"SELECT 1 FROM ({listed}) WHERE id IN {wanted} LIMIT 1"
            carries = bool(fetch(connection, sql, [value]))
        if carries:
            carriers.add(info.hash)
        if used or carries:
            found.append(info)
    return found
