"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.gravimetry.declarations import (
    AcceptAdjustment,
    Adjust,
    ExcludeReadings,
    ImportReadings,
)

__all__ = ["AcceptAdjustment", "Adjust", "ExcludeReadings", "ImportReadings"]
