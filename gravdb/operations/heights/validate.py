"""A geoid or quasigeoid against GNSS/levelling."""

import numpy as np
import pandas as pd

from engine.geoid.validation import PARAMETER_COUNTS, baseline_errors, fit_residuals
from engine.geometry import Region
from engine.runtime import warn
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.frames import UNKNOWN, conflicts
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_points
from gravdb.operations.geoid.evaluation import surface_at
from gravdb.operations.heights.constants import compare_constants, with_potential
from gravdb.operations.heights.declarations import Validate
from gravdb.operations.heights.expected import observed_and_expected
from gravdb.operations.inputs import require_quantity
from gravdb.products import Points, Summary, Table, unit_of

_LAYERS = {"geoid": "geoid_m", "quasigeoid": "height_anomaly_m"}
_LARGEST_OFFSET = 5.0
_BASELINES_KM = np.array([0, 10, 20, 50, 100, 200, 500, 1000, 20_000])


def misfits(
    run: Context,
    grid: str,
    control: str,
    layer: str | None = None,
    bilinear: bool = False,
    w0: float | None = None,
) -> pd.DataFrame:
    """The control points on the grid, with `grid_m` and `residual_m` (control minus grid)."""
    require_quantity(run, control, "control")
    points, held = geocentric_points(run, control), run.layers(grid)
    wanted = _LAYERS[points.meta["surface"]]
    chosen = layer or next((x for x in (wanted, *_LAYERS.values()) if x in held), held[0])
    surface = run.grid(grid, layers=[chosen])
    is_surface = chosen in _LAYERS.values()
    named_part = layer and not is_surface and unit_of(chosen) == "m"
    if chosen != wanted and not named_part:
        remedy = " `gravdb surface convert` gives the other surface." if is_surface else ""
        raise InputError(
            f"The points '{control}' lie on the {points.meta['surface']}, but '{grid}' holds "
            f"{chosen}.{remedy}"
        )
    lat, lon = points["lat"], points["lon"]
    modelled = sample(surface.geometry, surface.values, lat, lon)
    if not layer:
        modelled = _at_the_marks(run, grid, points, modelled, bilinear)
    if not surface.frame.tides_known(points.frame):
        warn(
            f"The tide system is {surface.frame.tide_system} for the grid and "
            f"{points.frame.tide_system} for the points."
        )
    datum = with_potential(points.frame, w0)
    compare_constants(grid, surface.frame, datum)
    modelled = modelled + surface.frame.geoid_shift(lat, to=datum)
    modelled = modelled + surface.frame.potential_shift(lat, to=datum)
    rows = points.rows.assign(grid_m=modelled, residual_m=points[wanted] - modelled)
    if outside := int(np.isnan(modelled).sum()):
        if outside == len(rows):
            raise InputError(f"No point of '{control}' is on '{grid}' ({surface.geometry.region}).")
        warn(f"{outside} of the {len(rows)} control points are off the grid, and were left out.")
    if not layer and abs(offset := rows["residual_m"].median()) > _LARGEST_OFFSET:
        warn(
            f"'{control}' is {offset:.1f} m from '{grid}', which no vertical datum explains. "
            "Check its unit and sign, and that h and H are not swapped."
        )
    return rows.dropna(subset="residual_m").reset_index(drop=True)


def _at_the_marks(
    run: Context, grid: str, control: Points, interpolated: np.ndarray, bilinear: bool
) -> np.ndarray:
    """A geoid from points gives the marks' own kind of surface, at their own heights."""
    frame, kind = run.frame(grid), control.frame.orthometric
    wanted = frame if kind == UNKNOWN else frame.as_surface("geoid", kind)
    exact = None if bilinear else surface_at(run, grid, control, wanted)
    differs = bool(conflicts([frame, wanted], ["orthometric"]))
    if differs and exact is None:
        warn(
            f"'{grid}' goes with {frame.orthometric} orthometric heights, and the control points "
            f"have {kind} ones. In mountains the two differ by up to a decimetre. Compute the "
            f"geoid with --orthometric {kind}."
        )
    elif differs:
        warn(f"The control points have {kind} heights, so '{grid}' was converted to go with those.")
    elif kind == UNKNOWN and frame.orthometric != UNKNOWN and _in_mountains(control):
        warn(
            f"The control points do not state their kind of orthometric heights, which was taken "
            f"as {frame.orthometric}. State it with `gravdb import control --orthometric`."
        )
    return interpolated if exact is None else exact


def _in_mountains(control: Points) -> bool:
    return control.has("height_m") and np.nanmax(control["height_m"]) > 1000


@implements(Validate)
def validate(operation: Validate, run: Context) -> Points:
    rows = misfits(
        run, operation.grid, operation.control, operation.layer, operation.bilinear, operation.w0
    )
    lat, misfit = rows["lat"].to_numpy(), rows["residual_m"].to_numpy()
    lon = Region.around(lat, rows["lon"]).unwrap(rows["lon"])
    fits = {"0": _figures(misfit)}
    for count in (count for count in PARAMETER_COUNTS if len(rows) > count):
        rows[f"residual_{count}p_m"] = fit_residuals(lat, lon, misfit, count)
        fits[str(count)] = _figures(rows[f"residual_{count}p_m"].to_numpy())
    left = rows["residual_4p_m"].to_numpy() if len(rows) > 10 else misfit - np.median(misfit)
    deviation = np.abs(left - np.median(left))
    rows["outlier"] = deviation > max(3.5 * 1.4826 * np.median(deviation), 0.001)
    bins = zip(*baseline_errors(lat, lon, misfit, _BASELINES_KM * 1e3), strict=True)
    groups = rows.groupby("group")["residual_m"] if "group" in rows else []
    summary = {
        "points": len(rows),
        **fits["0"],
        "fits": fits,
        "groups": [{"group": k, "points": len(v), **_figures(v.to_numpy())} for k, v in groups],
        "baselines": [
            {"mean_km": length / 1000, "pairs": pairs, "rms_m": rms, "ppm": 1e6 * rms / length}
            for pairs, length, rms in bins
            if length > 0
        ],
        "outliers": rows[rows["outlier"]]
        .filter(["station", "lat", "lon", "residual_m"])
        .to_dict("records"),
    }
    curve = observed_and_expected(operation, run, rows.assign(lon=lon), _BASELINES_KM * 1e3)
    if curve is not None:
        run.keep("curve", Table(curve, {"quantity": "observed-error-curve", "unit": "mm"}))
        summary["curve"] = curve.round(1).to_dict("records")
    value = "residual_1p_m" if len(rows) > 1 else "residual_m"
    frame = with_potential(run.frame(operation.control), operation.w0).of_result("validation", "m")
    return Points(rows, frame.to_meta(value=value, summary=summary))


def _figures(residuals: np.ndarray) -> Summary:
    return {
        "mean_m": round(residuals.mean(), 12),
        "std_m": residuals.std(ddof=1) if residuals.size > 1 else None,
        "rms_m": np.sqrt(np.mean(residuals**2)),
        "min_m": residuals.min(),
        "max_m": residuals.max(),
    }
