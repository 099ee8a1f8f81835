"""A geoid from a gravity grid, and its far zone step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.errors import InputError
from engine.geoid import corrections, estimator, global_model, spectra
from engine.geoid.area import Area
from engine.geoid.error_terms import IntegratedError, StationaryError, Terms, standard_errors
from engine.geoid.modification import Modification
from engine.geoid.residual_terrain import residual_terrain
from engine.geoid.roughness import grid_route_error
from engine.geoid.smooth_field import helmert_separation
from engine.geoid.uncertainty import ErrorSource, gridding_errors, station_worth
from engine.harmonics.series import Series
from engine.harmonics.sites import Sites, surface_values
from engine.reference.ellipsoid import ELLIPSOIDS
from engine.runtime import require_memory, warn
from engine.units import MEAN_RADIUS, MGAL
from gravdb.frames import Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid import grids
from gravdb.operations.geoid.budget import Design
from gravdb.operations.geoid.declarations import (
    USUAL_CAP,
    FarZone,
    Geoid,
    KernelOptions,
)
from gravdb.operations.geoid.stored_kernel import StoredKernel
from gravdb.operations.models.series import disturbing_potential, series_of
from gravdb.operations.values import geometry_options, to_geometry, to_region
from gravdb.products import LAYER_OF_QUANTITY, Grid

_BYTES_PER_NODE = 350
_NOTABLE_ERROR = 0.01
"""In metres."""
_SHARE_LAYERS = "far_zone_m", "far_continuation_m", "near_model_m"


@dataclass(frozen=True)
class _Job:
    """One run's checked inputs. Arrays are on the window."""

    op: Geoid
    area: Area
    design: Design
    modification: Modification
    series: Series
    observed: grids.Observed
    covered: np.ndarray
    height: np.ndarray
    frame: Frame
    """The gravity grid's."""

    @property
    def hotine(self) -> bool:
        return self.design.formula.hotine


def geoid_from_grid(op: Geoid, run: Context) -> Grid:
    op = op.model_copy(update={"cap": op.cap or USUAL_CAP})
    given, model = run.frame(op.grid), run.model(op.model)
    region = to_region(op.region) if op.region else None
    target = grids.target_geometry(run.geometry(op.grid), region)
    require_memory(_BYTES_PER_NODE * target.size, "This geoid")
    area = Area.around(target, op.cap or USUAL_CAP, given.reference_ellipsoid)
    require_memory(_BYTES_PER_NODE * area.window.size, "This geoid")
    observed = grids.read_gravity(run, op.grid, area.window)
    grids.target_heights(run, op.dem, target)
    series = disturbing_potential(model, area.ellipsoid)
    design = Design.of(op, run, model, observed.formula)
    if op.method == "rcr" and op.modification in ("bls", "ols"):
        raise InputError(
            "Remove-compute-restore is unbiased by its nature. Use --modification uls, wg or none."
        )
    datum = area.ellipsoid.potential
    w0, frame = op.potential or datum, grids.frame_of_result(op, given, model.frame)
    height, guessed = grids.window_heights(run, op.dem, area.window)
    covered = np.isfinite(observed.values)
    job = _Job(
        op,
        area,
        design,
        design.modification(),
        series,
        observed,
        covered,
        height,
        given,
    )
    summary = design.describe(job.modification)
    kernel = StoredKernel(area, job.modification, design.variances)
    kernel.keep(run)
    fraction = _coverage(job, guessed)
    _mind_the_mountains(job)

    values = _filled(job, model.frame)
    on_ellipsoid = global_model.gravity_on_ellipsoid(
        series.truncated(design.model_degree), area, job.hotine
    )
    gravity = estimator.Gravity(values, height, *on_ellipsoid)
    gradient = gravity.gradient(area)
    air = _air(job, run) if op.atmosphere else None
    if op.method == "rcr":
        parts = _remove_compute_restore(job, values, air)
    else:
        share = _model_share(job, run)
        parts = estimator.additive(area, job.modification, gravity, gradient, share, air)

    inside = area.inside
    surface = height[inside]
    parts["zero_degree"] = global_model.zero_degree(series, area, surface, datum)
    anomaly, gamma = values[inside], area.normal_gravity()
    height_anomaly = sum(parts.values(), np.zeros(())) if job.hotine else None
    down = estimator.separation(
        anomaly, gradient[inside], surface, gamma, op.density, height_anomaly
    )
    parts["zero_degree"] = global_model.zero_degree(series, area, surface, w0)
    separation = np.add(*down.values())
    if op.orthometric == "helmert":
        if height_anomaly is not None:
            anomaly = anomaly - 2 * gamma * height_anomaly / MEAN_RADIUS
        separation = helmert_separation(target.lat[:, None], surface, anomaly, area.ellipsoid)
        parts["helmert"] = separation
    elif op.surface == "geoid":
        parts["downward_continuation"] += down["downward_continuation"]
        parts["topographic"] = down["topographic"]
    if frame.tide_system != model.frame.tide_system:
        shift = model.frame.geoid_shift(target.lat[:, None], to=frame)
        parts["tide"] = shift + np.zeros(target.shape)

    fitted = run.meta(op.grid).get("covariance")
    sources = partial(gravity_errors, kernel, observed, series.max_degree, fitted)
    terms = error_terms(kernel, sources, observed.biases)
    sigma = np.sqrt(sum(error**2 for error in standard_errors(terms, target).values()))
    priority = station_worth(target, job.modification, (each.on(inside) for each in sources()))
    layers = {
        LAYER_OF_QUANTITY[frame.quantity]: sum(parts.values(), np.zeros(())),
        "sigma_m": sigma,
        **{f"{name}_m": part for name, part in parts.items()},
        "separation_m": separation,
        "covered_fraction": fraction,
        "survey_priority": priority,
    }
    summary |= {
        "ellipsoid": frame.ellipsoid,
        "tide_system": frame.tide_system,
        "w0": w0,
        "region": str(target.region),
        "atmosphere": _air_source(job),
        "least_covered_fraction": float(fraction.min()),
        "layers": grids.statistics(layers),
    }
    return Grid(target, layers, frame.to_meta(summary=summary))


@implements(FarZone)
def far_zone(op: FarZone, run: Context) -> Grid:
    target, ellipsoid = to_geometry(op.region, op.spacing), ELLIPSOIDS[op.ellipsoid]
    require_memory(100 * target.size, "This far zone")
    model = run.model(op.model)
    modification = Design.of(op, run, model, op.formula).modification()
    height = grids.target_heights(run, op.dem, target)
    series = disturbing_potential(model, ellipsoid, modification.model_degree)
    share = global_model.model_share(series, modification, target, height, ellipsoid)
    layers = dict(zip(_SHARE_LAYERS, vars(share).values(), strict=True))
    frame = Frame("far-zone", "m", ellipsoid=op.ellipsoid, tide_system=model.frame.tide_system)
    return Grid(target, layers, frame.to_meta())


def _model_share(job: _Job, run: Context) -> estimator.ModelShare:
    options = {name: getattr(job.op, name) for name in KernelOptions.model_fields}
    options |= geometry_options(job.area.target)
    options |= {"formula": job.observed.formula, "ellipsoid": job.area.ellipsoid.name}
    grid = run.grid(run.step("far-zone", FarZone(dem=job.op.dem, **options)))
    return estimator.ModelShare(*(grid[layer] for layer in _SHARE_LAYERS))


def _coverage(job: _Job, guessed: np.ndarray) -> np.ndarray:
    """The covered fraction of each cap, with warnings of what is missing in the caps."""
    area, cap = job.area, job.modification.cap_radius
    reached = area.window_mask(cap)
    fraction = area.covered_fraction(job.covered | ~reached, cap)
    if fraction.min() < 1:
        warn(
            f"The gravity grid does not cover the whole {cap:g}° cap at {np.sum(fraction < 1):,} "
            f"of {fraction.size:,} nodes (at worst {int(100 * fraction.min())}% of it). The model "
            "fills in; see the layers covered_fraction and sigma_m."
        )
    if count := np.count_nonzero(guessed & job.covered & reached):
        warn(
            f"The DEM has no height at {count:,} gravity nodes in the caps round the target. The "
            "nearest height stands in for their downward continuation."
        )
    return fraction


def _mind_the_mountains(job: _Job) -> None:
    error = grid_route_error(job.area, job.height)
    if error >= _NOTABLE_ERROR:
        warn(
            f"The terrain here is rough, so a geoid from a gravity grid may err by about "
            f"{100 * error:.0f} cm RMS, which sigma_m does not show. Give `gravdb geoid` the "
            "observations in place of the grid."
        )


def _filled(job: _Job, model: Frame) -> np.ndarray:
    """Gravity in the model's tide system, with the whole model where the grid has none."""
    tide_shift = job.frame.disturbance_shift if job.hotine else job.frame.anomaly_shift
    values = job.observed.values + tide_shift(job.area.window.lat[:, None], to=model)
    gaps = ~job.covered
    values[gaps] = global_model.at_surface(job.series, job.area, job.height, gaps, job.hotine)[0]
    return values


def _air(job: _Job, run: Context) -> np.ndarray:
    """The atmospheric correction that observed gravity lacks. The model's values need none."""
    if job.frame.atmosphere == "included":
        return np.zeros(job.height.shape)
    height, window = job.height, job.area.window
    if job.op.topography:
        model = run.model(job.op.topography)
        if model.frame.quantity != "topography":
            raise InputError(
                f"'{job.op.topography}' holds {model.frame.quantity}, and --topography needs "
                "coefficients of height in metres."
            )
        sites = Sites(window.lat[:, None], window.lon)
        height = np.maximum(surface_values(series_of(model), sites, job.area.ellipsoid), 0)
    return np.where(job.covered, corrections.air_attraction(height), 0.0)


def _air_source(job: _Job) -> str:
    if not job.op.atmosphere:
        return "not applied"
    if job.frame.atmosphere == "included":
        return "indirect effect only: the gravity is corrected already"
    return f"exponential, over {'the topography model' if job.op.topography else 'the DEM'}"


def _remove_compute_restore(
    job: _Job, values: np.ndarray, air: np.ndarray | None
) -> estimator.Parts:
    area, shape = job.area, job.height.shape
    series = job.series.truncated(job.design.model_degree)
    everywhere = np.ones(shape, dtype=bool)
    gravity, surface = (
        field.reshape(shape)
        for field in global_model.at_surface(series, area, job.height, everywhere, job.hotine)
    )
    terrain = residual_terrain(area, job.modification, job.height, job.op.density)
    residual = values - gravity - terrain.gravity
    parts = estimator.remove_compute_restore(area, job.modification, residual, job.height, air)
    mass = global_model.zero_degree(series, area, job.height[area.inside], area.ellipsoid.potential)
    return {"model": surface[area.inside] - mass, "terrain": terrain.height_anomaly} | parts


def error_terms(
    kernel: StoredKernel, sources: Callable[[], Iterator[ErrorSource]], biases: ErrorSource | None
) -> Terms:
    """The errors by source of a geoid from a grid, given its `gravity_errors` and biases."""
    area, budget = kernel.area, kernel.modification.error_variances(kernel.variances)
    terms: Terms = {"gravity": [IntegratedError(area, kernel.modification, sources)]}
    if biases is not None:
        terms["biases"] = [IntegratedError(area, kernel.modification, lambda: iter([biases]))]
    return terms | {
        "model": [StationaryError(area.target, budget["model"])],
        "truncation": [StationaryError(area.target, budget["truncation"])],
    }


def gravity_errors(
    kernel: StoredKernel,
    observed: grids.Observed,
    max_degree: int,
    covariance: dict[str, float] | None,
) -> Iterator[ErrorSource]:
    """Nodes filled by the model, nodes with their own error, and those with the general one.

    `max_degree` is the model's. `covariance` is the one that the gravity was gridded with, if it
    is known.
    """
    variances, covered, sigma = kernel.variances, np.isfinite(observed.values), observed.sigma
    omitted = np.where(max_degree >= spectra.DEGREES, variances.model, variances.signal)
    yield ErrorSource(omitted, (~covered).astype(float))
    general = covered if sigma is None else covered & np.isnan(sigma)
    yield ErrorSource(variances.terrestrial, general.astype(float))
    if sigma is not None:
        signal = np.where(kernel.modification.model_degree < spectra.DEGREES, variances.signal, 0)
        if covariance:
            signal = spectra.local_covariance(
                covariance["variance_mgal2"] * MGAL**2, covariance["half_length_km"] * 1000
            )
        yield from gridding_errors(np.where(covered, sigma, np.nan), signal)
