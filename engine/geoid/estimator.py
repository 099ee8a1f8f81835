"""A geoid or quasigeoid as a sum of named parts, each a grid in metres on the target.

Every route computes the height anomaly at the surface. The geoid is that, continued down to sea
level, plus the topographic bias.
"""

from dataclasses import dataclass

import numpy as np

from engine.geoid import corrections
from engine.geoid.area import Area
from engine.geoid.modification import Modification
from engine.units import MEAN_RADIUS

Parts = dict[str, np.ndarray]
"""Grids in metres that add up to a surface, by name."""


@dataclass(frozen=True)
class Gravity:
    """Gravity anomalies or disturbances. Each array has the window's shape, and no gaps.

    Attributes
    ----------
    values : array
        At the surface, in m/s².
    height : array
        The height of the surface in metres.
    model : array
        The same functional of the global model on the ellipsoid, without approximation, in m/s².
    model_gradient : array
        The vertical gradient of `model` in 1/s².
    """

    values: np.ndarray
    height: np.ndarray
    model: np.ndarray
    model_gradient: np.ndarray

    def gradient(self, area: Area) -> np.ndarray:
        """The vertical gradient in 1/s² on the window of `area`.

        It is the model's gradient, plus that of the residual by `corrections.vertical_gradient`.
        """
        rest = self.values - self.model - self.model_gradient * self.height
        return self.model_gradient + corrections.vertical_gradient(area, rest)


@dataclass(frozen=True)
class ModelShare:
    """Height anomalies from the global model. Each array is in metres, with the target's shape.

    Attributes
    ----------
    far : array
        The far zone: the degrees weighted by bₙ/λₙ, on the ellipsoid.
    far_continuation : array
        The change in `far` from the ellipsoid up to the surface.
    near : array
        The degrees weighted by wₙ/λₙ, on the ellipsoid. A perfect cap integral of the model's
        gravity would give this.
    """

    far: np.ndarray
    far_continuation: np.ndarray
    near: np.ndarray


def additive(
    area: Area,
    modification: Modification,
    gravity: Gravity,
    gradient: np.ndarray,
    share: ModelShare,
    air: np.ndarray | None,
) -> Parts:
    """The parts of the height anomaly by the modified formula with additive corrections.

    - The downward continuation moves all gravity to the level of each computation point:
      3·H/r·near + far continuation + r/(4πγ) ∬ K·∂g/∂r·(H_P − H_Q) dσ (Ågren 2004).
    - The ellipsoidal correction is what the spherical integral gets wrong when it is given the
      model's exact gravity on the ellipsoid.

    Parameters
    ----------
    area : Area
        The target and its window.
    modification : Modification
        The kernel.
    gravity : Gravity
        The data and the model on the window.
    gradient : array of the window's shape
        ∂g/∂r in 1/s², as `Gravity.gradient` returns it.
    share : ModelShare
        The model's contributions on the target.
    air : array of the window's shape, or None
        The atmospheric attraction that the gravity lacks, in m/s². None leaves out that part.

    Returns
    -------
    dict of arrays of the target's shape
        "near_zone", "far_zone", "downward_continuation", "ellipsoidal" and, with `air`,
        "atmospheric", in metres.
    """
    fields = [gravity.values, gravity.model, gradient, gradient * gravity.height]
    near, of_model, of_gradient, of_lifted, *of_air = area.near_zone(
        modification, fields if air is None else [*fields, air]
    )
    height = gravity.height[area.inside]
    levelling = height * of_gradient - of_lifted
    parts = {
        "near_zone": near,
        "far_zone": share.far,
        "downward_continuation": _scale_change(height) * near + share.far_continuation + levelling,
        "ellipsoidal": share.near - of_model,
    }
    return parts | _atmospheric_part(area, height, of_air)


def remove_compute_restore(
    area: Area,
    modification: Modification,
    residual: np.ndarray,
    height: np.ndarray,
    air: np.ndarray | None,
) -> Parts:
    """The parts of the height anomaly that come from residual gravity.

    Parameters
    ----------
    area : Area
        The target and its window.
    modification : Modification
        The kernel.
    residual : array of the window's shape
        Gravity at the surface minus the model and the residual terrain, in m/s².
    height : array of the window's shape
        The height of the surface in metres.
    air : array of the window's shape, or None
        As for `additive`.

    Returns
    -------
    dict of arrays of the target's shape
        "residual", "downward_continuation" and, with `air`, "atmospheric", in metres.
    """
    gradient = corrections.vertical_gradient(area, residual)
    fields = [residual, gradient, gradient * height]
    near, of_gradient, of_lifted, *of_air = area.near_zone(
        modification, fields if air is None else [*fields, air]
    )
    height = height[area.inside]
    continuation = _scale_change(height) * near + height * of_gradient - of_lifted
    parts = {"residual": near, "downward_continuation": continuation}
    return parts | _atmospheric_part(area, height, of_air)


def separation(
    gravity: np.ndarray,
    gradient: np.ndarray,
    height: np.ndarray,
    gamma: np.ndarray,
    density: float,
    height_anomaly: np.ndarray | None = None,
) -> Parts:
    """The separation N − ζ of the geoid from the quasigeoid. All arrays broadcast together.

    Parameters
    ----------
    gravity : array
        Anomalies or disturbances at the surface, in m/s².
    gradient : array
        Their vertical gradient in 1/s².
    height : array
        The height of the surface in metres.
    gamma : array
        Normal gravity in m/s².
    density : float
        The density of the topography in kg/m³.
    height_anomaly : array, optional
        ζ in metres. Give it if, and only if, `gravity` holds disturbances.

    Returns
    -------
    dict of arrays
        The two parts "downward_continuation" and "topographic", in metres.
    """
    anomaly = gravity
    if height_anomaly is not None:
        anomaly = gravity - 2 * gamma * height_anomaly / MEAN_RADIUS
    continuation = corrections.continuation_to_sea_level(anomaly, gradient, height, gamma)
    return {
        "downward_continuation": continuation,
        "topographic": corrections.topographic_bias(height, density, gamma),
    }


def _scale_change(height: np.ndarray) -> np.ndarray:
    """The relative growth of r/γ from sea level to `height`."""
    return 3 * height / MEAN_RADIUS


def _atmospheric_part(area: Area, height: np.ndarray, integrals: list[np.ndarray]) -> Parts:
    if not integrals:
        return {}
    indirect = corrections.air_indirect_effect(height, area.normal_gravity())
    return {"atmospheric": integrals[0] + indirect}
