"""Statistics of the numbers in a product."""

from typing import Any

import numpy as np

from gravdb.products import Grid, Product, Table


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
