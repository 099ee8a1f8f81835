"""An invented terrain and gravity field.

The field is that of buried point masses, summed directly. So the true gravity and quasigeoid owe
nothing to the synthesis, gridding and integration that they test.
"""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import sph_legendre_p_all

from engine.geometry import GridGeometry, Region, unit_vectors
from engine.reduction.anomalies import plate
from engine.reference.ellipsoid import GRS80, normal_gravity
from engine.sampling import sample
from engine.units import CRUST_DENSITY, GRAVITATIONAL_CONSTANT, MEAN_RADIUS, SEA_WATER_DENSITY
from gravdb.products import Model

MASSES = GridGeometry.over(Region(5, 15, 41.5, 49.5), 0.125, 0.1)
TERRAIN = GridGeometry.over(Region(5.5, 14.5, 42, 49), 1 / 30, 1 / 30)
_DEPTH = 12_000.0


def _cartesian(lat: np.ndarray, lon: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    geocentric, radius = GRS80.geocentric(lat, height)
    return (unit_vectors(geocentric, lon) * radius[..., None]).reshape(-1, 3)


class Country:
    """Mountains in the north, plains, and a sea in the south-west."""

    def __init__(self, random: np.random.Generator) -> None:
        def noise(cells: float) -> np.ndarray:
            field = gaussian_filter(random.normal(size=MASSES.shape), cells)
            return (field - field.mean()) / field.std()

        lat, lon = MASSES.mesh()
        self._places = _cartesian(lat, lon, -_DEPTH)
        area = MEAN_RADIUS**2 * np.cos(np.radians(lat)) * np.radians(0.125) * np.radians(0.1)
        per_metre = GRAVITATIONAL_CONSTANT * CRUST_DENSITY * area
        relief = noise(1.0) * (150 + 750 * self._range(lat, lon))
        self._gm = (per_metre * (relief + 110 * noise(1.5) + 170 * noise(6))).ravel()
        lat, lon = TERRAIN.mesh()
        hills = self._attraction((per_metre * relief).ravel(), lat, lon, 0 * lat)[1] / plate(1.0)
        inland = lat - 44.5 + 0.3 * (lon - 9.5) + 0.25 * np.sin(2 * lon)
        rock = 550 * np.tanh(1.2 * inland) + 1500 * self._range(lat, lon) + hills
        self.elevation = np.where(rock < 0, rock / (1 - SEA_WATER_DENSITY / CRUST_DENSITY), rock)

    def elevation_at(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        return sample(TERRAIN, self.elevation, lat, lon)

    def at_surface(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, ...]:
        """The true normal height and height anomaly in m, and gravity in m/s²."""
        height = np.maximum(self.elevation_at(lat, lon), 0)
        anomaly = np.zeros(lat.shape)
        for _ in range(2):
            potential, pull = self._attraction(self._gm, lat, lon, height + anomaly)
            anomaly = potential / normal_gravity(lat, height)
        return height, anomaly, normal_gravity(lat, height + anomaly) + pull

    def model(self, degree: int, random: np.random.Generator) -> Model:
        """The field to a degree, with the errors of a satellite model."""
        lat, radius = GRS80.geocentric(MASSES.lat, -_DEPTH)
        n = np.arange(degree + 1)
        legendre = sph_legendre_p_all(degree, degree, np.radians(90 - lat))[0][:, : degree + 1]
        normalise = (-1.0) ** n * np.sqrt(4 * np.pi * np.where(n == 0, 1, 2))
        waves = self._gm.reshape(MASSES.shape) @ np.exp(1j * np.outer(np.radians(MASSES.lon), n))
        decay = (radius / GRS80.semimajor_axis) ** n[:, None] / (2 * n[:, None] + 1)
        both = np.einsum("nmr,nr,rm->nm", legendre, decay, waves) * normalise / GRS80.gm
        both[:2] = 0
        sigma = np.tril(np.outer(2e-12 * np.exp(n / 60) * (n > 1), np.ones(degree + 1)))
        c = both.real + sigma * random.normal(size=sigma.shape)
        s = (both.imag + sigma * random.normal(size=sigma.shape)) * (n > 0)
        c[:, 0] += GRS80.zonals(GRS80.gm, GRS80.semimajor_axis, degree)
        meta = {"gm": GRS80.gm, "radius": GRS80.semimajor_axis, "tide_system": "zero"}
        arrays = {"c": c, "s": s, "sigma_c": sigma, "sigma_s": sigma * (n > 0)}
        return Model(arrays, {"quantity": "geopotential", **meta})

    @staticmethod
    def _range(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        return np.exp(-(((lat - 46.3 - 0.15 * (lon - 10)) / 0.6) ** 2) - ((lon - 10) / 3) ** 2)

    def _attraction(
        self, gm: np.ndarray, lat: np.ndarray, lon: np.ndarray, height: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Potential and downward pull, without degrees 0 and 1."""
        points, up = _cartesian(lat, lon, height), unit_vectors(lat, lon).reshape(-1, 3)
        r = np.linalg.norm(points, axis=1)
        dipole = points @ (gm @ self._places) / r**3
        potential, pull = -gm.sum() / r - dipole, -(gm.sum() / r + 2 * dipole) / r
        squares = (self._places**2).sum(axis=1)
        moments = gm[:, None] * np.column_stack([np.ones(len(gm)), self._places])
        for start in range(0, len(points), 20):
            part = slice(start, start + 20)
            inverse = 1 / np.sqrt(r[part, None] ** 2 + squares - 2 * points[part] @ self._places.T)
            potential[part] += inverse @ gm
            sums = (inverse * inverse * inverse) @ moments
            pull[part] += ((points[part] * sums[:, :1] - sums[:, 1:]) * up[part]).sum(axis=1)
        return potential.reshape(lat.shape), pull.reshape(lat.shape)
