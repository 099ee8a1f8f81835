"""A potential as a series of solid spherical harmonics."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError
from engine.reference.ellipsoid import Ellipsoid


@dataclass(frozen=True, eq=False)
class Series:
    """V = GM/r · Σ (R/r)ⁿ Σ (C cos mλ + S sin mλ) · P(n, m)(sin φ), with φ geocentric.

    `c` and `s` are fully normalised and indexed [degree, order]. With `gm` and `radius` of 1,
    evaluated at radius 1, it is a series of surface harmonics.
    """

    c: np.ndarray
    s: np.ndarray
    gm: float = 1.0
    radius: float = 1.0

    def __post_init__(self) -> None:
        for name in ("c", "s"):
            object.__setattr__(self, name, np.require(getattr(self, name), float, ["C", "W"]))
        if self.c.ndim != 2 or self.c.shape != self.s.shape or self.c.shape[1] > len(self.c):
            raise InputError("C and S must be arrays of one shape, indexed [degree, order].")

    @property
    def max_degree(self) -> int:
        return len(self.c) - 1

    @property
    def degrees(self) -> np.ndarray:
        return np.arange(len(self.c), dtype=float)

    def truncated(self, max_degree: int) -> "Series":
        """The degrees up to `max_degree`."""
        size = max_degree + 1
        return replace(self, c=self.c[:size, :size], s=self.s[:size, :size])

    def weighted(self, weights: ArrayLike) -> "Series":
        """Degree n times `weights[n]`. The series ends where the weights do."""
        column = np.asarray(weights, dtype=float)[: len(self.c), None]
        size = len(column)
        return replace(self, c=self.c[:size, :size] * column, s=self.s[:size, :size] * column)

    def rescaled(self, gm: float, radius: float) -> "Series":
        """The same potential with coefficients that refer to another GM and radius."""
        weights = self.gm / gm * (self.radius / radius) ** self.degrees
        return replace(self.weighted(weights), gm=gm, radius=radius)

    def without_normal(self, ellipsoid: Ellipsoid) -> "Series":
        """The disturbing potential T = V − U, to this series' own degree."""
        c = self.c.copy()
        c[:, 0] -= ellipsoid.zonals(self.gm, self.radius, self.max_degree)
        return replace(self, c=c)

    def degree_variances(self) -> np.ndarray:
        """Σ (C² + S²) over the orders of each degree, without a unit."""
        return np.einsum("nm,nm->n", self.c, self.c) + np.einsum("nm,nm->n", self.s, self.s)


def band_weights(max_degree: int, min_degree: int = 0, taper_from: int | None = None) -> np.ndarray:
    """1 for the degrees of a band and 0 below it, for `Series.weighted`.

    Above `taper_from` the weight falls as a half cosine, to reach 0 just past `max_degree`.
    """
    degrees = np.arange(max_degree + 1)
    weights = np.where(degrees >= min_degree, 1.0, 0.0)
    if taper_from is not None:
        fraction = np.clip((degrees - taper_from) / (max_degree + 1 - taper_from), 0, 1)
        weights *= (1 + np.cos(np.pi * fraction)) / 2
    return weights
