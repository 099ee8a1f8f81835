"""From places on a geoid, a quasigeoid or a hybrid back to the points that it was made from."""

from dataclasses import replace

import numpy as np

from engine.combination.adjoint import sample_weights
from engine.geoid import smooth_field
from engine.geoid.adjoint import gravity_weights
from engine.geoid.smooth_field import SmoothField
from engine.geometry import GridGeometry, unit_vectors
from engine.reference.ellipsoid import normal_gravity
from engine.sampling import sample, scatter
from engine.units import MEAN_RADIUS, MGAL
from gravdb.errors import InputError
from gravdb.frames import Frame
from gravdb.operations.context import Context, Origin
from gravdb.operations.explaining.gravity import trace_gravity
from gravdb.operations.explaining.traces import IDENTITY, Places, Trace, refusal, traced_points
from gravdb.operations.geoid import evaluation, grids
from gravdb.operations.geoid.declarations import GridRemainder
from gravdb.operations.geoid.error_covariance import HybridErrors
from gravdb.operations.geoid.evaluation import Masses, level_of, restore, restore_at
from gravdb.operations.geoid.stored_kernel import StoredKernel
from gravdb.operations.geoid.surface_remainder import combination_of
from gravdb.operations.models.series import disturbing_potential
from gravdb.operations.reuse import Memo
from gravdb.products import Points


def trace_surface(run: Context, name: str, places: Places, frame: Frame) -> Trace:
    """The weighted sum over `places` of the surface that `frame` names."""
    origin = run.origin(name)
    if origin.operation == "geoid":
        kernel = StoredKernel.of(run, name, origin)
        route = _from_points if "remainder-grid" in origin.parts else _from_grid
        return route(run, name, origin, kernel, places, frame)
    if origin.operation == "hybrid":
        return _of_hybrid(run, name, origin, places, frame)
    converted = origin.operation == "surface convert" and not origin.parameters["gravity"]
    if not converted and origin.operation != "raster cut":
        raise refusal(name, origin)
    trace = trace_surface(run, origin.parameters["grid"], places, frame)
    return trace if "masses" in run.meta(name) else replace(trace, value=_at(run, name, places))


def _from_points(
    run: Context, name: str, origin: Origin, kernel: StoredKernel, places: Places, frame: Frame
) -> Trace:
    area, gridded = kernel.area, origin.parts["remainder-grid"]
    level = run.grid(gridded, layers=["level_m"]).values
    value, terrain, ground = _restored(run, name, origin, places, frame)
    on_level = sample(area.window, level, places.lat, places.lon)
    height = np.where(np.isnan(places.height), on_level, places.height)
    height[0] = ground
    nodes = run.geometry(name) if run.kind(name) == "grid" else area.target
    factors = _factors(frame, places.lat, on_level, height)
    on_field = [_onto(area.target, nodes, places, factor) for factor in factors]
    weights = MGAL * gravity_weights(area, kernel.modification, level, *on_field)

    step = run.origin(gridded)
    gridding = GridRemainder.model_validate(step.parameters)
    found, _, rows = combination_of(gridding, run, Memo(run.table(step.parts["fit"])))
    sensitivity = sample_weights(found, area.window, weights)
    identities, values = run.columns(gridding.points, IDENTITY), rows["remainder_mgal"].to_numpy()
    points = traced_points(run, origin.parameters["grid"], identities, sensitivity, values)

    near, rows, columns = area.target.window(places.first_region(), 2)
    series = disturbing_potential(run.model(origin.parts["model"]), area.ellipsoid)
    near_level = level[area.inside][np.ix_(rows, columns)]
    field = smooth_field.from_model(series, kernel.modification, near, near_level, area.ellipsoid)
    here = field.sampled(near, places.lat[:1], places.lon[:1])
    model = _followed(frame, places.lat[:1], here, height[:1])
    return Trace(points, value, {"model": model, "terrain": terrain})


def _restored(
    run: Context, name: str, origin: Origin, places: Places, frame: Frame
) -> tuple[float, float, float]:
    """At the first place: the surface, the masses' part in it, and the height that it is at."""
    if run.kind(name) == "points":
        own = run.points(name)
        effect = run.points(origin.parts.get("masses-on-ground", origin.parts["masses-at-places"]))
        row = nearest_row(own, places.lat[0], places.lon[0])[0]
        alone = restore(frame, own["lat"], SmoothField(*np.zeros((5, len(own)))), effect)
        value, height = own[own.meta["value"]][row], effect["place_height_m"][row]
        return float(value), float(alone.total[row]), float(height)
    masses = Masses.of(run, name)
    if masses is None:
        raise InputError(f"'{name}' cannot be explained without the DEM that it was made from.")
    grid = run.grid(name, places.first_region(), margin=3)
    field, lat, lon = evaluation.smooth_field(grid), places.lat[:1], places.lon[:1]
    found = restore_at(masses, frame, grid.geometry, field, places.first())
    smooth = _followed(frame, lat, field.sampled(grid.geometry, lat, lon), found.height)
    return float(found.total[0]), float(found.total[0] - smooth), float(found.height[0])


def _followed(frame: Frame, lat: np.ndarray, field: SmoothField, height: np.ndarray) -> float:
    """What a smooth `field` at one place adds to a surface."""
    given = np.array([field.height_anomaly, field.anomaly, field.gradient])
    return float((_factors(frame, lat, field.level, height) * given).sum())


def nearest_row(points: Points, lat: float, lon: float) -> tuple[int, float]:
    """The row that is nearest to a place, and its distance in metres."""
    apart = unit_vectors(points["lat"], points["lon"]) - unit_vectors(lat, lon)
    distances = MEAN_RADIUS * np.linalg.norm(apart, axis=1)
    return int(distances.argmin()), float(distances.min())


def _from_grid(
    run: Context, name: str, origin: Origin, kernel: StoredKernel, places: Places, frame: Frame
) -> Trace:
    area, source = kernel.area, origin.parameters["grid"]
    level = grids.window_heights(run, origin.parameters["dem"], area.window)[0]
    on_nodes, height = (
        scatter(area.target, places.weight, places.lat, places.lon),
        level[area.inside],
    )
    on_field = on_nodes * _factors(frame, area.target.lat[:, None], height, height)
    weights = MGAL * gravity_weights(area, kernel.modification, level, *on_field)
    gravity = trace_gravity(run, source, area.window, weights)

    # The terrain is what the gravity grid restored, and the way down through the rock. The model
    # is its far zone and whatever else the integral did not get from the points or the terrain.
    if places.weight.size > 1:
        return Trace(gravity.rows, _at(run, name, places), {})
    value, layers = _at(run, name, places), run.layers(name)
    terrain, air = gravity.parts["terrain"], gravity.parts.get("atmosphere", 0.0)
    if "topographic_m" in layers and level_of(frame) == "sea":
        terrain += _at(run, name, places, "topographic_m")
    small = air + sum(_at(run, name, places, x) for x in ("atmospheric_m", "tide_m") if x in layers)
    model = value - terrain - small - gravity.rows["contribution"].sum()
    return Trace(gravity.rows, value, {"model": float(model), "terrain": terrain})


def _of_hybrid(run: Context, name: str, origin: Origin, places: Places, frame: Frame) -> Trace:
    """The corrector takes back whatever an observation does to the geoid at the control points."""
    errors, options = HybridErrors(run, name, origin), origin.parameters
    marks = run.points(origin.parts["residuals"]).rows.reindex(columns=["lat", "lon", "height_m"])
    lat, lon, height = marks.to_numpy(float).T
    shares = places.weight @ errors.corrector.shares(places.lat, errors.extent.unwrap(places.lon))
    pairs = zip(vars(places).values(), (lat, lon, height, -shares), strict=True)
    geoid = origin.parts.get("converted", options["grid"])
    trace = trace_surface(run, geoid, Places(*map(np.concatenate, pairs)), frame)
    value = trace.value + _at(run, name, places, "corrector_m")
    rest = value - sum(trace.parts.values()) - trace.rows["contribution"].sum()
    label = "control points" if trace.parts else "model, terrain and control points"
    return Trace(trace.rows, value, trace.parts | {label: float(rest)})


def _factors(frame: Frame, lat: np.ndarray, level: np.ndarray, height: np.ndarray) -> np.ndarray:
    """How a surface at a `height` follows ζ, the anomaly and its gradient on the `level`."""
    if level_of(frame) == "sea":
        height = np.zeros(height.shape)
    depth, gamma = level - height, normal_gravity(lat, height)
    factors = np.array([np.ones(depth.shape), depth / gamma, -(depth**2) / (2 * gamma)])
    if frame.orthometric == "helmert":
        factors[1:] += height / gamma, -height * depth / gamma
    return factors


def _onto(
    target: GridGeometry, nodes: GridGeometry, places: Places, factor: np.ndarray
) -> np.ndarray:
    """The weights on the `target` for places that are read from some of its `nodes`."""
    weights = scatter(nodes, places.weight * factor, places.lat, places.lon, bicubic=True)
    rows, columns = np.nonzero(weights)
    return scatter(target, weights[rows, columns], nodes.lat[rows], nodes.lon[columns])


def _at(run: Context, name: str, places: Places, layer: str | None = None) -> float:
    grid = run.grid(name, places.first_region(), margin=1, layers=[layer] if layer else None)
    return float(sample(grid.geometry, grid.values, places.lat[0], places.lon[0]))
