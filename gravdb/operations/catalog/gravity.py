"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.heights.declarations import Validate
from gravdb.operations.reduction.declarations import Reduce, Unify

__all__ = ["Reduce", "Unify", "Validate"]
