"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.gridding.declarations import FillIn, Filter

__all__ = ["FillIn", "Filter"]
