"""Statistics of the numbers in a product."""

import math

import numpy as np

from gravdb.bands import Array, parts
from gravdb.products import Grid, Product, Table
from gravdb.records import FieldStatistics


def numeric_fields(product: Product) -> dict[str, np.ndarray]:
    """The columns or layers that hold floats."""
    if isinstance(product, Table):
        return {name: product[name] for name in product.rows.select_dtypes("float").columns}
    return product.layers if isinstance(product, Grid) else product.arrays


def field_statistics(name: str, values: Array) -> FieldStatistics:
    """Statistics of the finite values, if their `count` is not 0. Bands are pooled."""
    count, low, high, mean, variance = 0, np.inf, -np.inf, 0.0, 0.0
    for part in parts(values):
        known = part[np.isfinite(part)]
        if known.size:
            count += known.size
            share, step = known.size / count, float(known.mean()) - mean
            mean += share * step
            variance = (1 - share) * (variance + share * step * step) + share * float(known.var())
            low, high = min(low, float(known.min())), max(high, float(known.max()))
    return FieldStatistics(
        field=name, count=count, min=low, max=high, mean=mean, std=math.sqrt(variance)
    )


def statistics(product: Product) -> list[FieldStatistics]:
    """Statistics of each numeric column or layer that has a value."""
    found = (field_statistics(name, values) for name, values in numeric_fields(product).items())
    return [each for each in found if each["count"]]
