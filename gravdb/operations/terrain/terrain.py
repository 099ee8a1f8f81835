"""Terrain effects as columns of points or layers of a grid."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.reference.ellipsoid import normal_gravity
from engine.runtime import map_tiles, warn
from engine.terrain.bodies import DEFLECTIONS, GRAVITY
from engine.terrain.effects import Relief, Settings, Stations, terrain_effect
from engine.terrain.forward import covered_fraction
from engine.units import ARCSECOND, MGAL
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_points
from gravdb.operations.inputs import require_room
from gravdb.operations.outputs import at_places, statistics
from gravdb.operations.terrain.declarations import Terrain
from gravdb.operations.terrain.windows import Windows
from gravdb.operations.values import to_geometry
from gravdb.products import Grid, Points, Summary

_PLACE = ["lat", "lon", "station_height_m", "ground_height_m"]
"""What a station's result depends on. The two heights are NaN where they come from the DEM."""


@implements(Terrain)
def terrain(op: Terrain, run: Context) -> Points | Grid:
    windows = Windows(op, run)
    if op.points is None:
        grid = to_geometry(str(op.region), str(op.spacing))
        require_room(grid, 300)
        lat, lon = (x.ravel() for x in grid.mesh())
        places = pd.DataFrame({"lat": lat, "lon": lon}).reindex(columns=_PLACE)
        results = _effects(op, windows, places, None)
        layers = {name: results[name].to_numpy().reshape(grid.shape) for name in results}
        return at_places(grid, layers, _meta(op, results))
    points = geocentric_points(run, op.points)
    if not len(points):
        raise InputError(f"'{op.points}' holds no points.")
    places, earlier = station_heights(points), run.previous("points")
    if count := int(places["station_height_m"].isna().sum()):
        warn(f"{count:,} stations have no height above sea level, and are put on the DEM.")
    results = _effects(op, windows, places, earlier.rows if isinstance(earlier, Points) else None)
    columns = {name: results[name].to_numpy() for name in results}
    if op.effect != "correction" and points.has("free_air_mgal"):
        reduced = points["free_air_mgal"] - columns["gravity_disturbance_mgal"]
        if op.effect == "ice":
            reduced += FREE_AIR_GRADIENT / MGAL * columns["height_anomaly_m"]
        columns[f"{op.effect}_reduced_mgal"] = reduced
    heights = {name: places[name].to_numpy() for name in ("station_height_m", "ground_height_m")}
    source = replace(points, rows=points.rows.assign(**heights))
    return at_places(source, columns, _meta(op, results))


def station_heights(points: Points) -> pd.DataFrame:
    """Each station's height above sea level, and that of the ground as its platform implies."""
    names = ["lat", "lon", "height_m", "water_depth_m", "flight_height_m", "sea_level_height_m"]
    rows = points.rows.reset_index(drop=True)
    given = rows.reindex(columns=names).astype(float)
    platform = rows.get("platform", pd.Series("land", rows.index))
    height, depth = given["sea_level_height_m"], given["water_depth_m"]
    if "sea_level_height_m" not in rows:
        height = given["height_m"]
        kind = rows.get("height_type", points.frame.height_type)
        if count := int(((kind == "ellipsoidal") & height.notna()).sum()):
            raise InputError(
                f"{count:,} stations have ellipsoidal heights, and a DEM's are above sea level. "
                "Convert them first, as `gravdb reduce --model` does for observations."
            )
        height = height.mask(platform.eq("sea-bottom") & depth.notna() & ~(height < 0), -depth)
        height = height.mask(platform.eq("marine") & height.isna(), 0.0)
    afloat = platform.isin(["marine", "sea-bottom"]) | (platform.eq("ice") & (depth > 0))
    ground = height.mask(platform.eq("airborne"), height - given["flight_height_m"])
    return given[["lat", "lon"]].assign(
        station_height_m=height, ground_height_m=ground.mask(afloat, -depth)
    )


def _effects(
    op: Terrain, windows: Windows, places: pd.DataFrame, earlier: pd.DataFrame | None
) -> pd.DataFrame:
    """The results at the places, copied from an earlier run's for those that have not moved."""
    if op.effect == "correction":
        names = ["terrain_correction_mgal"]
    else:
        names = ["gravity_disturbance_mgal", "height_anomaly_m", "xi_arcsec", "eta_arcsec"]
    if op.effect == "rtm" and op.harmonic_correction:
        names.append("harmonic_correction_mgal")
    names += ["covered_fraction", "dem_misfit_m"]
    values = np.full((len(places), len(names)), np.nan)
    if earlier is not None:
        known = earlier[_PLACE + names].astype(float).drop_duplicates(_PLACE)
        values = places.merge(known, "left", _PLACE)[names].to_numpy(copy=True)
    todo = np.flatnonzero(np.isnan(values[:, 0]))
    lat, lon, height, ground = places.to_numpy()[todo].T
    settings = Settings(
        op.effect,
        op.radius_km * 1000,
        op.inner_zone == "smooth",
        op.tolerance_mgal * MGAL,
        op.water_density,
        op.crust_km * 1000,
        op.moho_contrast,
        on_grid=op.points is None,
        wanted=GRAVITY if op.effect == "correction" else DEFLECTIONS,
    )
    tiles = windows.tiles(lat, lon)
    counts = [windows.count_pieces(box) for box, _ in tiles]

    def work() -> Iterator[tuple[list[Relief], Stations, Settings]]:
        for box, own in tiles:
            stations = Stations(lat[own], lon[own], height[own], ground[own])
            for reliefs in windows.pieces(box, lat[own], lon[own]):
                stations = stations.completed(reliefs, settings)
                yield reliefs, stations, settings

    results = map_tiles(_tile, work(), "Terrain", sum(counts))
    for (box, own), count in zip(tiles, counts, strict=True):
        columns = next(results)
        for more in islice(results, count - 1):
            for name in more.keys() - {"covered_fraction"}:
                columns[name] = columns[name] + more[name]
        for window in windows.split_windows(box):
            covered = covered_fraction(window, lat[own], lon[own], settings.radius).round(6)
            columns["covered_fraction"] = np.maximum(columns["covered_fraction"], covered)
        if "harmonic_correction_mgal" in names:
            columns["gravity_disturbance_mgal"] += columns["harmonic_correction_mgal"]
        values[todo[own]] = np.column_stack([columns[name] for name in names])
    next(results, None)  # This reports the last piece as done.
    return pd.DataFrame(values, columns=names)


def _tile(reliefs: list[Relief], stations: Stations, settings: Settings) -> dict[str, np.ndarray]:
    parts = terrain_effect(reliefs, stations, settings)
    quality = {"covered_fraction": parts["covered"].round(6), "dem_misfit_m": parts["misfit"]}
    if settings.effect == "correction":
        return quality | {"terrain_correction_mgal": -parts["down"] / MGAL}
    gamma = normal_gravity(stations.lat, stations.height)
    return quality | {
        "gravity_disturbance_mgal": parts["down"] / MGAL,
        "height_anomaly_m": parts["potential"] / gamma,
        "xi_arcsec": -parts["north"] / gamma / ARCSECOND,
        "eta_arcsec": -parts["east"] / gamma / ARCSECOND,
        "harmonic_correction_mgal": parts["harmonic"] / MGAL,
    }


def _meta(op: Terrain, results: pd.DataFrame) -> Summary:
    covered, misfit = results["covered_fraction"], results["dem_misfit_m"].abs()
    if short := int((covered < 0.999).sum()):
        warn(
            f"The DEM stops short of {op.radius_km:g} km for {short:,} stations, and covers as "
            f"little as {covered.min():.0%} of a circle. See covered_fraction, and --coarse-dem."
        )
    if (misfit > 0).any():
        warn(
            f"{(misfit > 0).sum():,} stations are far off the DEM's surface, by up to "
            f"{misfit.max():.0f} m, so it is not fitted to them. See dem_misfit_m."
        )
    figures = statistics({name: results[name].to_numpy() for name in results.columns[:-1]})
    return {"quantity": f"terrain-{op.effect}", "unit": "mGal", "summary": {"statistics": figures}}
