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
    """The space in which a cap model holds.

    Attributes
    ----------
    lat, lon : float
        The geodetic position of the cap's pole, in degrees.
    angle : float
        The cap's radius in degrees.
    margin : float
        A factor. The functions are scaled to the wider radius θ₀ = `margin` · `angle`.
    min_height, max_height : float
        The range of ellipsoidal heights, in metres.
    """

    lat: float
    lon: float
    angle: float
    margin: float
    min_height: float
    max_height: float

    @property
    def scale(self) -> float:
        """s = 90°/θ₀, the factor that stretches the cap to a hemisphere."""
        return 90 / (self.angle * self.margin)

    def real_degrees(self, max_degree: int) -> np.ndarray:
        """The real degrees n(k) for k from 0 to `max_degree`, shape (max_degree + 1,)."""
        k = np.arange(max_degree + 1)
        return np.sqrt(self.scale**2 * k * (k + 1) + 0.25) - 0.5

    def axes(self, ellipsoid: Ellipsoid) -> np.ndarray:
        """The unit vectors north, east and up at the cap's pole, as the rows of a (3, 3) array."""
        lat = float(ellipsoid.geocentric(self.lat)[0])
        return unit_vectors([lat + 90, 0, lat], [self.lon, self.lon + 90, self.lon])

    def positions(
        self, distance: np.ndarray, azimuth: np.ndarray, ellipsoid: Ellipsoid
    ) -> tuple[np.ndarray, np.ndarray]:
        """Convert the cap's polar coordinates to geocentric ones.

        Parameters
        ----------
        distance, azimuth : arrays (n,)
            The spherical distance from the pole, and the azimuth east of north, in degrees.
        ellipsoid : Ellipsoid
            Converts the pole's latitude to a geocentric one.

        Returns
        -------
        lat, lon : arrays (n,)
            Geocentric latitude and longitude in degrees.
        """
        x, y, z = (unit_vectors(90 - distance, azimuth) @ self.axes(ellipsoid)).T
        return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


@dataclass(frozen=True, eq=False)
class CapPotential:
    """A cap model as a `Potential`.

    Attributes
    ----------
    coefficients : Series
        C and S indexed [k, m], with GM and R.
    cap : Cap
        Where the model holds.
    ellipsoid : Ellipsoid
        The ellipsoid whose normal potential has been removed.
    """

    coefficients: Series
    cap: Cap
    ellipsoid: Ellipsoid

    def at(self, sites: Sites, height: np.ndarray | float, rough: bool = False) -> Field:
        """The field at `sites` and the ellipsoidal `height` in metres. See `Potential.at`.

        Points outside the cap raise `InputError`. So do heights outside its range, except that
        `rough` clips them to it.
        """
        up, north, east, radius = self._local_frames(sites, np.asarray(height), rough)
        values = [self._sum_series(up, radius, order) for order in (0, 1)]
        for step in (_DIFFERENCE_STEP * north, _DIFFERENCE_STEP * east):
            change = self._sum_series(up + step, radius, 0) - self._sum_series(up - step, radius, 0)
            values.append(change / (2 * _DIFFERENCE_STEP * radius))
        parts = np.reshape(values, (4, *sites.shape))
        return Field(self.ellipsoid, sites.lat, np.asarray(height), parts)

    def radial_derivative(self, sites: Sites, height: np.ndarray | float, order: int) -> np.ndarray:
        """∂ᵏT/∂rᵏ for k = `order` at `sites` and `height`. See `Potential.radial_derivative`."""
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
    """Fit a cap model to a global disturbing potential.

    The potential is sampled on rings round the pole, on several spheres. An FFT round each ring
    then separates the orders, and each order is a small damped least squares problem.

    Parameters
    ----------
    disturbing : Series
        The disturbing potential.
    cap : Cap
        Where the model is to hold.
    max_degree : int
        The highest index k.
    ellipsoid : Ellipsoid
        The ellipsoid that the cap's position and heights refer to.

    Returns
    -------
    model : CapPotential
        The fitted model.
    sigma : array (max_degree + 1, max_degree + 1)
        The coefficients' standard errors by [k, m], the same for C and S. They are those of the fit
        alone, scaled by its residuals.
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
    """Random points for checking a cap model, the same in every run.

    Parameters
    ----------
    cap : Cap
        The space to spread them over.
    ellipsoid : Ellipsoid
        The ellipsoid that the cap refers to.
    count : int
        The number of points.

    Returns
    -------
    sites : Sites
        Their horizontal positions.
    height : array (count,)
        Their ellipsoidal heights in metres.
    """
    area, turn, level = np.random.default_rng(0).random((3, count))
    lat, lon = cap.positions(0.999 * cap.angle * np.sqrt(area), 360 * turn, ellipsoid)
    lat = np.degrees(np.arctan(np.tan(np.radians(lat)) / (1 - ellipsoid.eccentricity_squared)))
    return Sites(lat, lon), cap.min_height + level * (cap.max_height - cap.min_height)
