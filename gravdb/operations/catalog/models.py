"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.models.declarations import (
    ImportModel,
    ModelAnalyse,
    ModelBand,
    ModelCap,
    ModelDifference,
    ModelSpectrum,
    ModelTide,
)

__all__ = [
    "ImportModel",
    "ModelAnalyse",
    "ModelBand",
    "ModelCap",
    "ModelDifference",
    "ModelSpectrum",
    "ModelTide",
]
