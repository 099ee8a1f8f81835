"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.models.declarations import Functional, Synth

__all__ = ["Functional", "Synth"]
