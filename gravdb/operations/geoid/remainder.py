"""What the masses and the model leave of gravity: at the stations, and as a grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from engine.geoid.area import Area
from engine.geoid.corrections import air_attraction
from engine.geoid.gaps import correlation_lengths
from engine.geoid.smooth_field import smoothed_gradient
from engine.geometry import GridGeometry, Region, unit_vectors
from engine.interpolation.methods import Settings, interpolate
from engine.interpolation.samples import Samples
from engine.reduction.anomalies import plate
from engine.reference.ellipsoid import GRS80
from engine.runtime import warn
from engine.sampling import sample
from engine.units import MEAN_RADIUS, MGAL
from gravdb.errors import InputError
from gravdb.frames import Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.declarations import Geoid, GridRemainder
from gravdb.operations.geoid.evaluation import Masses
from gravdb.operations.gridding.grid import described
from gravdb.operations.gridding.removal import stated_errors
from gravdb.operations.gridding.removed_parts import filled_in
from gravdb.operations.inputs import require_quantity, require_room, sampled_or_nearest
from gravdb.operations.models.declarations import Synth
from gravdb.operations.outputs import stations
from gravdb.operations.values import to_geometry
from gravdb.products import LAYER_OF_QUANTITY, Grid, Points

_FUNCTIONALS = {
    "free-air": ("gravity-anomaly", "gravity_anomaly_mgal"),
    "disturbance": ("gravity-disturbance", "gravity_disturbance_mgal"),
}
_LEAST_SIGMA = 0.1
"""In mGal."""
_LEAST_REACH = 10_000.0
"""Metres from a station within which a node always counts as covered."""
_ERROR_PER_METRE = 0.02
"""The error in mGal that a station gains for each metre that it is off the DEM."""


def usable_stations(op: Geoid, points: Points, quantity: str, region: Region) -> pd.DataFrame:
    """The reduced observations in the region that have the quantity and a height."""
    rows, column = points.rows, LAYER_OF_QUANTITY[quantity]
    rows = rows[region.contains(rows["lat"], rows["lon"])]
    if (modelled := filled_in(rows)).any():
        warn(
            f"{modelled.sum():,} fill-in points were left out. Here the model and the terrain fill "
            "the gaps by themselves."
        )
        rows = rows[~modelled]
    usable = rows.dropna(subset=[column, "sea_level_height_m"])
    if len(usable) < 10:
        raise InputError(
            f"Only {len(usable)} points of '{op.grid}' near the region have {column} and a height "
            "above sea level. Give the raw observations, or reduce them with --model."
        )
    if lacking := len(rows) - len(usable):
        warn(f"{lacking:,} points lack {column} or a height above sea level, and were left out.")
    return usable.reset_index(drop=True)


def remove(
    op: Geoid, run: Context, rows: pd.DataFrame, frame: Frame, masses: Masses, model: str
) -> Points:
    """The stations' `frame.quantity` less the masses and less `model`, which lacks those."""
    height, lat = rows["sea_level_height_m"].to_numpy(), rows["lat"].to_numpy()
    places = stations(rows, "platform", "water_depth_m", height_m=height, height_type="normal")
    kept = run.keep("stations", places)
    effect = masses.at_points("masses-at-stations", kept, "ground")
    functional, column = _FUNCTIONALS[frame.quantity]
    synth = Synth.model_validate(
        {
            "model": model,
            "points": kept,
            "functional": [functional],
            "ellipsoid": frame.ellipsoid_name,
        }
    )
    of_model = run.points(run.step("model-at-stations", synth))[column]
    of_masses = effect["masses_mgal"]
    if frame.quantity == "free-air":
        of_masses = of_masses - 2 * effect["masses_m2_s2"] / MEAN_RADIUS / MGAL

    corrections = frame.gravity_shift(lat, to=run.frame(model))
    if op.atmosphere and frame.atmosphere != "included":
        corrections = corrections + air_attraction(height)
    observed = rows[LAYER_OF_QUANTITY[frame.quantity]].to_numpy()
    left = observed + corrections / MGAL - of_masses - of_model
    misfit = np.where(rows["platform"] == "airborne", np.nan, height - effect["surface_height_m"])
    stated = stated_errors(rows, op.default_sigma, _LEAST_SIGMA, "simple_bouguer_mgal")
    on_land = rows["platform"].isin(["land", "absolute", "ice"]).to_numpy()
    beyond = np.isnan(effect["surface_height_m"]) & on_land
    relief = np.full(len(rows), np.nan)
    if beyond.any():
        relief[beyond] = _relief(rows[on_land], rows[beyond])
    of_terrain = (
        _ERROR_PER_METRE * np.nan_to_num(misfit) + plate(np.nan_to_num(relief), op.density) / MGAL
    )
    sigma = np.hypot(stated, of_terrain)
    remainder = stations(
        rows,
        "station",
        "platform",
        height_m=height,
        remainder_mgal=left,
        sigma_mgal=sigma,
        dem_misfit_m=misfit,
        unknown_relief_m=relief,
    )
    scatter = {
        "observed": observed.std(),
        "less_masses": (observed - of_masses).std(),
        "less_model": left.std(),
    }
    summary = {"points": len(rows), "std_mgal": scatter, "mean_left_mgal": left.mean()}
    meta = frame.of_result("remainder", "mGal").to_meta(value="remainder_mgal", summary=summary)
    return replace(remainder, meta=meta)


def _relief(rows: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    """The scatter in metres of the heights of the stations round each wanted one."""
    tree = KDTree(unit_vectors(rows["lat"], rows["lon"]))
    ranks = np.arange(1, min(len(rows), 8) + 1)
    nearest = tree.query(unit_vectors(wanted["lat"], wanted["lon"]), ranks)[1]
    return rows["sea_level_height_m"].to_numpy()[nearest].std(axis=1)


@implements(GridRemainder)
def grid_remainder(op: GridRemainder, run: Context) -> Grid:
    require_quantity(run, op.points, "remainder")
    require_quantity(run, op.masses, "masses")
    nodes, points = to_geometry(op.region, op.spacing), run.points(op.points)
    require_room(nodes, 200)
    lat, lon, values, sigma = (
        points[name].copy() for name in ("lat", "lon", "remainder_mgal", "sigma_mgal")
    )
    samples, settings = Samples(lat, lon, values, sigma), Settings(zero_mean=True)
    reference = run.grid(op.masses, layers=["reference_m"])
    level = np.maximum(sampled_or_nearest(reference, nodes.lat[:, None], nodes.lon), 0)

    first = interpolate("lsc-stationary", samples, nodes, settings)
    gradient = smoothed_gradient(_whole(nodes), first.values)
    rise = sample(nodes, level, lat, lon) - points["height_m"]
    values = values + np.nan_to_num(sample(nodes, gradient, lat, lon) * rise)
    found = interpolate("lsc", replace(samples, values=values), nodes, settings)
    assert found.sigma is not None and found.covariance is not None
    covariance = described(found.covariance, "_mgal")
    lengths = correlation_lengths(nodes, samples, found.sigma, found.covariance.half_length)
    layers = {
        "remainder_mgal": found.values,
        "sigma_mgal": found.sigma,
        "error_length_m": lengths,
        "level_m": level,
    }
    summary = {"points": len(samples), "covariance": covariance}
    return Grid(nodes, layers, points.frame.to_meta(covariance=covariance, summary=summary))


def near_stations(nodes: GridGeometry, points: Points, station_spacing: float) -> np.ndarray:
    """Which nodes count as covered by data. `station_spacing` is in metres."""
    reach = max(3 * station_spacing, _LEAST_REACH) / MEAN_RADIUS
    tree = KDTree(unit_vectors(points["lat"], points["lon"]))
    return np.isfinite(tree.query(unit_vectors(*nodes.mesh()), distance_upper_bound=reach)[0])


def _whole(nodes: GridGeometry) -> Area:
    return Area(nodes, nodes, (slice(0, nodes.rows), slice(0, nodes.columns)), GRS80)
