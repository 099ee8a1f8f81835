"""A national gravity database and geoid engine with an audit trail. Start from `Database`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gravdb.version import __version__ as __version__

if TYPE_CHECKING:
    from gravdb.database import Database
    from gravdb.errors import InputError, StoreError
    from gravdb.frames import Frame
    from gravdb.products import Grid, Model, Points, Table, label_of
    from gravdb.runner.cluster import on_cluster
    from gravdb.store.names import ProductInfo

__all__ = [
    "Database",
    "Frame",
    "Grid",
    "InputError",
    "Model",
    "Points",
    "ProductInfo",
    "StoreError",
    "Table",
    "label_of",
    "on_cluster",
]

_HOMES = {
    "Database": "database",
    "Frame": "frames",
    "InputError": "errors",
    "ProductInfo": "store.names",
    "StoreError": "errors",
    "on_cluster": "runner.cluster",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'gravdb' has no attribute '{name}'")
    return getattr(import_module(f"gravdb.{_HOMES.get(name, 'products')}"), name)
