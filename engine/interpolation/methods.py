"""The interpolators behind one call."""

from dataclasses import dataclass, replace

import numpy as np

from engine.geometry import GridGeometry
from engine.interpolation import sectors, triangulation
from engine.interpolation.collocation import collocate, spline
from engine.interpolation.covariance import Covariance, Family
from engine.interpolation.fitting import fit_covariance, fit_varying
from engine.interpolation.samples import Samples


@dataclass(frozen=True)
class Settings:
    """What the methods may need. Lengths are in metres, and what is None comes from the data."""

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
    """Values at the nodes, NaN where the method gives none, and what it used or found."""

    values: np.ndarray
    sigma: np.ndarray | None = None
    covariance: Covariance | None = None
    search_radius: float | None = None


def interpolate(
    method: str, samples: Samples, nodes: GridGeometry, settings: Settings
) -> Interpolated:
    match method:
        case "lsc" | "lsc-stationary" | "kriging":
            return _collocate_or_krige(method, samples, nodes, settings)
        case "spline":
            return Interpolated(spline(samples, nodes, settings.tension))
        case "delaunay":
            return Interpolated(triangulation.in_tension(samples, nodes, settings.tension))
        case "linear":
            return Interpolated(triangulation.linear(samples, nodes))
        case "sector":
            radius = settings.search_radius or sectors.usual_radius(samples, nodes)
            counts = settings.sectors, settings.fewest_sectors
            values = sectors.sector_means(samples, nodes, radius, *counts)
            return Interpolated(values, search_radius=radius)
    raise ValueError(f"There is no interpolator '{method}'.")


def _collocate_or_krige(
    method: str, samples: Samples, nodes: GridGeometry, settings: Settings
) -> Interpolated:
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
    return Interpolated(*collocate(samples, nodes, model, varying), model)
