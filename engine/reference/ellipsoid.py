"""Level ellipsoids: their constants, geocentric coordinates and normal potential coefficients."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError


@dataclass(frozen=True)
class Ellipsoid:
    """A level ellipsoid, by its four defining constants in SI units (Moritz 1980)."""

    name: str
    semimajor_axis: float
    flattening: float
    gm: float
    angular_velocity: float

    @property
    def semiminor_axis(self) -> float:
        return self.semimajor_axis * (1 - self.flattening)

    @property
    def eccentricity_squared(self) -> float:
        return self.flattening * (2 - self.flattening)

    @property
    def linear_eccentricity(self) -> float:
        return self.semimajor_axis * math.sqrt(self.eccentricity_squared)

    @property
    def potential(self) -> float:
        """U₀, the normal gravity potential on the ellipsoid, in m²/s²."""
        focus = self.linear_eccentricity
        spin = (self.angular_velocity * self.semimajor_axis) ** 2 / 3
        return self.gm / focus * math.atan(focus / self.semiminor_axis) + spin

    def geocentric(self, lat: ArrayLike, height: ArrayLike = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Geocentric latitude in degrees and radius in metres, from geodetic lat and height."""
        phi, e2 = np.radians(lat), self.eccentricity_squared
        prime_vertical = self.semimajor_axis / np.sqrt(1 - e2 * np.sin(phi) ** 2)
        axial = (prime_vertical + np.asarray(height)) * np.cos(phi)
        polar = (prime_vertical * (1 - e2) + np.asarray(height)) * np.sin(phi)
        return np.degrees(np.arctan2(polar, axial)), np.hypot(axial, polar)

    def zonals(self, gm: float, radius: float, max_degree: int = 20) -> np.ndarray:
        """The normal potential's fully normalised C(n, 0), rescaled to a model's GM and radius."""
        e2, second = self.eccentricity_squared, self.linear_eccentricity / self.semiminor_axis
        q0 = sum(
            (-1) ** (k + 1) * 2 * k * second ** (2 * k + 1) / ((2 * k + 1) * (2 * k + 3))
            for k in range(1, 10)
        )
        m = (self.angular_velocity * self.semimajor_axis) ** 2 * self.semiminor_axis / self.gm
        j2 = e2 / 3 * (1 - 2 * m * second / (15 * q0))
        zonals = np.zeros(max_degree + 1)
        for k in range(min(max_degree, 20) // 2 + 1):
            j = 3 * (-e2) ** k / ((2 * k + 1) * (2 * k + 3)) * (1 - k + 5 * k * j2 / e2)
            zonals[2 * k] = j / math.sqrt(4 * k + 1) * (self.semimajor_axis / radius) ** (2 * k)
        return zonals * self.gm / gm


GRS80 = Ellipsoid("GRS80", 6378137.0, 1 / 298.257222100882711, 3.986005e14, 7.292115e-5)
WGS84 = Ellipsoid("WGS84", 6378137.0, 1 / 298.257223563, 3.986004418e14, 7.292115e-5)
ELLIPSOIDS = {ellipsoid.name: ellipsoid for ellipsoid in (GRS80, WGS84)}
NORMAL_GRAVITY_SERIES = tuple(9.7803267715 * term for term in (1, 0.0052790414, 0.0000232718))
"""γ on GRS80 in m/s², to 0.2 mGal, as the factors of 1, sin²φ and sin⁴φ (Moritz 1980)."""


def normal_gravity(
    lat: ArrayLike, height: ArrayLike = 0.0, ellipsoid: Ellipsoid = GRS80
) -> np.ndarray:
    """Normal gravity γ in m/s² at a geodetic latitude and a height in metres above the ellipsoid.

    The closed form in ellipsoidal coordinates (Heiskanen and Moritz 1967, section 2-7) holds at
    any height, and is continued analytically below the ellipsoid. NaN gives NaN.
    """
    return _evaluate_normal_field(lat, height, ellipsoid)[1]


def normal_field(
    lat: ArrayLike, height: ArrayLike = 0.0, ellipsoid: Ellipsoid = GRS80
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U − U₀ in m²/s², and the normal gravity vector's parts in m/s².

    The parts point up along the ellipsoid's normal (about −9.8) and north.
    """
    potential, _, up, north = _evaluate_normal_field(lat, height, ellipsoid)
    return potential, up, north


def _evaluate_normal_field(lat: ArrayLike, height: ArrayLike, ellipsoid: Ellipsoid) -> np.ndarray:
    from engine.reference.normal_kernel import normal_field_at

    lat, height = np.broadcast_arrays(np.asarray(lat, float), np.asarray(height, float))
    if np.any(np.abs(lat) > 90 + 1e-9):
        raise InputError(f"A latitude of {np.nanmax(np.abs(lat)):g}° is beyond the pole.")
    out = np.empty((4, lat.size))
    a, b = ellipsoid.semimajor_axis, ellipsoid.semiminor_axis
    normal_field_at(
        lat.flatten(), height.flatten(), a, b, ellipsoid.gm, ellipsoid.angular_velocity, out
    )
    return out.reshape(4, *lat.shape)
