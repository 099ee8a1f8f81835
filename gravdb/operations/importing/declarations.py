"""This topic's operations. Nothing heavy is imported here."""

from gravdb.operations.importing.grid_declarations import GridFormat, ImportGrid
from gravdb.operations.importing.table_declarations import (
    DateOrder,
    ImportControl,
    ImportObservations,
    ImportPoints,
    TableFormat,
    TableOptions,
)
from gravdb.operations.values import Axes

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
