"""Downward continuation of airborne observations, by the two methods of Märdla et al. (2017)."""

import numpy as np

from engine.geometry import Region
from engine.reduction.continuation import planar_gradient
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.inputs import require_cover, require_known, values_at
from gravdb.operations.models.declarations import Synth
from gravdb.operations.outputs import stations, statistics
from gravdb.operations.reduction.declarations import Airborne
from gravdb.operations.reduction.reduce import reduced
from gravdb.products import Points

_CONTINUED = ["free_air_mgal", "gravity_disturbance_mgal", "simple_bouguer_mgal"]
_OF_THE_FLIGHT = [
    "gravity_mgal",
    "terrain_correction_mgal",
    "complete_bouguer_mgal",
    "spherical_bouguer_mgal",
]


@implements(Airborne)
def lower(op: Airborne, run: Context) -> Points:
    points = reduced(run, op.points, dem=op.dem, model=op.model)
    rows = points.rows.copy()
    flown = (rows["platform"] == "airborne") & rows["sea_level_height_m"].notna()
    if not flown.any():
        raise InputError(
            f"'{op.points}' has no airborne observation with a height above sea level. Import them "
            "with --platform airborne; `gravdb reduce --model` converts ellipsoidal heights."
        )
    lat, lon, height = rows.loc[flown, ["lat", "lon", "sea_level_height_m"]].to_numpy().T
    ground = np.maximum(values_at(run, op.dem, lat, lon), 0)
    if op.model:
        twice = rows.iloc[np.tile(np.flatnonzero(flown), 2)]
        places = stations(twice, height_m=np.r_[ground, height], height_type="normal")
        synth = Synth(
            model=op.model, points=run.keep("places", places), functional=["gravity-anomaly"]
        )
        below, above = run.points(run.step("model", synth))["gravity_anomaly_mgal"].reshape(2, -1)
        change = below - above
    else:
        change = _gradient(run, str(op.gravity), lat, lon) * (ground - height)
    rows.loc[flown, "continuation_mgal"] = change
    rows.loc[flown, _CONTINUED] += change[:, None]
    rows.loc[flown, ["height_m", "ellipsoidal_height_m", "sea_level_height_m"]] += (
        ground - height
    )[:, None]
    rows.loc[flown, "flight_height_m"] = 0.0
    rows.loc[flown, rows.columns.intersection(_OF_THE_FLIGHT)] = np.nan
    summary = {"lowered": int(flown.sum()), "statistics": statistics({"continuation_mgal": change})}
    return Points(rows, {**points.meta, "summary": summary})


def _gradient(run: Context, name: str, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    if run.frame(name).unit != "mGal":
        raise InputError(f"'{name}' holds {run.frame(name).quantity}, and not gravity.")
    region = Region.around(lat, lon)
    require_cover(run, name, region)
    grid = run.grid(name, region.padded(1.0))
    require_known(name, grid.values, *grid.geometry.mesh())
    return sample(grid.geometry, planar_gradient(grid.geometry, grid.values), lat, lon)
