"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.quality.declarations import (
    ApplyFindings,
    Biases,
    Check,
    Crossovers,
    Duplicates,
    Heights,
    Keep,
    NeighbourCheck,
    Outliers,
)

__all__ = [
    "ApplyFindings",
    "Biases",
    "Check",
    "Crossovers",
    "Duplicates",
    "Heights",
    "Keep",
    "NeighbourCheck",
    "Outliers",
]
