"""The mean-tide field: a zero-tide model plus the permanent pull of the Sun and the Moon.

That potential is A·(r/a)²·(sin²ψ − 1/3), with ψ the geocentric latitude (Mäkinen 2021). It grows
outward, so no change of C20 gives both it and its gravity.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.harmonics.functionals import Field
from engine.harmonics.sites import Potential, Sites
from engine.reference.ellipsoid import Ellipsoid

_AMPLITUDE = -2.9166
"""A in m²/s²."""


@dataclass(frozen=True, eq=False)
class MeanTidePotential:
    """A `Potential` in the mean-tide system.

    Attributes
    ----------
    zero_tide : Potential
        The same field in the zero-tide system.
    """

    zero_tide: Potential

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The ellipsoid whose normal potential has been removed."""
        return self.zero_tide.ellipsoid

    def at(self, sites: Sites, height: np.ndarray | float, rough: bool = False) -> Field:
        """The field at `sites` and `height`, which may be `rough`. See `Potential.at`."""
        field = self.zero_tide.at(sites, height, rough)
        potential, north, radius = self._direct(sites, height)
        direct = np.stack([potential, 2 * potential / radius, north, np.zeros(sites.shape)])
        return replace(field, disturbing=field.disturbing + direct)

    def radial_derivative(self, sites: Sites, height: np.ndarray | float, order: int) -> np.ndarray:
        """∂ᵏT/∂rᵏ for k = `order` at `sites` and `height`. See `Potential.radial_derivative`."""
        potential, _, radius = self._direct(sites, height)
        direct = math.perm(2, order) * potential / radius**order
        return self.zero_tide.radial_derivative(sites, height, order) + direct

    def _direct(self, sites: Sites, height: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """The tide's potential, its derivative to the north, and the radius."""
        lat, radius = self.ellipsoid.geocentric(sites.lat, np.broadcast_to(height, sites.shape))
        scale, psi = _AMPLITUDE * (radius / self.ellipsoid.semimajor_axis) ** 2, np.radians(lat)
        return scale * (np.sin(psi) ** 2 - 1 / 3), scale * np.sin(2 * psi) / radius, radius
