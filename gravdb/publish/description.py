"""What `show` says of a product or survey."""

from dataclasses import asdict
from typing import Any

from gravdb.publish.streaming import streamed
from gravdb.reader import Reader
from gravdb.summaries import statistics


def describe(db: Reader, name: str) -> dict[str, Any]:
    """A survey's metadata or a product's `meta`, with statistics and origin."""
    if db.is_survey(name):
        return _describe_survey(db, name)
    info = db.info(name)
    run = db.logged_run(info.run)
    geometry = {}
    if info.kind == "grid":
        geometry = {"region": str(info.geometry.region), **asdict(info.geometry)}
    return {
        **info.meta,
        "name": info.name,
        "version": info.version,
        "kind": info.kind,
        "size": info.size,
        "hash": info.hash,
        "geometry": geometry,
        "statistics": [] if info.freed else statistics(streamed(db, name)),
        "revision": run["revision"],
        "author": run["author"],
        "started_at": run["started_at"],
        "command": run["command"],
        "warnings": run["warnings"],
        "parameters": run["parameters"],
    }


def _describe_survey(db: Reader, name: str) -> dict[str, Any]:
    for survey in db.surveys():
        if survey["name"] == name:
            figures = statistics(db.load(name)) if survey["active"] else []
            return {"kind": "survey", **survey, "statistics": figures}
    return {"kind": "survey", "name": name, "statistics": statistics(db.load(name))}  # `all`
