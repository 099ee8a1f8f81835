"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.rasters.declarations import (
    Add,
    Block,
    Cut,
    Interpolation,
    OneGrid,
    RasterTool,
    Resample,
    Sample,
    Scale,
    Smooth,
    Spread,
    Subtract,
)

__all__ = [
    "Add",
    "Block",
    "Cut",
    "Interpolation",
    "OneGrid",
    "RasterTool",
    "Resample",
    "Sample",
    "Scale",
    "Smooth",
    "Spread",
    "Subtract",
]
