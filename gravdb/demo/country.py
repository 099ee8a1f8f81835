"""An invented terrain and gravity field.

The field is summed from masses: the rock and water of the terrain, the roots that carry it, and
bodies in the crust. So it is as rough as the mountains are, and the true gravity and quasigeoid owe
nothing to the synthesis, gridding and integration that they test.
"""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import sph_legendre_p_all

from engine.geometry import GridGeometry, Region, unit_vectors
from engine.reference.ellipsoid import GRS80, normal_gravity
from engine.sampling import sample
from engine.terrain.coefficients import mass_coefficients
from engine.terrain.forward import Layer, layer_effect
from engine.units import CRUST_DENSITY, GRAVITATIONAL_CONSTANT, MEAN_RADIUS, SEA_WATER_DENSITY
from gravdb.products import Model

TERRAIN = GridGeometry.over(Region(5.5, 14.5, 42, 49), 1 / 90, 1 / 120)
_BURIED = GridGeometry.over(Region(5.5, 14.5, 42, 49), 0.15, 0.1)
_DEPTH = 16_000.0
_EVERYWHERE = 1.2e6
"""A radius in metres that takes in the whole country."""
_TOLERANCE = 1e-7
"""In m/s², for the sum of the terrain."""


def _cartesian(lat: np.ndarray, lon: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    geocentric, radius = GRS80.geocentric(lat, height)
    return (unit_vectors(geocentric, lon) * radius[..., None]).reshape(-1, 3)


def _noise(random: np.random.Generator, geometry: GridGeometry, cells: float) -> np.ndarray:
    field = gaussian_filter(random.normal(size=geometry.shape), cells)
    return (field - field.mean()) / field.std()


def _elevation(random: np.random.Generator) -> np.ndarray:
    """Mountains with deep valleys in the north, plains, and a sea in the south-west."""
    lat, lon = TERRAIN.mesh()
    mountains = np.exp(-(((lat - 46.3 - 0.15 * (lon - 10)) / 0.6) ** 2) - ((lon - 10) / 3) ** 2)
    ridges = 1.6 * np.abs(_noise(random, TERRAIN, 5)) + 0.6 * _noise(random, TERRAIN, 14)
    ridges = gaussian_filter(ridges, 1) + 0.2 * _noise(random, TERRAIN, 2)
    inland = lat - 44.5 + 0.3 * (lon - 9.5) + 0.25 * np.sin(2 * lon)
    hills = (ridges - ridges.mean()) * (50 + 380 * mountains)
    rock = 550 * np.tanh(1.2 * inland) + 1400 * mountains + hills
    return np.where(rock < 0, rock / (1 - SEA_WATER_DENSITY / CRUST_DENSITY), rock)


class Country:
    """The terrain, and point masses under it."""

    def __init__(self, random: np.random.Generator) -> None:
        self.elevation = _elevation(random)
        density = np.where(self.elevation < 0, CRUST_DENSITY - SEA_WATER_DENSITY, CRUST_DENSITY)
        self._terrain = Layer(TERRAIN, 0.0, self.elevation, density)
        lat, lon = _BURIED.mesh()
        roots = -sample(TERRAIN, gaussian_filter(density * self.elevation, 25), lat, lon)
        bodies = 130 * _noise(random, _BURIED, 1) + 170 * _noise(random, _BURIED, 6)
        steps = np.radians([_BURIED.lat_step, _BURIED.lon_step])
        area = MEAN_RADIUS**2 * np.cos(np.radians(lat)) * steps.prod()
        self._gm = (GRAVITATIONAL_CONSTANT * area * (roots + CRUST_DENSITY * bodies)).ravel()
        self._places = _cartesian(lat, lon, -_DEPTH)

    def elevation_at(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        return sample(TERRAIN, self.elevation, lat, lon)

    def at_surface(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, ...]:
        """The true normal height and height anomaly in m, and gravity in m/s²."""
        shape, lat, lon = lat.shape, lat.ravel(), lon.ravel()
        height = np.maximum(self.elevation_at(lat, lon), 0)
        anomaly, gravity = self.at_height(lat, lon, height, np.where(height > 0, 0.0, np.nan))
        return tuple(values.reshape(shape) for values in (height, anomaly, gravity))

    def at_height(
        self,
        lat: np.ndarray,
        lon: np.ndarray,
        height: np.ndarray,
        lift: np.ndarray | float = np.nan,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The true height anomaly in m and gravity in m/s², at normal heights.

        `lift` is 0 for places on the ground, as `layer_effect` takes it.
        """
        terrain = layer_effect(self._terrain, lat, lon, height, _EVERYWHERE, _TOLERANCE, lift=lift)
        potential, pull = terrain[:2] + self._of_buried(lat, lon, height)
        anomaly = potential / normal_gravity(lat, height)
        return anomaly, normal_gravity(lat, height + anomaly) + pull

    def model(self, degree: int, random: np.random.Generator) -> Model:
        """The field to a degree, with the errors of a satellite model."""
        lat, radius = GRS80.geocentric(_BURIED.lat, -_DEPTH)
        n = np.arange(degree + 1)
        legendre = sph_legendre_p_all(degree, degree, np.radians(90 - lat))[0][:, : degree + 1]
        normalise = (-1.0) ** n * np.sqrt(4 * np.pi * np.where(n == 0, 1, 2))
        waves = self._gm.reshape(_BURIED.shape) @ np.exp(1j * np.outer(np.radians(_BURIED.lon), n))
        decay = (radius / GRS80.semimajor_axis) ** n[:, None] / (2 * n[:, None] + 1)
        buried = np.einsum("nmr,nr,rm->nm", legendre, decay, waves) * normalise / GRS80.gm
        terrain = mass_coefficients([self._terrain], degree, GRS80.gm, GRS80.semimajor_axis)
        sigma = np.tril(np.outer(2e-12 * np.exp(n / 60) * (n > 1), np.ones(degree + 1)))
        c = buried.real + terrain.c + sigma * random.normal(size=sigma.shape)
        s = (buried.imag + terrain.s + sigma * random.normal(size=sigma.shape)) * (n > 0)
        c[:, 0] += GRS80.zonals(GRS80.gm, GRS80.semimajor_axis, degree)
        meta = {"gm": GRS80.gm, "radius": GRS80.semimajor_axis, "tide_system": "zero"}
        arrays = {"c": c, "s": s, "sigma_c": sigma, "sigma_s": sigma * (n > 0)}
        return Model(arrays, {"quantity": "geopotential", **meta})

    def _of_buried(self, lat: np.ndarray, lon: np.ndarray, height: np.ndarray) -> np.ndarray:
        """The potential and the downward pull of the point masses."""
        points, up = _cartesian(lat, lon, height), unit_vectors(lat, lon)
        radii, squares = (points**2).sum(axis=1), (self._places**2).sum(axis=1)
        moments = self._gm[:, None] * np.column_stack([np.ones(len(self._gm)), self._places])
        field = np.empty((2, len(points)))
        for start in range(0, len(points), 20):
            part = slice(start, start + 20)
            inverse = 1 / np.sqrt(radii[part, None] + squares - 2 * points[part] @ self._places.T)
            sums = (inverse * inverse * inverse) @ moments
            pull = ((points[part] * sums[:, :1] - sums[:, 1:]) * up[part]).sum(axis=1)
            field[:, part] = inverse @ self._gm, pull
        return field
