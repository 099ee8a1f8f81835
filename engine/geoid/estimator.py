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
    """Anomalies or disturbances on the window, in m/s², without gaps."""

    values: np.ndarray
    """At the surface."""
    height: np.ndarray
    """Of the surface, in metres."""
    model: np.ndarray
    """The same functional of the global model, exactly, on the ellipsoid."""
    model_gradient: np.ndarray
    """Its vertical gradient."""

    def gradient(self, area: Area) -> np.ndarray:
        """The vertical gradient: the model's, and that of the rest by an integral."""
        rest = self.values - self.model - self.model_gradient * self.height
        return self.model_gradient + corrections.vertical_gradient(area, rest)


@dataclass(frozen=True)
class ModelShare:
    """Height anomalies in metres from the global model, with each degree weighted."""

    far: np.ndarray
    """Weighted by bₙ/λₙ, on the ellipsoid."""
    far_continuation: np.ndarray
    """The change in `far` from the ellipsoid up to the surface."""
    near: np.ndarray
    """Weighted by wₙ/λₙ, on the ellipsoid: what a perfect cap integral of the model would give."""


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
    - `air` is the atmospheric attraction that the gravity lacks, on the window, if any is wanted.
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
    """The parts of the height anomaly that come from gravity less the model and the terrain."""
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
    """The two parts of N − ζ. Give the height anomaly if `gravity` holds disturbances."""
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
