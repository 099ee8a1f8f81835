"""Values that were computed at points or at a grid's nodes, as a product."""

from typing import Any

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry
from gravdb.errors import InputError
from gravdb.products import Grid, Points


def stations(rows: pd.DataFrame, *names: str, **columns: Any) -> Points:
    """The places of observations, as the input of a step, with the named and the given columns.

    They say whose they are, so that files can be written without those of restricted surveys.
    """
    kept = rows.filter(["observation_id", "members", "survey", "lat", "lon", *names])
    return Points(kept.assign(**columns).reset_index(drop=True), {"quantity": "points"})


def at_places(
    source: Points | GridGeometry, columns: dict[str, np.ndarray], meta: dict[str, Any]
) -> Points | Grid:
    """Points keep their columns. One that a result would replace is kept as input_NAME."""
    if not isinstance(source, Points):
        return Grid(source, columns, meta)
    rows = source.rows.copy(deep=False)
    for name, values in columns.items():
        if source.has(name):
            rows[f"input_{name}"] = rows[name]
        rows[name] = values
    return Points(rows, {**source.meta, **meta, "value": next(iter(columns))})


def statistics(columns: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """A table for a summary. It refuses results that are infinite, or all unknown."""
    table = []
    for name, values in columns.items():
        known = values[~np.isnan(values)]
        if not known.size or np.isinf(known).any():
            raise InputError(f"There is no finite {name} here. Check the inputs' heights.")
        figures = {"min": known.min(), "max": known.max(), "mean": known.mean(), "std": known.std()}
        table.append({"column": name, **{key: float(value) for key, value in figures.items()}})
    return table
