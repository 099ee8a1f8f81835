"""A grid of gravity from satellite altimetry, as points at sea."""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry, unit_vectors
from engine.nearest import PointTree
from engine.reduction.anomalies import FREE_AIR_GRADIENT, plate, rock_equivalent
from engine.runtime import warn
from engine.units import MEAN_RADIUS, MGAL
from gravdb.errors import InputError
from gravdb.frames import UNKNOWN
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.gridding.declarations import Altimetry, CombinationOptions
from gravdb.operations.inputs import require_quantity, require_room, resampled, sampled_first
from gravdb.operations.models.declarations import Synth
from gravdb.operations.reduction.reduce import reduced
from gravdb.operations.values import to_region
from gravdb.products import Points

SURVEY = "(altimetry)"
"""No survey can have this name."""
_FINEST_STEP = 1 / 60
"""In degrees. Altimetry resolves nothing finer, so further nodes are passed over."""
_USUAL_SIGMA, _AT_THE_COAST = 3.0, 8.0
"""In mGal."""


def with_altimetry(op: CombinationOptions, run: Context, points: str, **options: object) -> str:
    """A reference to reduced `points`, with the altimetry that `op` names added by a step."""
    if not op.altimetry:
        return points
    given = {"grid": op.altimetry, "errors": op.altimetry_errors, "coast_km": op.coast_km}
    return run.step("altimetry", Altimetry.model_validate({"points": points, **given, **options}))


@implements(Altimetry)
def altimetry(op: Altimetry, run: Context) -> Points:
    require_quantity(run, op.grid, "free-air")
    if op.errors:
        require_quantity(run, op.errors, "gravity-error")
    points, region = reduced(run, op.points, dem=op.dem), to_region(op.region)
    if not run.geometry(op.grid).extent.overlaps(region):
        raise InputError(
            f"'{op.grid}' covers {run.geometry(op.grid).extent} (W/E/S/N), and none of {region}."
        )
    grid = run.grid(op.grid, region, margin=int(0.5 / run.geometry(op.grid).lat_step))
    whole = grid.geometry
    down, across = (max(int(_FINEST_STEP / x + 0.01), 1) for x in (whole.lat_step, whole.lon_step))
    nodes, values = whole.strided(down, across), grid.values[::down, ::across]
    require_room(nodes, 1000)

    lat, lon = nodes.mesh()
    elevation, land = _ground(op, run, nodes)
    wanted = region.contains(lat, lon) & ~np.isnan(values) & ~land
    if count := np.count_nonzero(wanted & np.isnan(elevation)):
        warn(f"{count:,} nodes of '{op.grid}' are left out: no DEM says whether they are at sea.")
    wanted &= ~np.isnan(elevation)
    if not wanted.any():
        raise InputError(f"'{op.grid}' has no value at sea within {region} (W/E/S/N).")
    rows = pd.DataFrame({"lat": lat[wanted], "lon": (lon[wanted] + 180) % 360 - 180})
    rows = rows.assign(survey=SURVEY, platform="marine", height_type="normal", height_m=0.0)
    rows = rows.assign(sea_level_height_m=0.0, water_depth_m=np.maximum(-elevation[wanted], 0))
    _add_values(op, run, rows, values[wanted], points)
    _add_errors(op, run, rows, MEAN_RADIUS * unit_vectors(lat[land], lon[land]))
    summary = {"observations": len(points), "added": len(rows)}
    both = pd.concat([points.rows, rows], ignore_index=True)
    return Points(both, {**points.meta, **points.frame.to_meta(), "summary": summary})


def _ground(op: Altimetry, run: Context, nodes: GridGeometry) -> tuple[np.ndarray, np.ndarray]:
    """The elevation at the nodes, and whether there is land in each one's cell."""
    dems, (lat, lon) = list(filter(None, (op.dem, op.coarse_dem))), nodes.mesh()
    for dem in dems:
        require_quantity(run, dem, "elevation")
    elevation = sampled_first(run, dems, lat.ravel(), lon.ravel()).reshape(nodes.shape)
    land = (elevation > 0) | (resampled(run, op.dem, nodes, least=0.0) > 0)
    if op.land_mask:
        require_quantity(run, op.land_mask, "land-mask")
        land |= resampled(run, op.land_mask, nodes) >= 0.5
    return elevation, land


def _add_values(
    op: Altimetry, run: Context, rows: pd.DataFrame, values: np.ndarray, points: Points
) -> None:
    """In the frame of the points. The model behind the altimetry counts the air as inside."""
    own, frame, lat = run.frame(op.grid), points.frame, rows["lat"].to_numpy()
    shift = own.gravity_shift(lat, to=frame)
    if op.atmosphere:
        own = replace(own, atmosphere="included") if own.atmosphere == UNKNOWN else own
        to = frame if frame.atmosphere == "included" else replace(frame, atmosphere="excluded")
        shift = shift + own.atmosphere_shift(0.0, to)
    rows["free_air_mgal"] = values + shift / MGAL
    if op.model:
        places = rows[["lat", "lon", "height_m", "height_type"]]
        kept = run.keep("places", Points(places, {"quantity": "points"}))
        options = {"points": kept, "ellipsoid": frame.ellipsoid_name}
        synth = Synth.model_validate(
            {"model": op.model, "functional": ["height-anomaly"], **options}
        )
        height = run.points(run.step("model", synth))["height_anomaly_m"]
        rows["gravity_disturbance_mgal"] = rows["free_air_mgal"] + FREE_AIR_GRADIENT / MGAL * height
    density = points.meta["density"]
    rows["plate_height_m"] = rock_equivalent(-rows["water_depth_m"].to_numpy(), density)
    attraction = plate(rows["plate_height_m"], density) / MGAL
    rows["simple_bouguer_mgal"] = rows["free_air_mgal"] - attraction
    if "fill_in" in points.rows:
        rows["fill_in"] = False


def _add_errors(op: Altimetry, run: Context, rows: pd.DataFrame, land: np.ndarray) -> None:
    """Toward the coast the errors grow, and they do not average out."""
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    sigma, coastal = np.full(len(rows), _USUAL_SIGMA), np.zeros(len(rows))
    if op.errors:
        sigma = sampled_first(run, [op.errors], lat, lon)
        known = sigma > 0
        if not known.any():
            raise InputError(f"'{op.errors}' has no error above zero where '{op.grid}' is at sea.")
        if not known.all():
            warn(f"{(~known).sum():,} nodes have no error in '{op.errors}', and get its largest.")
        sigma = np.where(known, sigma, sigma[known].max())
        coastal = np.maximum(sigma - np.median(sigma), 0)
    if len(land) and op.coast_km:
        distance = PointTree(land).distance_to(1, MEAN_RADIUS * unit_vectors(lat, lon))
        near = _AT_THE_COAST * np.exp(-distance / (1000 * op.coast_km))
        sigma, coastal = np.hypot(sigma, near / 2), np.hypot(coastal, near)
    rows["coastal_sigma_mgal"] = coastal
    for name in ("sigma_mgal", "anomaly_sigma_mgal", "bouguer_sigma_mgal"):
        rows[name] = sigma
