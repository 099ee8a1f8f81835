"""Remove, interpolate, restore."""

from typing import Any

import numpy as np
import pandas as pd

from engine.filtering.smoothing import gaussian
from engine.geometry import METRES_PER_DEGREE, GridGeometry, Region
from engine.interpolation.collocation import Neighbourhoods, fit_covariance, predict
from engine.reduction.anomalies import plate, rock_equivalent
from engine.runtime import require_memory, warn
from engine.sampling import resample, sample
from engine.units import MEAN_RADIUS, MGAL
from gravdb.compute.rasters import require_cover, require_known, require_quantity
from gravdb.compute.reduction import reduced, terrain_corrections
from gravdb.errors import InputError, suggest
from gravdb.operations.catalog.gravity import GridPoints
from gravdb.operations.catalog.synthesis import Synth
from gravdb.operations.catalog.terrain import Terrain
from gravdb.operations.context import Context
from gravdb.operations.values import geometry_options, to_geometry
from gravdb.products import LAYER_OF_QUANTITY, Grid, Points, unit_of

_MARGIN = 0.5
"""Degrees beyond the region from which observations still count."""
_FUNCTIONALS = {
    "free-air": ("gravity-anomaly", "gravity_anomaly_mgal"),
    "disturbance": ("gravity-disturbance", "gravity_disturbance_mgal"),
}


def grid(operation: GridPoints, run: Context) -> Grid:
    geometry = to_geometry(operation.region, operation.spacing)
    require_memory(120 * geometry.size, f"A grid of {geometry.rows:,} × {geometry.columns:,} nodes")
    if operation.dem:
        require_quantity(run, operation.dem, "elevation")
        require_cover(run, operation.dem, geometry.region)
    via = operation.via or (
        "none" if not operation.dem else "rtm" if operation.model else "bouguer"
    )
    layer = operation.column or LAYER_OF_QUANTITY[operation.quantity]
    points = _points(operation, run, layer)
    rows = _usable(points.rows, geometry, layer, via)
    lat, lon, values = (rows[name].to_numpy(dtype=float) for name in ("lat", "lon", layer))
    scatter = {"observed": values.std()}
    restored = np.zeros(geometry.shape)
    if operation.model:
        at_points, at_nodes = _model(operation, run, operation.model, rows, points.meta)
        values, restored = values - at_points, restored + at_nodes
        scatter["less_model"] = values.std()
    if operation.dem and via != "none":
        at_points, at_nodes = _terrain(operation, run, operation.dem, via, geometry, rows)
        values, restored = values - at_points, restored + at_nodes
        if via != "bouguer" and operation.terrain_radius_km:
            at_points, at_nodes = _corrections(operation, run, operation.dem, geometry, rows)
            values, restored = values + at_points, restored - at_nodes
        scatter["less_terrain"] = values.std()
    places = Neighbourhoods(
        lat, lon, stated_errors(rows, operation.default_sigma, operation.sigma_floor)
    )
    scale = operation.half_length_km and operation.half_length_km * 1000 / 1.678347
    centred = bool(operation.model) and "bouguer" not in via
    model = fit_covariance(places, values, local_mean=not centred, scale=scale)
    residual, sigma = predict(places, values, model, *geometry.mesh())
    covariance = {
        "variance_mgal2": model.variance,
        "half_length_km": model.half_length / 1000,
        "nugget_mgal2": model.nugget,
    }
    quantity = {name: key for key, name in LAYER_OF_QUANTITY.items()}.get(layer, layer)
    meta = {
        "quantity": quantity,
        "unit": unit_of(layer),
        **{key: points.meta.get(key, "unknown") for key in ("tide_system", "atmosphere")},
        "ellipsoid": points.meta.get("ellipsoid", "GRS80"),
        "covariance": covariance,
        "summary": {"points": len(rows), "via": via, "std": scatter, "covariance": covariance},
    }
    error = f"sigma_{layer.rpartition('_')[2]}" if unit_of(layer) else "sigma"
    return Grid(
        geometry, {layer: residual + restored, error + "_grid" * (error == layer): sigma}, meta
    )


def stated_errors(rows: pd.DataFrame, default: float, floor: float) -> np.ndarray:
    """Each point's standard error in mGal, with a warning for those that state none."""
    name = "anomaly_sigma_mgal" if "anomaly_sigma_mgal" in rows else "sigma_mgal"
    sigma = rows[name].to_numpy() if name in rows else np.full(len(rows), np.nan)
    if count := int(np.isnan(sigma).sum()):
        warn(f"{count:,} points state no error, and were given {default:g} (--default-sigma).")
    return np.maximum(np.nan_to_num(sigma, nan=default), floor)


def _points(operation: GridPoints, run: Context, layer: str) -> Points:
    points = run.points(operation.points)
    derived = ("free_air_mgal", "gravity_disturbance_mgal", "simple_bouguer_mgal")
    raw = points.meta.get("quantity") == "observations"
    if not operation.column or (raw and layer in derived):
        other_heights = (points.rows.get("height_type") == "ellipsoidal") if raw else False
        linked = operation.quantity == "disturbance" or np.any(other_heights)
        model = operation.model if linked else None
        points = reduced(
            run, operation.points, dem=operation.dem, model=model, density=operation.density
        )
        if operation.dem and points.meta["density"] != operation.density:
            raise InputError(
                f"'{operation.points}' was reduced with --density {points.meta['density']:g}."
            )
    numeric = list(points.rows.select_dtypes("number"))
    if layer not in numeric:
        raise InputError(
            f"'{operation.points}' has no numeric column '{layer}'.{suggest(layer, numeric)}"
        )
    return points


def _usable(rows: pd.DataFrame, geometry: GridGeometry, layer: str, via: str) -> pd.DataFrame:
    near = rows[geometry.region.padded(_MARGIN).contains(rows["lat"], rows["lon"])]
    if near.empty:
        box = Region.around(rows["lat"], rows["lon"])
        raise InputError(f"No point is near {geometry.region}: they lie within {box} (W/E/S/N).")
    usable = near.dropna(subset=[layer] if via == "none" else [layer, "plate_height_m"])
    if usable.empty:
        raise InputError(f"No point has {layer}. --model links the two kinds of height.")
    if len(usable) < len(near):
        warn(f"{len(near) - len(usable):,} points lack {layer} or a height, and were left out.")
    return usable.reset_index(drop=True)


def _model(
    operation: GridPoints, run: Context, model: str, rows: pd.DataFrame, meta: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The model's part at the points and on the surface at the nodes, in mGal."""
    functional, name = _FUNCTIONALS[operation.quantity]
    height = rows["sea_level_height_m"].fillna(rows["height_m"]).fillna(0)
    places = rows[["lat", "lon"]].assign(height_m=height, height_type="normal")
    common = {
        "model": model,
        "functional": [functional],
        "max_degree": operation.degree,
        "ellipsoid": meta["ellipsoid"],
    }
    if not operation.dem:
        warn("Without --dem, the model is restored at sea level and not on the terrain.")
    at_points = Synth(**common, points=run.keep("places", Points(places, {"quantity": "points"})))
    at_nodes = Synth(
        **common, region=operation.region, spacing=operation.spacing, dem=operation.dem
    )
    return (
        run.points(run.step("model-at-points", at_points))[name],
        run.grid(run.step("model-at-nodes", at_nodes))[name],
    )


def _terrain(
    operation: GridPoints, run: Context, dem: str, via: str, nodes: GridGeometry, rows: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """The plate down to sea level or to the reference surface, at points and nodes, in mGal."""
    window = run.grid(dem, nodes.region.padded(max(nodes.lat_step, nodes.lon_step)), margin=1)
    elevation = resample(window.geometry, window.values, nodes)
    require_known(dem, elevation, *nodes.mesh())
    at_points = rows["plate_height_m"].to_numpy()
    at_nodes = rock_equivalent(elevation, operation.density)
    if via == "rtm" and operation.model:
        degree = operation.degree or run.model(operation.model).max_degree
        surface = _reference_surface(run, dem, nodes.region, degree, operation.density)
        box = surface.geometry.region
        lat = np.clip(rows["lat"], box.south, box.north)
        lon = np.clip(box.unwrap(rows["lon"]), box.west, box.east)
        at_points = at_points - sample(surface.geometry, surface.values, lat, lon)
        at_nodes = at_nodes - resample(surface.geometry, surface.values, nodes)
        require_known(dem, at_points, rows["lat"].to_numpy(), rows["lon"].to_numpy())
    return plate(at_points, operation.density) / MGAL, plate(at_nodes, operation.density) / MGAL


def _corrections(
    operation: GridPoints, run: Context, dem: str, nodes: GridGeometry, rows: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Terrain corrections at the points (0 off the DEM), and their means round the nodes."""
    radius, density = operation.terrain_radius_km, operation.density
    at_points = terrain_corrections(run, dem, rows, radius, density)
    parts = 2 if nodes.lat_step > 1.5 * run.geometry(dem).lat_step else 1
    finer = GridGeometry.over(nodes.region, nodes.lon_step / parts, nodes.lat_step / parts)
    step = Terrain(
        dem=dem, effect="correction", radius_km=radius, density=density, **geometry_options(finer)
    )
    at_nodes = run.grid(run.step("terrain-at-nodes", step))
    return np.nan_to_num(at_points), resample(at_nodes.geometry, at_nodes.values, nodes)


def _reference_surface(run: Context, dem: str, region: Region, degree: int, density: float) -> Grid:
    """The DEM through a Gaussian filter that passes a half at the model's highest degree."""
    sigma = np.sqrt(2 * np.log(2)) * MEAN_RADIUS / degree
    window = run.grid(dem, region.padded(_MARGIN + 3 * sigma / METRES_PER_DEGREE))
    heights = rock_equivalent(window.values, density)
    return Grid(window.geometry, {"height_m": gaussian(window.geometry, heights, sigma)})
