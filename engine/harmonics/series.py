"""A potential as a series of solid spherical harmonics."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError
from engine.reference.ellipsoid import Ellipsoid


@dataclass(frozen=True, eq=False)
class Series:
    """V = GM/r · Σ (R/r)ⁿ Σ (C cos mλ + S sin mλ) · P(n, m)(sin φ), with φ geocentric.

    With `gm` and `radius` of 1, evaluated at radius 1, it is a series of surface harmonics.

    Attributes
    ----------
    c, s : arrays (degrees, orders)
        Fully normalised coefficients, from degree and order 0.
    gm : float
        GM in m³/s².
    radius : float
        The reference radius R in metres.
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
        """The highest degree."""
        return len(self.c) - 1

    @property
    def degrees(self) -> np.ndarray:
        """The degrees 0 to `max_degree`, as an array of floats."""
        return np.arange(len(self.c), dtype=float)

    def truncated(self, max_degree: int) -> "Series":
        """The series without the degrees above `max_degree`."""
        size = max_degree + 1
        return replace(self, c=self.c[:size, :size], s=self.s[:size, :size])

    def weighted(self, weights: ArrayLike) -> "Series":
        """The series with degree n multiplied by `weights[n]`. It ends where the weights end."""
        column = np.asarray(weights, dtype=float)[: len(self.c), None]
        size = len(column)
        return replace(self, c=self.c[:size, :size] * column, s=self.s[:size, :size] * column)

    def rescaled(self, gm: float, radius: float) -> "Series":
        """The same potential, with coefficients that refer to `gm` (m³/s²) and `radius` (m)."""
        weights = self.gm / gm * (self.radius / radius) ** self.degrees
        return replace(self.weighted(weights), gm=gm, radius=radius)

    def without_normal(self, ellipsoid: Ellipsoid) -> "Series":
        """The disturbing potential T = V − U, to this series' own degree."""
        c = self.c.copy()
        c[:, 0] -= ellipsoid.zonals(self.gm, self.radius, self.max_degree)
        return replace(self, c=c)

    def degree_variances(self) -> np.ndarray:
        """Σ (C² + S²) over the orders of each degree, without a unit, shape (degrees,)."""
        return np.einsum("nm,nm->n", self.c, self.c) + np.einsum("nm,nm->n", self.s, self.s)


def band_weights(max_degree: int, min_degree: int = 0, taper_from: int | None = None) -> np.ndarray:
    """Weights that select a band of degrees, for `Series.weighted`.

    Parameters
    ----------
    max_degree, min_degree : int
        The last and the first degree of the band.
    taper_from : int or None
        Above this degree the weight falls as a half cosine, to reach 0 at `max_degree` + 1.

    Returns
    -------
    array (max_degree + 1,)
        0 below the band, and 1 inside it up to the taper.
    """
    degrees = np.arange(max_degree + 1)
    weights = np.where(degrees >= min_degree, 1.0, 0.0)
    if taper_from is not None:
        fraction = np.clip((degrees - taper_from) / (max_degree + 1 - taper_from), 0, 1)
        weights *= (1 + np.cos(np.pi * fraction)) / 2
    return weights
