"""The checks. Each gives a row per finding, with a message and a proposed action."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from engine.geometry import Region
from engine.quality import proximity
from engine.quality.biases import find_biases
from engine.quality.leave_one_out import Neighbourhoods
from engine.quality.outliers import find_outliers
from engine.runtime import require_memory, warn
from engine.sampling import sample
from gravdb.errors import InputError, suggest
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.gridding.removal import stated_errors
from gravdb.operations.inputs import require_quantity, windows_at
from gravdb.operations.quality import declarations as declared
from gravdb.operations.reduction.reduce import reduced
from gravdb.operations.reduction.unify import unified
from gravdb.products import Points

_BYTES_PER_POINT = {"qc outliers": 700, "qc biases": 2300}


@implements(declared.Outliers)
def outliers(check: declared.Outliers, run: Context) -> Points:
    rows, places, values = _anomalies(check, run)
    flagged, misfit, score = find_outliers(
        places, values, check.limit, check.smallest, score_all=False
    )
    found = rows[flagged].assign(misfit_mgal=misfit[flagged], score=score[flagged])
    messages = (
        f"{m:+.1f} mGal from its neighbours, {s:.1f} local standard errors"
        for m, s in zip(misfit[flagged], score[flagged], strict=True)
    )
    return findings_of(check, found, ["misfit_mgal"], messages, "exclude", checked=len(rows))


@implements(declared.Biases)
def biases(check: declared.Biases, run: Context) -> Points:
    rows, places, values = _anomalies(check, run)
    number, surveys = pd.factorize(rows["survey"])
    if check.reference and check.reference not in surveys:
        raise InputError(
            f"No survey is named '{check.reference}'.{suggest(check.reference, surveys)}"
        )
    reference = surveys.get_loc(check.reference) if check.reference else None
    result = find_biases(places, values, number, reference)
    alone = np.bincount(result.reference, minlength=len(surveys))[result.reference] == 1
    if alone.any():
        warn(f"These surveys overlap no other, so have no bias: {', '.join(surveys[alone])}.")
    grouped = rows.groupby(number)
    found = (
        grouped[["survey", "lat", "lon"]]
        .first()
        .assign(
            observation_id=np.nan,
            station=None,
            observations=grouped.size(),
            bias_mgal=np.where(alone, np.nan, result.bias),
            bias_sigma_mgal=np.where(alone, np.nan, result.sigma),
            reference=surveys[result.reference],
            scatter_mgal=result.scatter,
            stated_sigma_mgal=grouped["sigma_mgal"].median(),
            score=np.abs(result.bias) / np.maximum(result.sigma, 1e-9),
        )
    )
    due = (found["score"] > check.limit) & (found["bias_mgal"].abs() > check.smallest)
    messages = (
        "overlaps no other survey" if lone else f"{b:+.2f} ± {s:.2f} mGal from {surveys[r]}"
        for b, s, r, lone in zip(result.bias, result.sigma, result.reference, alone, strict=True)
    )
    extra = ["bias_mgal", "bias_sigma_mgal", "reference", "scatter_mgal", "stated_sigma_mgal"]
    action = np.where(due, "subtract", "none")
    table = found[["survey", "observations", *extra]].assign(action=action).to_dict("records")
    return findings_of(check, found, extra, messages, action, surveys=table)


@implements(declared.Duplicates)
def duplicates(check: declared.Duplicates, run: Context) -> Points:
    require_quantity(run, check.points, "observations", "anomalies")
    rows = unified(run, check.points).rows
    rank = rows["sigma_mgal"].fillna(np.inf).to_numpy()
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    keeper, metres, size = np.arange(len(rows)), np.zeros(len(rows)), np.ones(len(rows), int)
    for own in rows.groupby((rows["platform"] == "airborne").to_numpy()).indices.values():
        best, metres[own], size[own] = proximity.duplicates(
            lat[own], lon[own], rank[own], check.distance
        )
        keeper[own] = own[best]
    kept = rows.iloc[keeper].reset_index(drop=True)
    measured = ["gravity_mgal", "free_air_mgal", "gravity_disturbance_mgal"]
    found = rows.assign(
        kept_id=kept["observation_id"],
        kept_survey=kept["survey"],
        distance_m=metres,
        cluster_size=size,
        difference_mgal=(rows[measured] - kept[measured]).bfill(axis=1)["gravity_mgal"],
    )[keeper != np.arange(len(rows))]
    messages = (
        f"{row.distance_m:.0f} m from observation {row.kept_id} of {row.kept_survey}"
        for row in found.itertuples()
    )
    extra = ["difference_mgal", "kept_id", "kept_survey", "distance_m", "cluster_size"]
    found = found.assign(score=found["difference_mgal"].abs())
    return findings_of(check, found, extra, messages, "exclude", checked=len(rows))


@implements(declared.Heights)
def heights(check: declared.Heights, run: Context) -> Points:
    require_quantity(run, check.points, "observations", "anomalies")
    require_quantity(run, check.dem, "elevation")
    rows = unified(run, check.points).rows
    height = rows.get(
        "sea_level_height_m", rows["height_m"].mask(rows["height_type"] == "ellipsoidal")
    )
    rows = rows.assign(height_m=height)[rows["platform"].isin(["land", "absolute"])]
    if not rows["height_m"].notna().any():
        raise InputError(
            "No land station has a height above sea level. See `gravdb unify --geoid`."
        )
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    run.geometry(check.dem).window(Region.around(lat, lon), 2)  # It refuses a DEM of elsewhere.
    nearby = np.full((9, lat.size), np.nan)
    for own, dem in windows_at(run, check.dem, lat, lon):
        steps = dem.geometry.lat_step, dem.geometry.lon_step
        nearby[:, own] = [
            sample(dem.geometry, dem.values, lat[own] + i * steps[0], lon[own] + j * steps[1])
            for i in (0, -1, 1)
            for j in (0, -1, 1)
        ]
    low, high = np.fmin.reduce(nearby), np.fmax.reduce(nearby)
    rows = rows.assign(dem_m=nearby[0], difference_m=rows["height_m"] - nearby[0])
    rows["score"] = np.maximum(low - rows["height_m"], rows["height_m"] - high) / check.smallest
    if unchecked := int(rows["difference_m"].isna().sum()):
        warn(f"{unchecked:,} stations are off the DEM or lack a height, and were not checked.")
    found = rows[(rows["score"] > 1) & rows["dem_m"].notna()]
    messages = (f"{difference:+.0f} m from the DEM" for difference in found["difference_m"])
    extra = ["difference_m", "height_m", "dem_m"]
    return findings_of(check, found, extra, messages, "exclude", checked=len(rows) - unchecked)


def _anomalies(
    check: declared.NeighbourCheck, run: Context
) -> tuple[pd.DataFrame, Neighbourhoods, np.ndarray]:
    """Simple Bouguer anomalies. At sea without a depth, the free-air anomaly stands in."""
    rows = reduced(run, check.points, dem=check.dem, model=check.model).rows
    values = rows["simple_bouguer_mgal"].fillna(rows["free_air_mgal"])
    if values.isna().any():
        rows = rows[values.notna()].reset_index(drop=True)
    require_memory(_BYTES_PER_POINT[check.command] * len(rows), f"Checking {len(rows):,} points")
    sigma = stated_errors(rows, check.default_sigma, 0.1)
    places = Neighbourhoods(rows["lat"].to_numpy(), rows["lon"].to_numpy(), sigma)
    return rows, places, values.dropna().to_numpy()


def findings_of(
    check: declared.Check,
    found: pd.DataFrame,
    extra: list[str],
    messages: Iterable[str],
    action: Any,
    **summary: Any,
) -> Points:
    rows = found[["observation_id", "survey", "station", "lat", "lon", *extra, "score"]]
    name = check.command.removeprefix("qc ")
    rows = rows.assign(check=name, message=list(messages), action=action)
    rows = rows.astype({"message": "str", "action": "str"}).reset_index(drop=True)
    meta = {"quantity": "findings", "check": name, "value": extra[0]}
    return Points(rows, {**meta, "summary": {"findings": len(rows), **summary}})
