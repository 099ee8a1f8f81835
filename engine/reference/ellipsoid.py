"""Level ellipsoids: their constants, geocentric coordinates and normal potential coefficients."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError
from engine.reference.normal_kernel import normal_field_at


@dataclass(frozen=True)
class Ellipsoid:
    """A level ellipsoid, given by its four defining constants (Moritz 1980).

    Attributes
    ----------
    name : str
        Such as "GRS80".
    semimajor_axis : float
        a in metres.
    flattening : float
        f = (a − b)/a.
    gm : float
        The geocentric gravitational constant in m³/s².
    angular_velocity : float
        ω in rad/s.
    """

    name: str
    semimajor_axis: float
    flattening: float
    gm: float
    angular_velocity: float

    @property
    def semiminor_axis(self) -> float:
        """b in metres."""
        return self.semimajor_axis * (1 - self.flattening)

    @property
    def eccentricity_squared(self) -> float:
        """e² = (a² − b²)/a², the square of the first eccentricity."""
        return self.flattening * (2 - self.flattening)

    @property
    def linear_eccentricity(self) -> float:
        """E = √(a² − b²) in metres."""
        return self.semimajor_axis * math.sqrt(self.eccentricity_squared)

    @property
    def potential(self) -> float:
        """U₀, the normal gravity potential on the ellipsoid, in m²/s²."""
        focus = self.linear_eccentricity
        spin = (self.angular_velocity * self.semimajor_axis) ** 2 / 3
        return self.gm / focus * math.atan(focus / self.semiminor_axis) + spin

    def geocentric(self, lat: ArrayLike, height: ArrayLike = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Convert geodetic to geocentric coordinates.

        Parameters
        ----------
        lat : array
            Geodetic latitude in degrees.
        height : array
            Ellipsoidal height in metres.

        Returns
        -------
        lat, radius : arrays
            Geocentric latitude in degrees and radius in metres, with the broadcast shape.
        """
        phi, e2 = np.radians(lat), self.eccentricity_squared
        prime_vertical = self.semimajor_axis / np.sqrt(1 - e2 * np.sin(phi) ** 2)
        axial = (prime_vertical + np.asarray(height)) * np.cos(phi)
        polar = (prime_vertical * (1 - e2) + np.asarray(height)) * np.sin(phi)
        return np.degrees(np.arctan2(polar, axial)), np.hypot(axial, polar)

    def zonals(self, gm: float, radius: float, max_degree: int = 20) -> np.ndarray:
        """The fully normalised coefficients C(n, 0) of the normal gravitational potential.

        Parameters
        ----------
        gm, radius : float
            The GM (m³/s²) and reference radius (m) of the model that they are scaled to.
        max_degree : int
            The last degree.

        Returns
        -------
        array (max_degree + 1,)
            Without a unit. Odd degrees and degrees above 20 are zero.
        """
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
    """The magnitude γ of normal gravity.

    The closed form in ellipsoidal coordinates (Heiskanen and Moritz 1967, section 2-7) holds at
    any height, and is continued analytically below the ellipsoid. NaN gives NaN.

    Parameters
    ----------
    lat : array
        Geodetic latitude in degrees.
    height : array
        Metres above the ellipsoid.
    ellipsoid : Ellipsoid
        Defines the normal field.

    Returns
    -------
    array
        In m/s², with the broadcast shape of `lat` and `height`.
    """
    return _evaluate_normal_field(lat, height, ellipsoid)[1]


def normal_field(
    lat: ArrayLike, height: ArrayLike = 0.0, ellipsoid: Ellipsoid = GRS80
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The normal potential and gravity vector, with the centrifugal part.

    `lat`, `height`, `ellipsoid` and the shape of the results are as for `normal_gravity`.

    Returns
    -------
    potential : array
        U − U₀ in m²/s².
    up, north : arrays
        The vector's components in m/s²: up along the ellipsoid's normal (about −9.8), and north.
    """
    potential, _, up, north = _evaluate_normal_field(lat, height, ellipsoid)
    return potential, up, north


def _evaluate_normal_field(lat: ArrayLike, height: ArrayLike, ellipsoid: Ellipsoid) -> np.ndarray:
    lat, height = np.broadcast_arrays(np.asarray(lat, float), np.asarray(height, float))
    if np.any(np.abs(lat) > 90 + 1e-9):
        raise InputError(f"A latitude of {np.nanmax(np.abs(lat)):g}° is beyond the pole.")
    out = np.empty((4, lat.size))
    a, b = ellipsoid.semimajor_axis, ellipsoid.semiminor_axis
    normal_field_at(
        lat.flatten(), height.flatten(), a, b, ellipsoid.gm, ellipsoid.angular_velocity, out
    )
    return out.reshape(4, *lat.shape)
