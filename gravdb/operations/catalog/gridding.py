"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.gridding.declarations import (
    CrossValidate,
    EstimateCovariance,
    GridPoints,
    InterpolationOptions,
    Method,
    RemovalOptions,
)

__all__ = [
    "CrossValidate",
    "EstimateCovariance",
    "GridPoints",
    "InterpolationOptions",
    "Method",
    "RemovalOptions",
]
