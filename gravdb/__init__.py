"""A national gravity database and geoid engine with an audit trail. Start from `Database`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gravdb.version import __version__ as __version__

if TYPE_CHECKING:
    from gravdb.audit.difference import Difference
    from gravdb.database import Database
    from gravdb.errors import InputError, StoreError
    from gravdb.frames import Frame
    from gravdb.products import Grid, Model, Points, Table, label_of
    from gravdb.runner.cluster import on_cluster
    from gravdb.runner.result import Result
    from gravdb.store.names import ProductInfo

__all__ = [
    "Database",
    "Difference",
    "Frame",
    "Grid",
    "InputError",
    "Model",
    "Points",
    "ProductInfo",
    "Result",
    "StoreError",
    "Table",
    "label_of",
    "on_cluster",
]

_MODULES = {
    "Database": "gravdb.database",
    "Difference": "gravdb.audit.difference",
    "Frame": "gravdb.frames",
    "Grid": "gravdb.products",
    "InputError": "gravdb.errors",
    "Model": "gravdb.products",
    "Points": "gravdb.products",
    "ProductInfo": "gravdb.store.names",
    "Result": "gravdb.runner.result",
    "StoreError": "gravdb.errors",
    "Table": "gravdb.products",
    "label_of": "gravdb.products",
    "on_cluster": "gravdb.runner.cluster",
}


if not TYPE_CHECKING:  # So that an editor marks a misspelt name.

    def __getattr__(name: str) -> Any:
        """Import on first use, so that the command line starts quickly."""
        if name not in _MODULES:
            raise AttributeError(f"module 'gravdb' has no attribute '{name}'")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
