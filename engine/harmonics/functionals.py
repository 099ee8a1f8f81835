"""Functionals of the gravity field, as Barthelmes (2013) defines them.

All follow from the disturbing potential T and its gradient at a point, with the normal field in
closed form: W = U + T. Values are in SI units, with deflections in radians.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.reference.ellipsoid import Ellipsoid, normal_field, normal_gravity
from engine.units import CRUST_DENSITY, GRAVITATIONAL_CONSTANT


@dataclass(frozen=True, eq=False)
class Field:
    """The gravity field at points. Its properties are the functionals, with the points' shape.

    Attributes
    ----------
    ellipsoid : Ellipsoid
        Defines the normal field.
    lat, height : arrays that broadcast to the points' shape
        Geodetic latitude in degrees and ellipsoidal height in metres.
    disturbing : array (4, ...)
        T in m²/s², then its derivatives in m/s²: outward along the radius, and north and east at
        right angles to the radius. The synthesis functions return this.
    """

    ellipsoid: Ellipsoid
    lat: np.ndarray
    height: np.ndarray
    disturbing: np.ndarray

    @property
    def disturbing_potential(self) -> np.ndarray:
        """T in m²/s²."""
        return self.disturbing[0]

    @property
    def gravity_potential(self) -> np.ndarray:
        """W in m²/s², with the centrifugal potential."""
        return self.ellipsoid.potential + self._normal_field[0] + self.disturbing[0]

    @property
    def potential(self) -> np.ndarray:
        """V in m²/s², the gravitational potential."""
        return (
            self.gravity_potential
            - (self.ellipsoid.angular_velocity * self._distance_from_axis) ** 2 / 2
        )

    @cached_property
    def gravity(self) -> np.ndarray:
        """|∇W| in m/s²."""
        up, north, east = self._gravity_vector
        return np.sqrt(up**2 + north**2 + east**2)

    @property
    def gravitation(self) -> np.ndarray:
        """|∇V| in m/s²."""
        up, north, east = self._gravity_vector
        spin, phi = (
            self.ellipsoid.angular_velocity**2 * self._distance_from_axis,
            np.radians(self.lat),
        )
        return np.sqrt((up - spin * np.cos(phi)) ** 2 + (north + spin * np.sin(phi)) ** 2 + east**2)

    @property
    def bruns_height(self) -> np.ndarray:
        """T/γ in metres, both at the point. On the ellipsoid it is the pseudo height anomaly."""
        return self.disturbing[0] / self._gamma

    @cached_property
    def height_anomaly(self) -> np.ndarray:
        """ζ in metres, which solves U(h − ζ) = W(h). It is T/γ(h − ζ/2), to 1e-9 m."""
        middle = self.height - self.bruns_height / 2
        return self.disturbing[0] / normal_gravity(self.lat, middle, self.ellipsoid)

    @property
    def gravity_disturbance(self) -> np.ndarray:
        """|∇W(h)| − |∇U(h)| in m/s²."""
        return self.gravity - self._gamma

    @property
    def gravity_anomaly(self) -> np.ndarray:
        """|∇W(h)| − |∇U(h − ζ)| in m/s²: Molodensky's anomaly, or on the geoid the classical."""
        return self.gravity - np.hypot(*self._normal_field_on_telluroid[1:])

    @property
    def gravity_disturbance_sa(self) -> np.ndarray:
        """−∂T/∂r in m/s²: the disturbance in spherical approximation."""
        return -self.disturbing[1]

    @property
    def gravity_anomaly_sa(self) -> np.ndarray:
        """−∂T/∂r − 2T/r in m/s²: the anomaly in spherical approximation."""
        return -self.disturbing[1] - 2 * self.disturbing[0] / self._geocentric[1]

    @property
    def deflection_helmert(self) -> tuple[np.ndarray, np.ndarray]:
        """ξ and η in radians: the plumb line's zenith, north and east of the ellipsoid's normal."""
        up, north, east = self._gravity_vector
        return np.arctan2(-north, -up), np.arctan2(-east, -up)

    @property
    def deflection(self) -> tuple[np.ndarray, np.ndarray]:
        """Molodensky's ξ and η in radians, measured from normal gravity on the telluroid."""
        (xi, eta), (_, up, north) = self.deflection_helmert, self._normal_field_on_telluroid
        return xi - np.arctan2(-north, -up), eta

    @property
    def deflection_sa(self) -> tuple[np.ndarray, np.ndarray]:
        """ξ = −∂T/∂φ / (γr) and η = −∂T/∂λ / (γr cos φ) in radians, with φ geocentric."""
        return -self.disturbing[2] / self._gamma, -self.disturbing[3] / self._gamma

    @property
    def level_height(self) -> np.ndarray:
        """ζ in metres, to first order, at the point whose normal height equals `height`."""
        gamma = normal_gravity(self.lat, self.height + self.bruns_height / 2, self.ellipsoid)
        return self.disturbing[0] / (gamma - self.disturbing[1])

    @cached_property
    def _normal_field(self) -> tuple[np.ndarray, ...]:
        return normal_field(self.lat, self.height, self.ellipsoid)

    @cached_property
    def _normal_field_on_telluroid(self) -> tuple[np.ndarray, ...]:
        return normal_field(self.lat, self.height - self.height_anomaly, self.ellipsoid)

    @cached_property
    def _gamma(self) -> np.ndarray:
        return np.hypot(*self._normal_field[1:])

    @cached_property
    def _geocentric(self) -> tuple[np.ndarray, np.ndarray]:
        return self.ellipsoid.geocentric(self.lat, self.height)

    @property
    def _distance_from_axis(self) -> np.ndarray:
        return self._geocentric[1] * np.cos(np.radians(self._geocentric[0]))

    @cached_property
    def _gravity_vector(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """∇W up along the ellipsoid's normal, north and east."""
        tilt = np.radians(self.lat - self._geocentric[0])
        cos, sin = np.cos(tilt), np.sin(tilt)
        (_, radial, north, east), (_, normal_up, normal_north) = self.disturbing, self._normal_field
        up = normal_up + radial * cos + north * sin
        return up, normal_north + north * cos - radial * sin, east


def plate_attraction(topography: np.ndarray) -> np.ndarray:
    """2πGρH in m/s², for heights `topography` in metres. It is zero below sea level."""
    return 2 * np.pi * GRAVITATIONAL_CONSTANT * CRUST_DENSITY * np.maximum(topography, 0)


def topographic_term(lat: np.ndarray, topography: np.ndarray, ellipsoid: Ellipsoid) -> np.ndarray:
    """−2πGρH²/γ: the geoid's height above the level surface of the downward continued field.

    Parameters
    ----------
    lat : array
        Geodetic latitude in degrees.
    topography : array
        H in metres above sea level. Negative heights give zero.
    ellipsoid : Ellipsoid
        Defines γ.

    Returns
    -------
    array
        Metres, with the broadcast shape, for ρ = 2670 kg/m³.
    """
    return -plate_attraction(topography) * topography / normal_gravity(lat, 0.0, ellipsoid)
