"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.geoid.declarations import (
    IHRS_POTENTIAL,
    Budget,
    ConvertSurface,
    FarZone,
    FormulaName,
    Geoid,
    KernelOptions,
    Surface,
)

__all__ = [
    "IHRS_POTENTIAL",
    "Budget",
    "ConvertSurface",
    "FarZone",
    "FormulaName",
    "Geoid",
    "KernelOptions",
    "Surface",
]
