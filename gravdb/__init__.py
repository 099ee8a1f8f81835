"""A national gravity database and geoid engine with an audit trail. Start from `Database`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gravdb.cluster import on_cluster
    from gravdb.database import Database
    from gravdb.errors import InputError, StoreError
    from gravdb.products import Grid, Model, Points, Table

__version__ = "0.1.0"
__all__ = ["Database", "Grid", "InputError", "Model", "Points", "StoreError", "Table", "on_cluster"]

_HOMES = {
    "Database": "database",
    "InputError": "errors",
    "StoreError": "errors",
    "on_cluster": "cluster",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'gravdb' has no attribute '{name}'")
    return getattr(import_module(f"gravdb.{_HOMES.get(name, 'products')}"), name)
