"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.importing.declarations import (
    Axes,
    DateOrder,
    GridFormat,
    ImportControl,
    ImportGrid,
    ImportObservations,
    ImportPoints,
    TableFormat,
    TableOptions,
)

__all__ = [
    "Axes",
    "DateOrder",
    "GridFormat",
    "ImportControl",
    "ImportGrid",
    "ImportObservations",
    "ImportPoints",
    "TableFormat",
    "TableOptions",
]
