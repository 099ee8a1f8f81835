"""A geoid from points, with the masses removed and restored in three dimensions.

1. The masses are the ground less a smooth reference. Their coefficients come out of the model.
2. At each station, the masses and what is left of the model come out of gravity.
3. The remainder is smooth. It is gridded, and goes through the modified integral.
4. The model and the masses are put back, at each place's own height or at sea level.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.geoid import calibration, corrections
from engine.geoid.area import Area
from engine.geoid.error_terms import standard_errors
from engine.geoid.smooth_field import SmoothField
from engine.geoid.spectra import DEGREES, DegreeVariances
from engine.geoid.uncertainty import station_worth
from engine.geometry import GridGeometry, Region
from engine.runtime import require_memory, warn
from engine.sampling import sample
from engine.units import MGAL
from gravdb.frames import UNKNOWN, UNKNOWN_FRAME, Frame
from gravdb.operations.context import Context
from gravdb.operations.geoid import grids, remainder
from gravdb.operations.geoid.budget import Design
from gravdb.operations.geoid.choices import Choices, choose
from gravdb.operations.geoid.declarations import Geoid, GridRemainder
from gravdb.operations.geoid.error_model import STATION_COLUMNS, ErrorModel
from gravdb.operations.geoid.evaluation import (
    Masses,
    MassesRecord,
    heights_above_sea,
    level_of,
    restore,
    restore_at,
    smooth_layers,
)
from gravdb.operations.geoid.smooth_bands import smooth_field_in_bands
from gravdb.operations.geoid.stored_kernel import StoredKernel
from gravdb.operations.gridding.altimetry import with_altimetry
from gravdb.operations.inputs import require_quantity
from gravdb.operations.models.series import disturbing_potential
from gravdb.operations.outputs import at_places
from gravdb.operations.reduction.reduce import reduced_reference
from gravdb.operations.reuse import rounded
from gravdb.operations.terrain.declarations import GroundOptions, ModelLessMasses
from gravdb.operations.terrain.masses import ground_by_content
from gravdb.operations.values import geometry_options
from gravdb.products import LAYER_OF_QUANTITY, Grid, Points, Summary

_BYTES_PER_NODE = 450
_MASSES_BEYOND = 0.2
"""Degrees beyond the window of the caps to which the masses reach."""
_SMOOTHEST_REFERENCE, _ROUGHEST_REFERENCE = 70, 250
"""Harmonic degrees. Beyond them the reference is too far from the ground, or too rough a level."""
_SCALE_STEP = 1.05
_QUALITY_PRECISION = 1e-6
_TRIAL_PLACES, _GROUPS = 400, 50
_LARGE_REGION = 100
"""In square degrees."""


def geoid_from_points(op: Geoid, run: Context) -> Grid | Points:
    require_quantity(run, op.grid, "observations", "anomalies")
    choices, model = choose(op, run), run.model(op.model)
    reduced = _reduced(op, run, choices.quantity)
    given = run.frame(reduced).completed_from(run.columns(reduced, UNKNOWN_FRAME))
    given = given.of_result(choices.quantity, "mGal")
    frame = grids.frame_of_result(op, given, model.frame)
    require_memory(_BYTES_PER_NODE * choices.target.size, "This geoid")
    area = Area.around(choices.target, choices.cap, frame.reference_ellipsoid)
    require_memory(_BYTES_PER_NODE * area.window.size, "This geoid")
    kernel = op.model_copy(update={"model_degree": op.model_degree or model.max_degree})
    design = Design.of(kernel, run, model, "stokes" if choices.quantity == "free-air" else "hotine")

    masses = _masses(op, run, area.window.region, design.model_degree)
    less = ModelLessMasses(masses=masses.blocks, model=op.model, max_degree=design.model_degree)
    model_less_masses = run.step("model", less)
    reduced = with_altimetry(
        op,
        run,
        reduced,
        region=str(area.window.region),
        model=op.model if choices.quantity == "disturbance" else None,
        **op.model_dump(include={"dem", "coarse_dem", "land_mask", "atmosphere"}),
    )
    rows = remainder.usable_stations(op, run, reduced, choices.quantity, area.window.region)
    kept = run.keep("remainder", remainder.remove(op, run, rows, given, masses, model_less_masses))
    del rows
    blocks = run.grid(masses.blocks)
    _mind_the_ground(op, run.points(kept), blocks)
    gridded = _gridded(op, run, kept, masses, area.window)
    left = Points(run.columns(kept, STATION_COLUMNS), run.meta(kept))

    covered = remainder.near_stations(area.window, left, choices.station_spacing)
    design, calibrated = _calibrated(op, design, gridded, covered)
    modification = design.modification(choices.cap)
    StoredKernel(area, modification, design.variances).keep(run)
    series = disturbing_potential(run.model(model_less_masses), area.ellipsoid)
    smooth = smooth_field_in_bands(run, area, modification, series, gridded)
    smooth = _in_frame(smooth, op, area, frame, model.frame)

    errors = ErrorModel(
        op,
        area,
        modification,
        design.variances,
        calibrated["long_wave_error_mgal"] * MGAL,
        gridded,
        blocks,
        left,
        masses.cell_size,
    )
    terms = errors.terms(covered)
    by_source = standard_errors(terms, area.target)
    priority = station_worth(area.target, modification, errors.met_by_a_station(area.inside))
    errors.mind_the_dem(by_source)
    quality = {
        "sigma_m": np.sqrt(sum(error**2 for error in by_source.values())),
        "covered_fraction": area.covered_fraction(
            covered | ~area.window_mask(choices.cap), choices.cap
        ).clip(0, 1),
        "survey_priority": priority,
    }
    quality = {name: rounded(values, _QUALITY_PRECISION) for name, values in quality.items()}
    summary = design.describe(modification) | calibrated
    summary |= _summary(choices, frame, masses, left, by_source)
    del errors, terms, by_source, gridded  # Summing the masses at every node needs their memory.
    if op.at:
        return _at_places(run.points(op.at), masses, frame, area.target, smooth, quality, summary)
    return _on_nodes(choices, masses, frame, smooth, quality, summary)


def _reduced(op: Geoid, run: Context, quantity: str) -> str:
    """The model is asked only if some point lacks the kind of height that it needs."""
    rows = run.columns(op.grid, ["height_type", "gravity_mgal", "free_air_mgal"])
    needs_model = (
        quantity == "disturbance"
        or (rows["height_type"] == "ellipsoidal").any()
        or (rows["gravity_mgal"].isna() & rows["free_air_mgal"].isna()).any()
    )
    options = op.model_dump(include={"dem", "coarse_dem", "fill_voids", "density"})
    return reduced_reference(run, op.grid, model=op.model if needs_model else None, **options)


def _gridded(op: Geoid, run: Context, points: str, masses: Masses, nodes: GridGeometry) -> Grid:
    options = {"points": points, "masses": masses.blocks, **geometry_options(nodes)}
    options |= op.model_dump(include={"biases", "survey_bias"})
    step = run.step("remainder-grid", GridRemainder(**options))
    if "biases" in run.meta(step)["summary"]:
        run.keep("biases", run.table(f"{step}.biases"))
    return run.grid(step)


def _masses(op: Geoid, run: Context, region: Region, model_degree: int) -> Masses:
    """They hold nearly all the terrain above the model's degree, which then fills the gaps."""
    record = MassesRecord(
        ground=ground_by_content(op, run),
        region=str(region.padded(_MASSES_BEYOND)),
        degree=int(
            np.clip(
                0.6 * model_degree,
                _SMOOTHEST_REFERENCE,
                _ROUGHEST_REFERENCE,
            )
        ),
        inner_zone=op.inner_zone or "smooth",
    )
    return Masses(run, op.model_dump(include=set(GroundOptions.model_fields)), record)


def _calibrated(
    op: Geoid, design: Design, gridded: Grid, covered: np.ndarray
) -> tuple[Design, dict[str, float]]:
    """The design with the signal and the long-wave errors that the remainder shows.

    Both are rounded, far within their own errors, so that a small edit leaves the kernel as it is.
    """
    values, usual = np.where(covered, gridded.values * MGAL, np.nan), design.variances
    above = design.model_degree < DEGREES
    scale = calibration.signal_scale(
        gridded.geometry, values, usual.signal / op.signal_scale, design.model_degree
    )
    scale = _SCALE_STEP ** round(math.log(scale, _SCALE_STEP))
    signal = np.where(above, scale * usual.signal, usual.signal)
    if op.long_wave_error is None:
        explained = np.where(above, signal, usual.model)
        sigma = calibration.long_wave_sigma(
            gridded.geometry, values, explained, design.model_degree
        )
        sigma = round(sigma / MGAL, 2 if sigma < MGAL else 1) * MGAL
    else:
        sigma = op.long_wave_error * MGAL
    terrestrial = np.where(op.noise_degree >= DEGREES, usual.terrestrial, signal)
    variances = DegreeVariances(
        signal, terrestrial + calibration.long_wave_errors(sigma), usual.model
    )
    found = {"signal_scale": scale * op.signal_scale, "long_wave_error_mgal": sigma / MGAL}
    return replace(design, variances=variances), found


def _mind_the_ground(op: Geoid, left: Points, blocks: Grid) -> None:
    """Warn of what the stations' heights show to be wrong with the DEM."""
    on_land = left.rows["platform"].isin(["land", "absolute"])
    land = left.rows.loc[on_land, ["lat", "lon", "height_m", "dem_misfit_m"]]
    if not op.land_mask:
        sea = sample(blocks.geometry, blocks["sea_fraction"], land["lat"], land["lon"])
        if count := np.count_nonzero((land["height_m"] < 0) & (sea > 0.5)):
            warn(
                f"{count:,} land stations lie below sea level, where the DEM is taken as sea "
                "floor. If that ground is dry, give --land-mask."
            )
    misfit = land["dem_misfit_m"].abs()
    if count := np.count_nonzero(misfit > 200):
        warn(
            f"{count:,} stations are over 200 m off the DEM, by up to {misfit.max():.0f} m, and "
            "count little. `gravdb qc heights` lists them."
        )


def _mind_the_cover(fraction: np.ndarray, what: str) -> None:
    """A country's border halves a cap, and its corner quarters it."""
    if count := np.count_nonzero(fraction < 0.25):
        warn(
            f"{count:,} of the {fraction.size:,} {what} have gravity data in less than a quarter "
            "of their cap. The model and the terrain fill in; see covered_fraction and sigma_m."
        )


def _in_frame(field: SmoothField, op: Geoid, area: Area, frame: Frame, model: Frame) -> SmoothField:
    """With the air put back, and in the result's potential and tide system."""
    gamma = area.normal_gravity(field.level)
    shift = model.geoid_shift(area.target.lat[:, None], to=frame) + np.zeros(gamma.shape)
    if op.potential:
        shift -= (op.potential - area.ellipsoid.potential) / gamma
    anomaly = field.anomaly
    if op.atmosphere:
        shift += corrections.air_indirect_effect(field.level, gamma)
        anomaly = anomaly - corrections.air_attraction(field.level)
    return replace(field.raised(shift), anomaly=anomaly)


def _summary(
    choices: Choices, frame: Frame, masses: Masses, left: Points, errors: dict[str, np.ndarray]
) -> Summary:
    nodes = choices.nodes
    squares = {f"{source}_mm": float(np.mean(error**2)) for source, error in errors.items()}
    squares["total_mm"] = sum(squares.values())
    return {
        "quantity": choices.quantity,
        "region": str(nodes.region),
        "spacing": f"{60 * nodes.lon_step:.6g}m/{60 * nodes.lat_step:.6g}m",
        "station_spacing_km": round(choices.station_spacing / 1000, 1),
        "reference_degree": masses.record["degree"],
        "inner_zone": masses.record["inner_zone"],
        "ellipsoid": frame.ellipsoid,
        "tide_system": frame.tide_system,
        "w0": frame.w0,
        "orthometric": frame.known().get("orthometric"),
        **left.meta["summary"],
        "dem_misfit_median_m": left.rows["dem_misfit_m"].median(),
        "error_budget": {name: round(1000 * square**0.5, 3) for name, square in squares.items()},
    }


def _at_places(
    places: Points,
    masses: Masses,
    frame: Frame,
    nodes: GridGeometry,
    smooth: SmoothField,
    quality: dict[str, np.ndarray],
    summary: Summary,
) -> Grid | Points:
    lat, lon = places["lat"], places["lon"]
    height = heights_above_sea(places, sample(nodes, smooth.geoid, lat, lon))
    if level_of(frame) != "sea":
        if not height.any():  # This is how `import points` fills in a file without heights.
            height = np.full(lat.size, np.nan)
        if count := np.count_nonzero(np.isnan(height)):
            warn(f"{count:,} places have no height but zero or none, and were put on the DEM.")
        if places.frame.height_type == UNKNOWN and not np.isnan(height).all():
            warn(
                "The places' heights are of an unknown type, and were taken as above sea level. "
                "State it with `gravdb import points --height-type`."
            )
    found = restore_at(masses, frame, nodes, smooth, places.rows.assign(height_m=height))
    columns = {LAYER_OF_QUANTITY[frame.quantity]: found.total}
    columns |= {
        name: sample(nodes, quality[name], lat, lon) for name in ("sigma_m", "covered_fraction")
    }
    _mind_the_cover(columns["covered_fraction"], "places")
    summary["layers"] = grids.statistics(columns)
    return at_places(places, columns, frame.to_meta(summary=summary))


def _on_nodes(
    choices: Choices,
    masses: Masses,
    frame: Frame,
    smooth: SmoothField,
    quality: dict[str, np.ndarray],
    summary: Summary,
) -> Grid:
    nodes, taken = choices.nodes, np.s_[:: choices.stride[0], :: choices.stride[1]]
    on_nodes = SmoothField(*(values[taken] for values in vars(smooth).values()))
    found = restore(frame, nodes.lat[:, None], on_nodes, masses.at_nodes(nodes, level_of(frame)))
    layers = {LAYER_OF_QUANTITY[frame.quantity]: found.total, "sigma_m": quality["sigma_m"][taken]}
    layers |= found.parts | {"height_m": found.height}
    layers |= {name: quality[name][taken] for name in ("covered_fraction", "survey_priority")}
    _mind_the_cover(layers["covered_fraction"], "nodes")

    # Places between the nodes show what the grid cannot resolve.
    lat, lon = _trial_places(nodes.region)
    rows = pd.DataFrame({"lat": lat, "lon": lon, "height_m": np.nan})
    trial = restore_at(masses, frame, choices.target, smooth, rows)
    plain = sample(nodes, found.total, lat, lon) - trial.total
    if choices.stride != (1, 1):
        coarse, fine = on_nodes.sampled(nodes, lat, lon), smooth.sampled(choices.target, lat, lon)
        unresolved = round(float(np.std(coarse.geoid - fine.geoid)), 5)
        layers["sigma_m"] = np.hypot(layers["sigma_m"], unresolved)
        summary["between_nodes_mm"] = round(1000 * unresolved, 2)
    summary |= {
        "least_covered_fraction": float(layers["covered_fraction"].min()),
        "plain_grid_loss": {
            "rms_mm": round(1000 * np.sqrt(np.mean(plain**2)), 1),
            "largest_mm": round(1000 * np.abs(plain).max(), 1),
        },
        "layers": grids.statistics(layers),
    }
    meta = frame.to_meta(masses=masses.record, summary=summary)
    return Grid(nodes, layers | smooth_layers(on_nodes), meta)


def _trial_places(box: Region) -> tuple[np.ndarray, np.ndarray]:
    """Random places. In a large region they are in groups, as each tile of the DEM costs time."""
    random, corners = np.random.default_rng(0), [(box.south, box.north), (box.west, box.east)]
    places = np.array([random.uniform(low, high, _TRIAL_PLACES) for low, high in corners])
    if (box.north - box.south) * (box.east - box.west) > _LARGE_REGION:
        centres = np.resize(places[:, :_GROUPS].T, (_TRIAL_PLACES, 2)).T
        places = centres + (places - centres) / 100
    return places[0], places[1]
