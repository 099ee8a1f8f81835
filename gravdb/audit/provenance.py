"""Lineage written out: as W3C PROV-JSON, and as the recipe that remakes a product."""

import json
from pathlib import Path
from typing import Any

import tomli_w

from engine.runtime import warn
from gravdb.audit import lineage
from gravdb.audit.replay import parameters_of, stored_path
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.operations import registry
from gravdb.store import blobs
from gravdb.store.connection import Connection, fetch
from gravdb.store.hashing import hash_value
from gravdb.store.names import ProductInfo

Row = dict[str, Any]


def prov_json(tree: Row) -> Row:
    """Products and files are entities, runs activities, and authors agents."""
    document: Row = {"prefix": {"gravdb": "urn:gravdb:"}}

    def add(section: str, record: Row, key: str = "") -> None:
        document.setdefault(section, {})[key or f"_:{hash_value(record)[:16]}"] = record

    for node in lineage.walk(tree):
        entity = f"gravdb:{node['hash']}"
        add("entity", {"prov:label": node["name"], "gravdb:kind": node["kind"]}, entity)
        if node["kind"] == "file":
            continue
        run, agent = f"gravdb:run-{node['run']}", f"gravdb:author-{hash_value(node['author'])[:12]}"
        activity = {
            "prov:label": node["operation"],
            "prov:startTime": f"{node['started_at'].isoformat()}+00:00",
            "gravdb:version": node["operation_version"],
            "gravdb:parameters": json.dumps(node["parameters"]),
        }
        add("activity", activity, run)
        add("agent", {"prov:label": node["author"]}, agent)
        add("wasGeneratedBy", {"prov:entity": entity, "prov:activity": run})
        add("wasAssociatedWith", {"prov:activity": run, "prov:agent": agent})
        for each in node["inputs"]:
            add("used", {"prov:activity": run, "prov:entity": f"gravdb:{each['hash']}"})
    return document


def recipe(connection: Connection, info: ProductInfo, files: Path | None = None) -> str:
    """The runs behind a product in their order, imports and edits included, as TOML.

    With `files`, the source files are written into that folder from the database.
    """
    steps = []
    for row in _runs_behind(connection, info):
        if row["operation"] == "put":
            raise InputError(f"{row['outputs'][0]['name']} was made outside gravdb, by no recipe.")
        values = parameters_of(
            row, lambda i: _path(connection, i, files) if i["kind"] == "file" else i["reference"]
        )
        if row["operation"] == "select" and values["as_of"]:
            values["as_of"] = str(row["summary"]["read_revision"])
        step = {"operation": row["operation"]}
        step |= {key: value for key, value in values.items() if value not in (None, [])}
        if row["outputs"]:
            flag = getattr(registry.lookup(row["operation"]), "output_flag", "--out")
            step[flag.lstrip("-")] = row["outputs"][-1]["name"]
        steps.append("[[step]]\n" + tomli_w.dumps(step).replace("${", "$${"))
    return "\n".join([f"# Remakes the product with the hash {info.hash}.\n", *steps])


def _runs_behind(connection: Connection, info: ProductInfo) -> list[Row]:
    rows = fetch(connection, "FROM operation_log WHERE revision IS NOT NULL ORDER BY run")
    top = {row["revision"]: row for row in rows}
    made_in = {(o["name"], o["version"]): row["revision"] for row in rows for o in row["outputs"]}
    waiting, needed = [info.revision], set()
    while waiting:
        revision = waiting.pop()
        if revision in needed:
            continue
        needed.add(revision)
        row, earlier = top[revision], range(1, revision)
        inputs = [each for each in row["inputs"] if each["kind"] != "file"]
        waiting += [made_in[each["name"], each["version"]] for each in inputs]
        selects = any(r["operation"] == "select" and r["revision"] == revision for r in rows)
        if selects:
            waiting += [r for r in earlier if not top[r]["outputs"] and top[r]["operation"] != "gc"]
        by_number = row["operation"] == "revert" or row["parameters"].get("as_of")
        if by_number or any("@" in each["reference"] for each in inputs):
            waiting += earlier  # Revisions and versions keep their numbers only if all are redone.
    return [top[revision] for revision in sorted(needed)]


def _path(connection: Connection, file: Row, folder: Path | None) -> str:
    if folder is not None:
        place = folder.absolute() / file["hash"][:12]
        place.mkdir(parents=True, exist_ok=True)
        for each in (file, *file["companions"]):
            (place / Path(each["name"]).name).write_bytes(blobs.read_file(connection, each["hash"]))
        return str(place / file["name"])
    original = Path(file.get("path", ""))
    if original.is_file() and SourceFile.read(original).hash == file["hash"]:
        return str(original)
    warn(f"{file['name']} has moved or changed. For use on another database, add --files DIR.")
    return stored_path(file)
