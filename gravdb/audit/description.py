"""What `show` says of a product or survey."""

from typing import Any

import numpy as np

from gravdb.database import Database
from gravdb.products import Grid, Product, Table


def describe(db: Database, name: str) -> dict[str, Any]:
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


def numeric_fields(product: Product) -> dict[str, np.ndarray]:
    """The columns or layers that hold floats."""
    if isinstance(product, Table):
        return {name: product[name] for name in product.rows.select_dtypes("float").columns}
    return product.layers if isinstance(product, Grid) else product.arrays


def summarise(name: str, values: np.ndarray) -> list[dict[str, Any]]:
    """One row of statistics of the finite values, or none if there are none."""
    known = values[np.isfinite(values)]
    if not known.size:
        return []
    figures = {"min": known.min(), "max": known.max(), "mean": known.mean(), "std": known.std()}
    return [{"field": name, "count": known.size, **{k: float(v) for k, v in figures.items()}}]


def statistics(product: Product) -> list[dict[str, Any]]:
    return [row for item in numeric_fields(product).items() for row in summarise(*item)]
