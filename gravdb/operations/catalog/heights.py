"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.heights.declarations import Heights, Hybrid, SeaSurface

__all__ = ["Heights", "Hybrid", "SeaSurface"]
