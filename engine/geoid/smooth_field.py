"""The field that is left when the masses are taken away, and Helmert's orthometric heights."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyder, polyval, polyvander
from scipy.fft import fftfreq, irfft2, next_fast_len, rfft2, rfftfreq

from engine.filtering.smoothing import gaussian
from engine.geoid import corrections
from engine.geoid.area import Area, normal_gravity_on_grid
from engine.geoid.modification import Modification
from engine.geoid.spectra import MEAN_GRAVITY
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.harmonics.series import Series
from engine.harmonics.sites import GlobalPotential, Sites
from engine.reference.ellipsoid import Ellipsoid, normal_gravity
from engine.sampling import sample_bicubic
from engine.units import MEAN_RADIUS, MGAL

_PREY_GRADIENT = 0.0424e-5
"""Helmert's mean gravity along the plumb line is g + 0.0424 mGal for each metre of height."""
_GRADIENT_SMOOTHING = 1000.0
"""The σ in metres of the filter on the vertical gradient. Shorter waves are mostly noise, or come
from rock near the surface, and neither may be continued downward."""
SMOOTHING_REACH = 4 * _GRADIENT_SMOOTHING / METRES_PER_DEGREE
"""Degrees at which that filter ends."""
_LARGEST_GEOID_HEIGHT = 120.0
"""In metres."""
_HEIGHT_TOLERANCE, _GRAVITY_TOLERANCE = 1e-5, 1e-3 * MGAL
"""The RMS errors that interpolating a model in height may cause, in metres and m/s²."""


@dataclass(frozen=True, eq=False)
class SmoothField:
    """A field that is harmonic down to sea level, given on a smooth level surface in the terrain.

    The arrays share one shape, and are in SI units.
    """

    level: np.ndarray
    """The level surface's height above sea level."""
    height_anomaly: np.ndarray
    """On the level surface."""
    geoid: np.ndarray
    """The height anomaly at sea level."""
    anomaly: np.ndarray
    """The gravity anomaly on the level surface."""
    gradient: np.ndarray
    """Its change with height."""

    def __add__(self, other: "SmoothField") -> "SmoothField":
        """The sum of two fields on the same level surface."""
        names = [each.name for each in fields(self) if each.name != "level"]
        sums = {name: getattr(self, name) + getattr(other, name) for name in names}
        return SmoothField(self.level, **sums)

    def raised(self, amount: np.ndarray) -> "SmoothField":
        """The field with its level surfaces higher by an amount in metres, and the same gravity."""
        return replace(self, height_anomaly=self.height_anomaly + amount, geoid=self.geoid + amount)

    def sampled(self, geometry: GridGeometry, lat: np.ndarray, lon: np.ndarray) -> "SmoothField":
        """The field at the places `lat` and `lon`, from its values on the nodes of `geometry`."""
        return SmoothField(*(sample_bicubic(geometry, x, lat, lon) for x in vars(self).values()))

    def height_anomaly_at(self, height: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        """ζ in metres at a `height` above sea level, where normal gravity is `gamma`."""
        depth = self.level - height
        change = corrections.continuation_to_sea_level(self.anomaly, self.gradient, depth, gamma)
        return self.height_anomaly + change

    def anomaly_at(self, height: np.ndarray) -> np.ndarray:
        """The gravity anomaly in m/s² at a height in metres above sea level."""
        return self.anomaly + self.gradient * (height - self.level)


def rough_height_anomaly(nodes: GridGeometry, gravity: np.ndarray) -> np.ndarray:
    """The height anomaly in metres of a residual field, to a tenth or so, by Stokes's in the plane.

    Parameters
    ----------
    nodes
        The grid's nodes.
    gravity
        Residual gravity in m/s². Its waves below degree 60 are taken as errors, and left out.
    """
    shape = [next_fast_len(size + size // 2) for size in nodes.shape]
    north = fftfreq(shape[0], np.radians(nodes.lat_step))[:, None]
    east = rfftfreq(shape[1], np.radians(nodes.lon_step) * np.cos(np.radians(nodes.lat.mean())))
    degree = 2 * np.pi * np.hypot(north, east)
    response = MEAN_RADIUS / normal_gravity(nodes.lat.mean()) * degree / (degree**2 + 60**2)
    return irfft2(rfft2(gravity, shape) * response, shape)[: nodes.rows, : nodes.columns]


def from_gravity(
    area: Area,
    modification: Modification,
    gravity: np.ndarray,
    gradient: np.ndarray,
    level: np.ndarray,
) -> SmoothField:
    """The field on the target of residual gravity, by the modified integral.

    Parameters
    ----------
    area
        The target, and the window that its caps draw on.
    modification
        The kernel. It says whether `gravity` holds anomalies or disturbances.
    gravity
        In m/s², on the window and on the level surface.
    gradient
        Its `corrections.vertical_gradient`.
    level
        The level surface's height in metres, on the window.
    """
    # These are the terms of `estimator.remove_compute_restore`, in two integrals instead of three.
    fields = [gravity - gradient * level, gradient + 3 / MEAN_RADIUS * gravity]
    at_sea_level, per_metre = area.near_zone(modification, fields)
    level = level[area.inside]
    height_anomaly = at_sea_level + level * per_metre
    near, rows = area.band(slice(0, area.target.rows), SMOOTHING_REACH)
    gradient = gaussian(near.window, gradient[rows], _GRADIENT_SMOOTHING)[near.inside]
    anomaly, gamma = gravity[area.inside], area.normal_gravity(level)
    if modification.formula.hotine:
        anomaly = anomaly - 2 * gamma * height_anomaly / MEAN_RADIUS
    down = corrections.continuation_to_sea_level(anomaly, gradient, level, gamma)
    return SmoothField(level, height_anomaly, height_anomaly + down, anomaly, gradient)


def from_model(
    series: Series,
    modification: Modification,
    target: GridGeometry,
    level: np.ndarray,
    ellipsoid: Ellipsoid,
) -> SmoothField:
    """The field of a global model, as remove-compute-restore puts it back.

    A biased modification restores the share (wₙ + bₙ)/λₙ of each degree, and the others all of it.

    Parameters
    ----------
    series
        The disturbing potential, to the degree that was removed from gravity.
    modification
        The kernel that the residual gravity went through.
    target
        The nodes.
    level
        The level surface's height in metres at the nodes.
    ellipsoid
        The ellipsoid of the normal field.
    """
    shares = np.ones(series.max_degree + 1)
    used = slice(2, shares.size)
    passed = modification.near[used] + modification.far[used]
    shares[used] = passed / modification.formula.eigenvalues[used]
    series = series.weighted(shares)
    potential, sites = GlobalPotential(series, ellipsoid), Sites(target.lat[:, None], target.lon)

    # A synthesis at one height is fast, so the field is interpolated between a few heights.
    low, high = min(level.min(), 0) - _LARGEST_GEOID_HEIGHT, level.max() + _LARGEST_GEOID_HEIGHT
    middle, half = (low + high) / 2, (high - low) / 2
    lowest = float(ellipsoid.geocentric(target.lat, low)[1].min())
    steps = chebpts1(_heights_needed(series, lowest, half))

    def on_level(height: float) -> tuple[np.ndarray, np.ndarray]:
        """`Field.height_anomaly` and `Field.gravity_anomaly`, by way of a faster normal gravity."""
        field = potential.at(sites, height)
        gamma = normal_gravity_on_grid(target, height - field.bruns_height / 2, ellipsoid)
        zeta = field.disturbing_potential / gamma
        return zeta, field.gravity - normal_gravity_on_grid(target, height - zeta, ellipsoid)

    values = np.array([on_level(middle + half * step) for step in steps])
    powers = np.tensordot(np.linalg.inv(polyvander(steps, steps.size - 1)), values, 1)
    of_zeta, of_anomaly = powers[:, 0], powers[:, 1]

    def at(coefficients: np.ndarray, height: np.ndarray) -> np.ndarray:
        return polyval((height - middle) / half, coefficients, tensor=False)

    height = level + at(of_zeta, level)
    height_anomaly, gradient = at(of_zeta, height), at(polyder(of_anomaly), height) / half
    geoid = at(of_zeta, at(of_zeta, height_anomaly))
    return SmoothField(level, height_anomaly, geoid, at(of_anomaly, height), gradient)


def _heights_needed(series: Series, radius: float, half_range: float) -> int:
    """How many Chebyshev nodes meet the tolerances, over twice `half_range` up from `radius`."""
    n = series.degrees
    amplitude = np.sqrt(series.degree_variances()) * series.gm / series.radius
    amplitude *= (series.radius / radius) ** n
    count, error = 0, 2 * amplitude
    while (
        count < 3
        or np.linalg.norm(error) / MEAN_GRAVITY > _HEIGHT_TOLERANCE
        or np.linalg.norm(error * n) / MEAN_RADIUS > _GRAVITY_TOLERANCE
    ):
        count += 1
        error = error * (n + 2 + count) * half_range / (2 * MEAN_RADIUS * count)
    return count


def helmert_separation(
    lat: np.ndarray, height: np.ndarray, anomaly: np.ndarray, ellipsoid: Ellipsoid
) -> np.ndarray:
    """Normal less Helmert's orthometric height, in metres: nearly Δg_B·H/γ.

    Added to the height anomaly, it gives the surface that Helmert heights are measured from
    (Heiskanen and Moritz 1967, sections 4-4 and 8-13).

    Parameters
    ----------
    lat, height
        Of a mark on the ground, in degrees and in metres above sea level.
    anomaly
        The free-air anomaly there, in m/s².
    ellipsoid
        The ellipsoid of the normal field.
    """
    mean_gravity = anomaly + normal_gravity(lat, height, ellipsoid) + _PREY_GRADIENT * height
    return height * (mean_gravity / normal_gravity(lat, height / 2, ellipsoid) - 1)
