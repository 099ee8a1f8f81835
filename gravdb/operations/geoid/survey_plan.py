"""Where to measure next, and what a geoid's error then becomes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.geoid.area import Area
from engine.geoid.error_terms import ErrorTerm, IntegratedError
from engine.geoid.gaps import correlation_lengths
from engine.geoid.planning import GravityErrors, Outlook, plan_stations
from engine.geoid.spectra import half_length
from engine.geoid.uncertainty import ErrorSource, station_effect
from engine.geometry import Region
from engine.interpolation.samples import Samples
from engine.runtime import warn
from engine.units import MGAL
from gravdb.errors import InputError
from gravdb.frames import HEIGHT_TYPE_OF_QUANTITY, Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.declarations import SurveyPlan
from gravdb.operations.geoid.error_covariance import GeoidErrors, GravimetricErrors
from gravdb.operations.inputs import require_quantity, resampled, sampled_or_nearest
from gravdb.operations.values import to_region
from gravdb.products import Grid, Points

_MOST_PRINTED = 20
_NOTABLE_FALL = 0.02
"""As a share of the error."""


@dataclass(frozen=True)
class _Gravity:
    """What a route to the geoid knows of its gravity's errors. Arrays are on the window."""

    errors: GravityErrors
    on_land: np.ndarray
    after: Callable[[GravityErrors], tuple[list[ErrorTerm], Iterator[ErrorSource]]]
    """With new stations: the geoid's errors from gravity, and gravity's as a station meets them."""


@implements(SurveyPlan)
def survey_plan(op: SurveyPlan, run: Context) -> Points:
    require_quantity(run, op.geoid, *HEIGHT_TYPE_OF_QUANTITY)
    geoid = GeoidErrors.of(run, op.geoid)
    if not isinstance(geoid, GravimetricErrors):
        raise InputError(
            f"The errors of the hybrid '{op.geoid}' come from its control points. Plan for the "
            "geoid that it was made from."
        )
    region = geoid.part(to_region(op.region)) if op.region else geoid.extent
    area = geoid.area(region, margin=0)
    route = _of_points if geoid.from_points else _of_grid
    gravity = route(geoid, area, op.sigma * MGAL)
    others = {
        source: sum(float(term.variance.mean()) for term in own)
        for source, own in geoid.terms(area).items()
        if source != "gravity"
    }

    def outlook(errors: GravityErrors) -> Outlook:
        terms, sources = gravity.after(errors)
        effect = np.zeros(area.window.shape)
        for source in sources:
            effect += station_effect(area.target, geoid.kernel.modification, source, area.window)
        return Outlook(sum(others.values()) + sum(x.variance.mean() for x in terms), effect)

    allowed = _allowed(op, area, region, gravity.on_land)
    rms = plan_stations(gravity.errors, allowed, op.stations, outlook)
    rows, columns = np.array(gravity.errors.stations).T
    plan = pd.DataFrame(
        {
            "order": np.arange(1, op.stations + 1),
            "lat": area.window.lat[rows],
            "lon": area.window.lon[columns],
            "gravity_sigma_mgal": gravity.errors.sigma[rows, columns] / MGAL,
            "rms_sigma_m": rms[1:],
        }
    )
    floor = np.sqrt(sum(others.values()))
    if rms[-1] > (1 - _NOTABLE_FALL) * rms[0] and floor**2 > rms[0] ** 2 / 2:
        warn(
            "These stations gain little, because most of the error is not in the gravity's gaps. "
            f"The largest other source is: {max(others, key=others.__getitem__).replace('_', ' ')}."
        )
    summary = {
        "region": str(area.target.region),
        "stations": op.stations,
        "before_mm": round(1000 * rms[0], 2),
        "after_mm": round(1000 * rms[-1], 2),
        "other_sources_mm": round(1000 * floor, 2),
        "first_stations": plan.head(_MOST_PRINTED).round(4).to_dict("records"),
    }
    return Points(plan, Frame("survey-plan").to_meta(value="order", summary=summary))


def _allowed(op: SurveyPlan, area: Area, target: Region, on_land: np.ndarray) -> np.ndarray:
    region = to_region(op.within) if op.within else target
    allowed = region.contains(area.window.lat[:, None], area.window.lon)
    if (count := np.count_nonzero(allowed & (on_land | op.at_sea))) < op.stations:
        remedy = "add --at-sea, " if allowed.sum() > count else ""
        raise InputError(
            f"In {region} (W/E/S/N), only {count:,} of the gravity's nodes can take a station. "
            f"Ask for fewer, {remedy}or give --within a larger region near the target."
        )
    return allowed & (on_land | op.at_sea)


def _of_points(geoid: GravimetricErrors, area: Area, noise: float) -> _Gravity:
    model, window = geoid.error_model(area), area.window
    sigma, length = model.remainder["sigma_mgal"], model.remainder["error_length_m"]
    longest = 1000 * model.remainder.meta["covariance"]["half_length_km"]
    old = geoid.run.columns(geoid.origin.parts["remainder"], ["lat", "lon", "sigma_mgal"])
    old = old[window.region.padded(1).contains(old["lat"], old["lon"])].to_numpy()

    def lengths(stations: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        lat, lon, own = stations.T.copy()
        return correlation_lengths(window, Samples(lat, lon, 0 * own, own), sigma, longest)

    # The gridding weighs tracks in its own way, so only the change of the lengths is taken.
    scale = length / lengths(old, sigma) if len(old) >= 10 else None

    def after(errors: GravityErrors) -> tuple[list[ErrorTerm], Iterator[ErrorSource]]:
        layers = {"sigma_mgal": np.sqrt(errors.variance) / MGAL, "error_length_m": length}
        if errors.stations and scale is not None:
            new = [(window.lat[i], window.lon[j], noise / MGAL) for i, j in errors.stations]
            layers["error_length_m"] = scale * lengths(np.vstack([old, new]), layers["sigma_mgal"])
        remainder = replace(model.remainder, layers=model.remainder.layers | layers)
        now = replace(model, remainder=remainder)
        return now.of_gravity(), now.met_by_a_station()

    sea = Grid(model.blocks.geometry, {"sea_fraction": model.blocks["sea_fraction"]})
    on_land = sampled_or_nearest(sea, window.lat[:, None], window.lon) < 0.5
    errors = GravityErrors(window, sigma * MGAL, model.own_lengths(), noise)
    return _Gravity(errors, on_land, after)


def _of_grid(geoid: GravimetricErrors, area: Area, noise: float) -> _Gravity:
    observed, window = geoid.observed(area), area.window
    variance, weighted = np.zeros((2, *window.shape))
    for source in geoid.grid_errors(observed):
        own = source.share * source.spectrum.sum()
        if own.any():
            variance, weighted = variance + own, weighted + own * half_length(source.spectrum)
    variance = np.maximum(variance, (1e-6 * MGAL) ** 2)

    def after(errors: GravityErrors) -> tuple[list[ErrorTerm], Iterator[ErrorSource]]:
        left, now = errors.variance / variance, observed
        if observed.sigma is not None:  # The spectrum of a node's own error follows from its size.
            now = replace(observed, sigma=observed.sigma * np.sqrt(left))
            left = np.where(np.isfinite(observed.values + observed.sigma), 1.0, left)

        def sources() -> Iterator[ErrorSource]:
            return (replace(each, share=each.share * left) for each in geoid.grid_errors(now))

        return [IntegratedError(area, geoid.kernel.modification, sources)], sources()

    errors = GravityErrors(window, np.sqrt(variance), np.maximum(weighted / variance, 1.0), noise)
    return _Gravity(errors, resampled(geoid.run, geoid.op.dem, window) > 0, after)
