"""Stored models as the engine's series.

A model's `quantity` is geopotential, disturbing-potential (a band or a difference, which has no
normal field to subtract), topography or cap-harmonics.
"""

import numpy as np

from engine.harmonics.series import Series, band_weights
from engine.reference.ellipsoid import Ellipsoid
from gravdb.errors import InputError
from gravdb.frames import UNKNOWN, Frame, TideSystem
from gravdb.products import Model


def series_of(model: Model) -> Series:
    """The coefficients as they are stored."""
    frame = model.frame
    return Series(model["c"], model["s"], frame.gm or 1.0, frame.radius or 1.0)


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
    if model.frame.quantity not in ("geopotential", "disturbing-potential"):
        raise InputError(
            f"This needs a global model of the gravity field, but it holds {model.frame.quantity}."
        )


def disturbing_potential(
    model: Model, ellipsoid: Ellipsoid, max_degree: int | None = None, degree_zero: bool = True
) -> Series:
    """T = V − U. Degree zero is the difference between the model's GM and the ellipsoid's."""
    require_global_potential(model)
    series = series_of(model).truncated(top_degree(model, max_degree))
    if model.frame.quantity == "geopotential":
        series = series.without_normal(ellipsoid)
    return series if degree_zero else series.weighted(band_weights(series.max_degree, 1))


def error_degree_variances(model: Model) -> np.ndarray | None:
    """Σ (σC² + σS²) for each degree, without a unit, or None if the model gives no errors."""
    if "sigma_c" not in model.arrays:
        return None
    return Series(model["sigma_c"], model["sigma_s"]).degree_variances()


def in_tide_system(model: Model, target: TideSystem | None) -> Model:
    """The model with its C20 in a permanent tide system, with a Love number k of 0.3."""
    source = model.frame
    if target is None or target == source.tide_system:
        return model
    require_global_potential(model)
    if source.tide_system == UNKNOWN:
        raise InputError(
            "The model's tide system is unknown, so it cannot be converted. Import it again with "
            "--tide-system."
        )
    c = model["c"].copy()
    if model.max_degree >= 2 and model.meta.get("holds_tide", True):
        c[2, 0] += source.c20_shift(to=Frame(tide_system=target))
    return described(Model({**model.arrays, "c": c}, {**model.meta, "tide_system": target}))


def described(model: Model) -> Model:
    """The model with a summary of its facts."""
    shown = ("model_name", "quantity", "gm", "radius", "tide_system", "epoch")
    summary = {key: model.meta[key] for key in shown if key in model.meta}
    summary |= {"max_degree": model.max_degree, "errors": "sigma_c" in model.arrays}
    return Model(model.arrays, {**model.meta, "summary": summary})
