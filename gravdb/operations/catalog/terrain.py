"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.reduction.declarations import Airborne
from gravdb.operations.terrain.declarations import (
    VOID_HELP,
    Composite,
    Terrain,
    TerrainOptions,
    VoidFill,
    require_dems,
)

__all__ = [
    "VOID_HELP",
    "Airborne",
    "Composite",
    "Terrain",
    "TerrainOptions",
    "VoidFill",
    "require_dems",
]
