"""Observations to anomalies and disturbances."""

from typing import Any

import numpy as np
import pandas as pd

from engine.geometry import Region
from engine.reduction.anomalies import (
    FREE_AIR_GRADIENT,
    ICE_DENSITY,
    excess_gravity,
    plate,
    rock_equivalent,
    spherical_cap,
)
from engine.reference.ellipsoid import ELLIPSOIDS, Ellipsoid, normal_gravity
from engine.runtime import warn
from engine.units import MGAL, SEA_WATER_DENSITY
from gravdb.errors import InputError
from gravdb.frames import UNKNOWN, Frame, frame_column, stated_values
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.flights import require_flight_heights
from gravdb.operations.inputs import require_quantity, sampled_first
from gravdb.operations.models.declarations import Synth
from gravdb.operations.outputs import stations
from gravdb.operations.reduction.declarations import Reduce
from gravdb.operations.reduction.delivered import restate
from gravdb.operations.reduction.unify import unified
from gravdb.operations.terrain.declarations import Terrain
from gravdb.products import Points


def reduced(run: Context, points: str, **options: object) -> Points:
    """Reduced observations: raw ones go through `reduce` as a step."""
    return run.points(reduced_reference(run, points, **options))


def reduced_reference(run: Context, points: str, **options: object) -> str:
    """As `reduced`, without loading them."""
    if require_quantity(run, points, "observations", "anomalies") == "anomalies":
        return points
    options = {"points": points, "terrain_radius_km": 0, **options}
    return run.step("reduced", Reduce.model_validate(options))


@implements(Reduce)
def reduce(operation: Reduce, run: Context) -> Points:
    require_quantity(run, operation.points, "observations")
    for dem in filter(None, (operation.dem, operation.coarse_dem)):
        require_quantity(run, dem, "elevation")
    source = unified(run, operation.points)
    require_flight_heights(source.rows)
    rows, ellipsoid = source.rows.copy(deep=False), ELLIPSOIDS[operation.ellipsoid]
    at_sea = (rows["height_m"] == 0) & (rows["water_depth_m"] > 0)  # In a survey of land and sea.
    at_sea &= ~rows["platform"].isin(["sea-bottom", "airborne", "ice"])
    if (at_sea & (rows["platform"] != "marine")).any():
        rows["platform"] = rows["platform"].mask(at_sea, "marine")
    physical, ellipsoidal = _heights(rows, operation, run)
    sunk = (rows["platform"] == "sea-bottom").to_numpy()
    gravity = rows["gravity_mgal"].to_numpy() * MGAL
    if sunk.any():  # Up through the water, whose pull turns from upward to downward.
        depth = np.where(sunk, -physical, 0.0)
        rows["water_depth_m"] = rows["water_depth_m"].mask(sunk, depth)
        gravity = gravity - FREE_AIR_GRADIENT * depth + 2 * plate(depth, SEA_WATER_DENSITY)
        physical, ellipsoidal = physical + depth, ellipsoidal + depth
    restate(rows, operation.ellipsoid, physical, ellipsoidal)
    rows = rows.drop(columns=["normal_gravity", "free_air_gradient"], errors="ignore")
    heights = {"free_air_mgal": physical, "gravity_disturbance_mgal": ellipsoidal}
    _complete_anomalies(rows, gravity, heights, ellipsoid)
    rows["sea_level_height_m"] = physical
    rows["plate_height_m"] = _plate_height(rows, operation, run)
    attraction = plate(rows["plate_height_m"], operation.density) / MGAL
    rows["simple_bouguer_mgal"] = rows["free_air_mgal"] - attraction
    from_height = rows["height_sigma_m"].fillna(0) * FREE_AIR_GRADIENT / MGAL
    of_gravity = rows["sigma_mgal"].mask(rows["sigma_mgal"].isna() & (from_height != 0), 0.0)
    rows["anomaly_sigma_mgal"] = np.hypot(of_gravity, from_height)
    from_plate = rows["height_sigma_m"].fillna(0) * plate(1.0, operation.density) / MGAL
    from_plate = from_plate.mask(rows["platform"].isin(["marine", "sea-bottom", "airborne"]), 0.0)
    rows["bouguer_sigma_mgal"] = np.hypot(of_gravity, from_height - from_plate)
    if operation.dem and operation.terrain_radius_km:
        correction = terrain_at(
            run,
            "terrain",
            rows,
            dem=operation.dem,
            coarse_dem=operation.coarse_dem,
            fill_voids=operation.fill_voids,
            effect="correction",
            radius_km=operation.terrain_radius_km,
            density=operation.density,
        )["terrain_correction_mgal"]
        cap = spherical_cap(rows["plate_height_m"].to_numpy(), operation.density) / MGAL
        rows["terrain_correction_mgal"] = correction
        rows["complete_bouguer_mgal"] = rows["simple_bouguer_mgal"] + correction
        rows["spherical_bouguer_mgal"] = rows["free_air_mgal"] - cap + correction
    value = next((name for name in heights if rows[name].notna().any()), None)
    if value is None:
        raise InputError("No observation has a height, so none can be reduced. Give --dem.")
    if lacking := int(rows["free_air_mgal"].isna().sum()):
        warn(
            f"{lacking:,} observations have no height above sea level, and so no anomaly. "
            "--model converts ellipsoidal heights, and --dem supplies missing ones."
        )
    shown = [*heights, "simple_bouguer_mgal", "complete_bouguer_mgal"]
    figures = rows[[name for name in shown if name in rows and rows[name].count()]]
    if count := int((rows["tide_system"] == UNKNOWN).sum()):
        warn(f"The tide system of {count:,} observations is unknown, so they are not converted.")
    if len(datums := stated_values(rows, "height_datum")) > 1:
        warn(
            f"The heights are in the vertical datums {', '.join(datums)}, which are taken as one. "
            "State their offsets with `gravdb survey edit --set height_offset_m=METRES`."
        )
    frame = Frame("anomalies", "mGal", ellipsoid=operation.ellipsoid).completed_from(rows)
    summary = {"observations": len(rows), **figures.agg(["mean", "std"]).to_dict()}
    meta = frame.to_meta(
        atmosphere=frame.atmosphere, value=value, density=operation.density, summary=summary
    )
    if used := source.meta.get("transformations"):
        meta["transformations"] = summary["transformations"] = used
    return Points(rows, meta)


def _complete_anomalies(
    rows: pd.DataFrame, gravity: np.ndarray, heights: dict[str, np.ndarray], ellipsoid: Ellipsoid
) -> None:
    """Fill the columns named in `heights` from gravity, or without it from each other."""
    lacking = {name: rows[name].isna().to_numpy() & ~np.isnan(h) for name, h in heights.items()}
    own = np.flatnonzero(np.any(list(lacking.values()), axis=0))
    if not own.size:
        return
    lat, gravity = rows["lat"].to_numpy()[own], gravity[own]
    for name, height in heights.items():
        if (unknown := np.isnan(gravity)).any():
            normal = normal_gravity(lat[unknown], height[own[unknown]], ellipsoid)
            gravity[unknown] = rows[name].to_numpy()[own[unknown]] * MGAL + normal
    for name, height in heights.items():
        if lacking[name].any():
            computed = np.full(len(rows), np.nan)
            computed[own] = excess_gravity(gravity, lat, height[own], ellipsoid) / MGAL
            rows[name] = rows[name].mask(lacking[name], computed)


def terrain_at(run: Context, label: str, rows: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """The columns of `terrain` for reduced observations: NaN without a height, or off the DEMs."""
    dems = [options[name] for name in ("dem", "coarse_dem") if options.get(name)]
    inside = np.any([run.geometry(x).extent.contains(rows["lat"], rows["lon"]) for x in dems], 0)
    if not inside.all():
        warn(f"{(~inside).sum():,} observations lie outside '{dems[-1]}', so lack its effect.")
    usable = inside & rows["sea_level_height_m"].notna().to_numpy()
    wanted = ["terrain_correction_mgal", "gravity_disturbance_mgal", "height_anomaly_m"]
    found = pd.DataFrame()
    if usable.any():
        names = ["platform", "sea_level_height_m", "water_depth_m", "flight_height_m"]
        kept = run.keep(f"{label}-stations", stations(rows[usable], *names))
        step = Terrain(points=kept, **options)
        found = run.points(run.step(label, step)).rows.set_index(rows.index[usable])
    return found.reindex(index=rows.index, columns=wanted).astype(float)


def _heights(rows: pd.DataFrame, operation: Reduce, run: Context) -> tuple[np.ndarray, np.ndarray]:
    """Heights above sea level and above the ellipsoid, NaN where neither data nor inputs tell."""
    geometric = rows["height_type"] == "ellipsoidal"
    ashore = rows["platform"] != "marine"
    if count := int(((rows["height_type"] == UNKNOWN) & ashore).sum()):
        warn(f"The height type of {count:,} observations is unknown: taken as above sea level.")
    physical = rows["height_m"].mask(geometric)
    ellipsoidal = rows["ellipsoidal_height_m"].fillna(rows["height_m"].where(geometric))
    physical = physical.mask(physical.isna() & ~ashore, 0.0)
    sunk = (rows["platform"] == "sea-bottom") & rows["water_depth_m"].notna() & ~(physical < 0)
    physical = physical.mask(sunk, -rows["water_depth_m"])
    unplaced = physical.isna() & ellipsoidal.isna()
    if operation.dem and unplaced.any():
        ground = _ground(rows, unplaced, operation, run)
        physical[unplaced] = np.maximum(ground, 0) + rows["flight_height_m"][unplaced].fillna(0)
        if count := int(np.isfinite(ground).sum()):
            warn(f"{count:,} observations have no height, and were put on the DEM.")
    if operation.model and (physical.isna() != ellipsoidal.isna()).any():
        height = physical.fillna(ellipsoidal).fillna(0)
        synth = Synth(
            model=operation.model,
            points=run.keep("places", stations(rows, height_m=height, height_type="normal")),
            functional=["height-anomaly"],
            ellipsoid=operation.ellipsoid,
        )
        found = run.columns(run.step("separation", synth), ["height_anomaly_m"])
        separation = found["height_anomaly_m"].to_numpy()
        separation = separation + separation_shift(rows, run.frame(operation.model))
        if run.frame(operation.model).tide_system == UNKNOWN:
            warn("The model's tide system is unknown: up to 0.2 m of the heights depends on it.")
        physical = physical.fillna(ellipsoidal - separation)
        ellipsoidal = ellipsoidal.fillna(physical + separation)
    return physical.to_numpy(), ellipsoidal.to_numpy()


def separation_shift(rows: pd.DataFrame, model: Frame) -> np.ndarray:
    """What takes a model's height anomaly to the tide system of each row's heights, in metres."""
    of_heights = frame_column(rows, "tide_system", UNKNOWN)
    systems = frame_column(rows, "ellipsoidal_tide_system", of_heights)
    shift = np.zeros(len(rows))
    for system in systems.unique():
        own = (systems == system).to_numpy()
        shift[own] = model.geoid_shift(rows["lat"].to_numpy()[own], to=Frame(tide_system=system))
    return shift


def _plate_height(rows: pd.DataFrame, operation: Reduce, run: Context) -> pd.Series:
    """The height of rock with the mass of what lies between sea level and the ground."""
    platform, height = rows["platform"], rows["sea_level_height_m"]
    afloat = platform.isin(["marine", "sea-bottom"])
    afloat |= (platform == "ice") & (rows["water_depth_m"] > 0)
    ground = (height - rows["flight_height_m"]).mask(afloat, -rows["water_depth_m"])
    standing = ~afloat & (platform != "airborne")
    unknown = ground.isna() & ~standing
    if operation.dem and unknown.any():
        ground[unknown] = _ground(rows, unknown, operation, run)
    elif unknown.any():
        warn(f"{unknown.sum():,} observations lack a depth or ground height: no Bouguer anomaly.")
    ice = rows["ice_thickness_m"].fillna(0) * (1 - ICE_DENSITY / operation.density)
    return (height - ice).where(standing, rock_equivalent(ground.to_numpy(), operation.density))


def _ground(rows: pd.DataFrame, which: pd.Series, operation: Reduce, run: Context) -> np.ndarray:
    """Elevations under some rows, from the finest DEM that reaches them. NaN if none does."""
    lat, lon = rows["lat"][which].to_numpy(), rows["lon"][which].to_numpy()
    dems = list(filter(None, (operation.dem, operation.coarse_dem)))
    ground = sampled_first(run, dems, lat, lon, operation.fill_voids)
    if (rest := np.isnan(ground)).any():
        warn(
            f"{rest.sum():,} observations within {Region.around(lat[rest], lon[rest])} (W/E/S/N) "
            f"need a height or depth from '{dems[-1]}', which has none there. "
            "See --coarse-dem and --fill-voids."
        )
    return ground
