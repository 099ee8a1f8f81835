"""The error of a difference of geoid heights: for pairs of places, and against distance."""

import numpy as np
import pandas as pd

from engine.geoid.error_terms import Pairs
from engine.geometry import METRES_PER_DEGREE, Region
from engine.units import MEAN_RADIUS
from gravdb.errors import InputError
from gravdb.frames import HEIGHT_TYPE_OF_QUANTITY
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.error_covariance import GeoidErrors
from gravdb.operations.heights.declarations import ErrorCurve, ErrorsBetween
from gravdb.operations.importing.pair_files import read_pairs
from gravdb.operations.inputs import require_quantity
from gravdb.operations.values import to_region
from gravdb.products import Summary, Table

_PLACES = ["lat1", "lon1", "lat2", "lon2"]
_DIFFERENCE = np.array([1, 1, -2])
"""Takes the two variances and their covariance to the variance of the difference."""
_DISTANCES_KM = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000]
_PAIRS, _TRIALS = 400, 8000
"""For each distance: the pairs that are wanted, and those drawn to find them in the region."""
_MOST_PRINTED = 20


@implements(ErrorsBetween)
def errors_between(op: ErrorsBetween, run: Context) -> Table:
    errors = _errors(run, op.geoid)
    if op.pairs:
        rows = read_pairs(run, op.pairs, op)
        inside = errors.extent.contains(rows[["lat1", "lat2"]], rows[["lon1", "lon2"]]).all(axis=1)
        if not inside.all():
            raise InputError(
                f"{run.file(op.pairs).name}, line {rows.index[~inside][0]}: a place lies outside "
                f"'{op.geoid}', which covers {errors.extent} (W/E/S/N). That is so for "
                f"{np.sum(~inside):,} of the {len(rows):,} pairs."
            )
    else:
        rows = pd.DataFrame([op.model_dump(include=set(_PLACES))])[_PLACES]
    places = rows[_PLACES].to_numpy().T
    by_source = errors.of_differences(*places)
    first, second, common = total = sum(by_source.values(), np.zeros(()))
    found = {
        "distance_km": MEAN_RADIUS * Pairs.between(*places).distance / 1000,
        "sigma_difference_m": _of_difference(total),
        "sigma1_m": np.sqrt(first),
        "sigma2_m": np.sqrt(second),
        "correlation": np.clip(common / np.sqrt(first * second), -1, 1),
    }
    rows = rows.rename(columns={x: f"{x}_in_file" for x in rows if x.lower() in found})
    rows = rows.assign(**found).reset_index(drop=True)
    summary: Summary
    if op.pairs:
        sigma = found["sigma_difference_m"]
        summary = {"pairs": len(rows), "rms_m": round(_rms(sigma), 5)}
        summary["largest_m"] = round(sigma.max(), 5)
        if len(rows) <= _MOST_PRINTED:
            summary["differences"] = pd.DataFrame(found).round(4).to_dict("records")
    else:
        summary = {name: round(values[0], 5) for name, values in found.items()}
    summary["error_budget"] = _budget(by_source)
    return Table(rows, {"quantity": "difference-errors", "unit": "m", "summary": summary})


@implements(ErrorCurve)
def error_curve(op: ErrorCurve, run: Context) -> Table:
    errors = _errors(run, op.geoid)
    region = errors.part(to_region(op.region)) if op.region else errors.extent
    drawn = {km: _random_pairs(region, 1000 * km) for km in sorted(op.distance_km or _DISTANCES_KM)}
    too_long = [km for km, pairs in drawn.items() if pairs.shape[1] < _PAIRS / 4]
    if len(too_long) == len(drawn) or (too_long and op.distance_km):
        raise InputError(
            f"Few places in {region} (W/E/S/N) are {too_long[0]:g} km apart. Give a shorter "
            "--distance-km, or a larger region."
        )
    drawn = {km: pairs for km, pairs in drawn.items() if km not in too_long}
    by_source = errors.of_differences(*np.hstack(list(drawn.values())))
    distances = np.repeat(list(drawn), [pairs.shape[1] for pairs in drawn.values()])
    curve, budgets = [], []
    for km in drawn:
        own = {source: each[:, distances == km] for source, each in by_source.items()}
        first, second, common = total = sum(own.values(), np.zeros(()))
        sigma = 1000 * _of_difference(total)
        low, median, high = np.quantile(sigma, [0.1, 0.5, 0.9])
        curve.append(
            {
                "distance_km": float(km),
                "rms_mm": _rms(sigma),
                "ppm": _rms(sigma) / km,
                "best_tenth_mm": low,
                "median_mm": median,
                "worst_tenth_mm": high,
                "correlation": np.mean(common / np.sqrt(first * second)),
            }
        )
        budgets.append(_budget(own))
    rows = pd.DataFrame(curve)
    summary = {
        "region": str(region),
        "error_budget": _budget({k: v * [[1], [0], [0]] for k, v in by_source.items()}),
        "curve": rows.round(2).to_dict("records"),
    }
    rows = rows.join(pd.DataFrame(budgets).drop(columns="total_mm").fillna(0.0))
    return Table(rows, {"quantity": "error-curve", "unit": "mm", "summary": summary})


def _errors(run: Context, name: str) -> GeoidErrors:
    require_quantity(run, name, *HEIGHT_TYPE_OF_QUANTITY)
    return GeoidErrors.of(run, name)


def _of_difference(moments: np.ndarray) -> np.ndarray:
    """The standard error of each pair's difference."""
    return np.sqrt(np.maximum(_DIFFERENCE @ moments, 0))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _budget(by_source: dict[str, np.ndarray]) -> dict[str, float]:
    """The RMS error of the differences in millimetres, for each source that has any."""
    sources = {name: each for name, each in by_source.items() if each.any()}
    sources["total"] = sum(by_source.values(), np.zeros(()))
    return {f"{name}_mm": round(1000 * _rms(_of_difference(x)), 3) for name, x in sources.items()}


def _random_pairs(region: Region, distance: float) -> np.ndarray:
    """Pairs in the region that are `distance` metres apart, as rows lat1, lon1, lat2 and lon2."""
    random = np.random.default_rng(0)
    low, high = np.sin(np.radians([region.south, region.north]))
    lat = np.arcsin(random.uniform(low, high, _TRIALS))
    lon = random.uniform(region.west, region.east, _TRIALS)
    azimuth, arc = random.uniform(0, 2 * np.pi, _TRIALS), np.radians(distance / METRES_PER_DEGREE)
    end = np.arcsin(np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(azimuth))
    east = np.arctan2(
        np.sin(azimuth) * np.sin(arc) * np.cos(lat), np.cos(arc) - np.sin(lat) * np.sin(end)
    )
    pairs = np.array([np.degrees(lat), lon, np.degrees(end), lon + np.degrees(east)])
    return pairs[:, region.contains(pairs[2], pairs[3])][:, :_PAIRS]
