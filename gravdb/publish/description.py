"""What `show` says of a product or survey."""

from typing import Any

from gravdb.reader import Reader
from gravdb.summaries import statistics


def describe(db: Reader, name: str) -> dict[str, Any]:
    if db.is_survey(name):
        survey = next((each for each in db.surveys() if each["name"] == name), {"name": name})
        empty = survey.get("active") == 0
        return {
            "kind": "survey",
            **survey,
            "statistics": [] if empty else statistics(db.load(name)),
        }
    info = db.info(name)
    run = db.sql("FROM operation_log WHERE run = ?", [info.run])[0]
    grid = (
        {"region": str(info.geometry.region), **info.layout["geometry"]}
        if info.kind == "grid"
        else {}
    )
    return {
        **info.meta,
        **{key: getattr(info, key) for key in ("name", "version", "kind", "size", "hash")},
        "geometry": grid,
        "statistics": [] if info.freed else statistics(db.load(name)),
        **{key: run[key] for key in ("revision", "author", "started_at", "command", "warnings")},
        "parameters": run["parameters"],
    }
