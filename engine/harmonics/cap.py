"""Adjusted spherical cap harmonics (De Santis 1992; Younis, Jäger and Becker 2011).

T = GM/r · Σₖ (R/r)^n(k) Σₘ (C cos mα + S sin mα) · P(k, m)(cos sθ), where θ and α are the distance
and azimuth from the cap's pole, s = 90°/θ₀ and n(k) = √(s²k(k+1) + ¼) − ½.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from engine.errors import InputError
from engine.geometry import unit_vectors
from engine.harmonics.analysis import legendre_table
from engine.harmonics.functionals import Field
from engine.harmonics.gradient import Strategy, synthesize_surface
from engine.harmonics.series import Series
from engine.harmonics.sites import Sites
from engine.reference.ellipsoid import Ellipsoid
from engine.runtime import track

_SHELLS = 5
_DAMPING = 1e-5
"""Tikhonov's parameter, as a fraction of the largest singular value."""
_DIFFERENCE_STEP = 1e-6
"""Radians for central differences: 6 m."""
_HEIGHT_SLACK = 150.0
"""Metres by which a point may lie outside the fitted heights: more than any geoid height."""


@dataclass(frozen=True)
class Cap:
    """Where a cap model holds: within `angle` degrees of a geodetic position, between heights.

    The functions are scaled to the wider θ₀ = `margin` · `angle`.
    """

    lat: float
    lon: float
    angle: float
    margin: float
    min_height: float
    max_height: float

    @property
    def scale(self) -> float:
        return 90 / (self.angle * self.margin)

    def real_degrees(self, max_degree: int) -> np.ndarray:
        k = np.arange(max_degree + 1)
        return np.sqrt(self.scale**2 * k * (k + 1) + 0.25) - 0.5

    def axes(self, ellipsoid: Ellipsoid) -> np.ndarray:
        """Unit vectors to the north, to the east and through the pole."""
        lat = float(ellipsoid.geocentric(self.lat)[0])
        return unit_vectors([lat + 90, 0, lat], [self.lon, self.lon + 90, self.lon])

    def positions(
        self, distance: np.ndarray, azimuth: np.ndarray, ellipsoid: Ellipsoid
    ) -> tuple[np.ndarray, np.ndarray]:
        """Geocentric latitude and longitude, from distance and azimuth in degrees."""
        x, y, z = (unit_vectors(90 - distance, azimuth) @ self.axes(ellipsoid)).T
        return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


@dataclass(frozen=True, eq=False)
class CapPotential:
    """The disturbing potential in a cap. `coefficients` holds C and S by [k, m], GM and R."""

    coefficients: Series
    cap: Cap
    ellipsoid: Ellipsoid

    def at(self, sites: Sites, height: np.ndarray | float, rough: bool = False) -> Field:
        up, north, east, radius = self._local_frames(sites, np.asarray(height), rough)
        values = [self._sum_series(up, radius, order) for order in (0, 1)]
        for step in (_DIFFERENCE_STEP * north, _DIFFERENCE_STEP * east):
            change = self._sum_series(up + step, radius, 0) - self._sum_series(up - step, radius, 0)
            values.append(change / (2 * _DIFFERENCE_STEP * radius))
        parts = np.reshape(values, (4, *sites.shape))
        return Field(self.ellipsoid, sites.lat, np.asarray(height), parts)

    def radial_derivative(self, sites: Sites, height: np.ndarray | float, order: int) -> np.ndarray:
        up, _, _, radius = self._local_frames(sites, np.asarray(height), False)
        return self._sum_series(up, radius, order).reshape(sites.shape)

    def _local_frames(
        self, sites: Sites, height: np.ndarray, rough: bool
    ) -> tuple[np.ndarray, ...]:
        """Each point's unit vectors up, north and east in the cap's axes, and its radius."""
        cap, axes = self.cap, self.cap.axes(self.ellipsoid).T
        low, high = cap.min_height - _HEIGHT_SLACK, cap.max_height + _HEIGHT_SLACK
        if rough:
            height = np.clip(height, low, high)
        if np.any((height < low) | (height > high)):
            raise InputError(
                f"The cap model holds from {cap.min_height:g} to {cap.max_height:g} m, but it is "
                f"wanted from {np.nanmin(height):.0f} to {np.nanmax(height):.0f} m. Fit it again "
                "with --min-height and --max-height."
            )
        geocentric = self.ellipsoid.geocentric(sites.lat, height)
        lat, radius, lon, geodetic = map(
            np.ravel, np.broadcast_arrays(*geocentric, sites.lon, sites.lat)
        )
        up = unit_vectors(lat, lon) @ axes
        outside = np.flatnonzero(up[:, 2] < np.cos(np.radians(cap.angle * 1.001)))
        if outside.size:
            raise InputError(
                f"{outside.size:,} of {lat.size:,} points are outside the cap of {cap.angle:g}° "
                f"round {cap.lat:g}°, {cap.lon:g}°, the first at {geodetic[outside[0]]:.4f}°, "
                f"{lon[outside[0]]:.4f}°. Use the global model there, or fit a wider cap."
            )
        return (
            up,
            unit_vectors(lat + 90, lon) @ axes,
            unit_vectors(np.zeros_like(lat), lon + 90) @ axes,
            radius,
        )

    def _sum_series(self, direction: np.ndarray, radius: np.ndarray, order: int) -> np.ndarray:
        """∂ᵏT/∂rᵏ of that order."""
        series, out = self.coefficients, np.zeros(radius.size)
        n = self.cap.real_degrees(series.max_degree)[:, None]
        factor = np.prod(-(n + 1 + np.arange(order)), axis=1, keepdims=True)
        for start in track(range(0, radius.size, 2048), "Cap synthesis"):
            part = slice(start, start + 2048)
            x, y, z = direction[part].T
            lat = 90 - self.cap.scale * np.degrees(np.arctan2(np.hypot(x, y), z))
            radial, azimuth = factor * (series.radius / radius[part]) ** n, np.arctan2(y, x)
            for m in range(series.max_degree + 1):
                table = legendre_table(m, series.max_degree, lat) * radial[m:]
                c, s = np.stack([series.c[m:, m], series.s[m:, m]]) @ table
                out[part] += c * np.cos(m * azimuth) + s * np.sin(m * azimuth)
        return out * series.gm / radius ** (order + 1)


def fit_cap(
    disturbing: Series, cap: Cap, max_degree: int, ellipsoid: Ellipsoid
) -> tuple[CapPotential, np.ndarray]:
    """The cap model of a disturbing potential, and its coefficients' standard errors by [k, m].

    The potential is sampled on rings round the pole, on several spheres. An FFT round each ring
    then separates the orders, and each order is a small damped least squares problem. The errors
    are those of the fit alone, scaled by its residuals, and are the same for C and S.
    """
    rings, spokes, reach = 2 * max_degree + 8, 4 * max_degree + 8, cap.angle * (1 + cap.margin) / 2
    distance = (np.arange(rings) + 0.5) / rings * reach
    edges = np.clip([cap.lat - reach, cap.lat + reach], -90, 90)
    _, radii = ellipsoid.geocentric([*edges, np.clip(0, *edges)])
    low, high = radii.min() + cap.min_height, radii.max() + cap.max_height
    shells, reference = np.linspace(low, high, _SHELLS), (low + high) / 2
    radius, theta, alpha = np.meshgrid(shells, distance, np.arange(spokes), indexing="ij")
    lat, lon = cap.positions(theta.ravel(), alpha.ravel() * 360 / spokes, ellipsoid)
    values = synthesize_surface(disturbing, lat, radius.ravel(), lon, Strategy())[0]
    values = (values * radius.ravel() / disturbing.gm).reshape(-1, spokes)
    weight = np.tile(np.sqrt(distance / reach), _SHELLS)[:, None]
    spectrum = fft.rfft(values, norm="forward") * weight
    radial = (reference / shells) ** cap.real_degrees(max_degree)[:, None]
    c, s, sigma = np.zeros((3, max_degree + 1, max_degree + 1))
    for m in range(max_degree + 1):
        table = legendre_table(m, max_degree, 90 - cap.scale * distance)
        design = (radial[m:, :, None] * table[:, None]).reshape(len(table), -1).T * weight
        observed = spectrum[:, m] * (1 if m == 0 else 2)
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        inverse = right.T * (singular / (singular**2 + (_DAMPING * singular[0]) ** 2))
        solution = inverse @ (left.T @ observed)
        c[m:, m], s[m:, m] = solution.real, -solution.imag
        freedom = (len(design) - len(table)) * (1 if m == 0 else 2)
        variance = np.sum(np.abs(observed - design @ solution) ** 2) / freedom
        sigma[m:, m] = np.sqrt(variance * np.sum(inverse**2, axis=1))
    return CapPotential(Series(c, s, disturbing.gm, reference), cap, ellipsoid), sigma


def check_points(cap: Cap, ellipsoid: Ellipsoid, count: int = 500) -> tuple[Sites, np.ndarray]:
    """Sites and ellipsoidal heights spread at random over the cap, apart from the fitted ones."""
    area, turn, level = np.random.default_rng(0).random((3, count))
    lat, lon = cap.positions(0.999 * cap.angle * np.sqrt(area), 360 * turn, ellipsoid)
    lat = np.degrees(np.arctan(np.tan(np.radians(lat)) / (1 - ellipsoid.eccentricity_squared)))
    return Sites(lat, lon), cap.min_height + level * (cap.max_height - cap.min_height)
