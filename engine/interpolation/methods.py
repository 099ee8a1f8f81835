"""The interpolators behind one call."""

from dataclasses import dataclass, replace

import numpy as np

from engine.geometry import GridGeometry
from engine.interpolation import sectors
from engine.interpolation.collocation import collocate, spline
from engine.interpolation.covariance import Covariance, Family
from engine.interpolation.fitting import VaryingCovariance, fit_covariance, fit_varying
from engine.interpolation.holes import gap_factors
from engine.interpolation.samples import Samples


@dataclass(frozen=True)
class Settings:
    """The options of the interpolators. Those that are None are estimated from the data.

    Attributes
    ----------
    zero_mean : bool
        For collocation, whether the field's mean is zero. Otherwise it is estimated locally.
    half_length : float or None
        The distance in metres at which the covariance has fallen to a half.
    nugget, anisotropy, azimuth : float or None
        As in `Covariance`. The nugget is a variance.
    tension : float
        For "spline" and "delaunay", from 0 to 1: see `tension_length`.
    search_radius : float or None
        For "sector", in metres.
    sectors, fewest_sectors : int
        For "sector", the number of sectors, and how many of them must hold a point.
    """

    zero_mean: bool = False
    half_length: float | None = None
    nugget: float | None = None
    anisotropy: float = 1.0
    azimuth: float = 0.0
    tension: float = 0.25
    search_radius: float | None = None
    sectors: int = 4
    fewest_sectors: int = 2


@dataclass(frozen=True)
class Interpolated:
    """An interpolated grid, and what the method used or found.

    Attributes
    ----------
    values : array (rows, columns)
        In the unit of the samples, and NaN where the method gives no value.
    sigma : array (rows, columns) or None
        The standard errors, from collocation and kriging.
    covariance : Covariance or None
        The fitted model, from collocation and kriging.
    search_radius : float or None
        In metres, from the sector method.
    """

    values: np.ndarray
    sigma: np.ndarray | None = None
    covariance: Covariance | None = None
    search_radius: float | None = None


def interpolate(
    method: str, samples: Samples, nodes: GridGeometry, settings: Settings
) -> Interpolated:
    """Interpolate scattered values to a grid.

    Parameters
    ----------
    method : str
        "lsc" (collocation with a varying covariance), "lsc-stationary", "kriging", "spline",
        "delaunay", "linear" or "sector".
    samples : Samples
        The points and their values.
    nodes : GridGeometry
        The grid.
    settings : Settings
        The method's options.
    """
    match method:
        case "lsc" | "lsc-stationary" | "kriging":
            samples, model, varying = fitted(method, samples, settings)
            values, sigma = collocate(samples, nodes, model, varying)
            if varying:
                sigma *= gap_factors(samples, nodes, model, varying)
            return Interpolated(values, sigma, model)
        case "spline":
            return Interpolated(spline(samples, nodes, settings.tension))
        case "delaunay" | "linear":
            from engine.interpolation import triangulation  # Its libraries are slow to import.

            if method == "linear":
                return Interpolated(triangulation.linear(samples, nodes))
            return Interpolated(triangulation.in_tension(samples, nodes, settings.tension))
        case "sector":
            radius = settings.search_radius or sectors.usual_radius(samples, nodes)
            counts = settings.sectors, settings.fewest_sectors
            values = sectors.sector_means(samples, nodes, radius, *counts)
            return Interpolated(values, search_radius=radius)
    raise ValueError(f"There is no interpolator '{method}'.")


def fitted(
    method: str, samples: Samples, settings: Settings
) -> tuple[Samples, Covariance, VaryingCovariance | None]:
    """The arguments of `collocate` for a `method` of `interpolate` that has a covariance.

    `samples` and `settings` are as for `interpolate`.
    """
    kriging = method == "kriging"
    family = Family.SPHERICAL if kriging else Family.MARKOV
    if kriging:  # The nugget stands for all noise. A trace is left to tell coincident points apart.
        samples = replace(samples, sigma=np.full(len(samples), 1e-3 * samples.sigma.min()))
    form = Covariance(
        variance=1.0,
        length=(settings.half_length or 1.0) / family.half,
        nugget=settings.nugget or 0.0,
        local_mean=kriging or not settings.zero_mean,
        family=family,
        anisotropy=settings.anisotropy,
        azimuth=settings.azimuth,
    )
    given_length, given_nugget = bool(settings.half_length), settings.nugget is not None
    # The flags say which of variance, length, nugget and rough variance are held fixed.
    model = fit_covariance(samples, form, (False, given_length, given_nugget, True))
    varying = None
    if method == "lsc":
        # Hold the length. With the rough term it grows, and would carry slopes far into gaps.
        model = fit_covariance(samples, model, (False, True, given_nugget, False))
        fixed = False, given_length, given_nugget, False
        varying = fit_varying(samples, model, fixed)
    return samples, model, varying
