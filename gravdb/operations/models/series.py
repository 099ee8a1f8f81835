"""Stored models as the engine's series.

A model's `quantity` is geopotential, disturbing-potential (a band or a difference, which has no
normal field to subtract), topography or cap-harmonics.
"""

import numpy as np

from engine.harmonics.series import Series, band_weights
from engine.reference.ellipsoid import Ellipsoid
from engine.reference.tide import LOVE_K
from gravdb.errors import InputError
from gravdb.products import Model

_C20_ABOVE_ZERO_TIDE = {"mean": -1.39141e-8, "zero": 0.0, "free": LOVE_K * 1.39141e-8}


def quantity_of(model: Model) -> str:
    return str(model.meta.get("quantity", "geopotential"))


def series_of(model: Model) -> Series:
    """The coefficients as they are stored."""
    return Series(model["c"], model["s"], model.meta.get("gm", 1.0), model.meta.get("radius", 1.0))


def top_degree(model: Model, max_degree: int | None, min_degree: int = 0) -> int:
    """The highest degree to use, once the model is known to have the band."""
    top = model.max_degree if max_degree is None else max_degree
    if top > model.max_degree:
        raise InputError(
            f"The model ends at degree {model.max_degree}, and degree {top} is asked for. "
            "Lower the degree, or use another model."
        )
    if min_degree > top:
        raise InputError(f"--min-degree {min_degree} is above the highest degree, {top}.")
    return top


def require_global_potential(model: Model) -> None:
    if quantity_of(model) not in ("geopotential", "disturbing-potential"):
        raise InputError(
            f"This needs a global model of the gravity field, but it holds {quantity_of(model)}."
        )


def disturbing_potential(
    model: Model, ellipsoid: Ellipsoid, max_degree: int | None = None, degree_zero: bool = True
) -> Series:
    """T = V − U. Degree zero is the difference between the model's GM and the ellipsoid's."""
    require_global_potential(model)
    series = series_of(model).truncated(top_degree(model, max_degree))
    if quantity_of(model) == "geopotential":
        series = series.without_normal(ellipsoid)
    return series if degree_zero else series.weighted(band_weights(series.max_degree, 1))


def error_degree_variances(model: Model) -> np.ndarray | None:
    """Σ (σC² + σS²) for each degree, without a unit, or None if the model gives no errors."""
    if "sigma_c" not in model.arrays:
        return None
    return Series(model["sigma_c"], model["sigma_s"]).degree_variances()


def in_tide_system(model: Model, target: str | None) -> Model:
    """The model with its C20 in a permanent tide system, with a Love number k of 0.3."""
    source = model.meta.get("tide_system", "unknown")
    if target is None or target == source:
        return model
    require_global_potential(model)
    if source == "unknown":
        raise InputError(
            "The model's tide system is unknown, so it cannot be converted. Import it again with "
            "--tide-system."
        )
    c = model["c"].copy()
    if model.max_degree >= 2 and model.meta.get("holds_tide", True):
        c[2, 0] += _C20_ABOVE_ZERO_TIDE[target] - _C20_ABOVE_ZERO_TIDE[source]
    return described(Model({**model.arrays, "c": c}, {**model.meta, "tide_system": target}))


def described(model: Model) -> Model:
    """The model with a summary of its facts."""
    shown = ("model_name", "quantity", "gm", "radius", "tide_system", "epoch")
    summary = {key: model.meta[key] for key in shown if key in model.meta}
    summary |= {"max_degree": model.max_degree, "errors": "sigma_c" in model.arrays}
    return Model(model.arrays, {**model.meta, "summary": summary})
