"""Statistics of the numbers in a product."""

import numpy as np

from gravdb.products import Grid, Product, Table
from gravdb.records import FieldStatistics


def numeric_fields(product: Product) -> dict[str, np.ndarray]:
    """The columns or layers that hold floats."""
    if isinstance(product, Table):
        return {name: product[name] for name in product.rows.select_dtypes("float").columns}
    return product.layers if isinstance(product, Grid) else product.arrays


def field_statistics(name: str, values: np.ndarray) -> FieldStatistics:
    """Statistics of the finite values. There must be at least one."""
    known = values[np.isfinite(values)]
    return FieldStatistics(
        field=name,
        count=known.size,
        min=float(known.min()),
        max=float(known.max()),
        mean=float(known.mean()),
        std=float(known.std()),
    )


def statistics(product: Product) -> list[FieldStatistics]:
    """Statistics of each numeric column or layer that has a value."""
    fields = numeric_fields(product).items()
    return [field_statistics(name, values) for name, values in fields if np.isfinite(values).any()]
