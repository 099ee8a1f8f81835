"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.curation.declarations import Select

__all__ = ["Select"]
