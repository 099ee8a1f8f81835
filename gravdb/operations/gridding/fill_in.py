"""Points from a global model, for the gaps between observations."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from engine.geometry import unit_vectors
from engine.reduction.anomalies import plate, rock_equivalent
from engine.runtime import warn
from engine.sampling import sample
from engine.units import MEAN_RADIUS, MGAL
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.gridding.declarations import FillIn
from gravdb.operations.inputs import require_cover, require_known, require_quantity, require_room
from gravdb.operations.models.declarations import Synth
from gravdb.operations.reduction.reduce import reduced
from gravdb.operations.terrain.reference_surface import smoothed_reference
from gravdb.operations.values import to_geometry
from gravdb.products import Points


@implements(FillIn)
def fill_in(op: FillIn, run: Context) -> Points:
    lattice = to_geometry(op.region, op.spacing)
    require_room(lattice, 1000)
    if op.dem:
        require_quantity(run, op.dem, "elevation")
        require_cover(run, op.dem, lattice.region)
    points = reduced(run, op.points, dem=op.dem)
    rows = points.rows.assign(fill_in=points.rows.get("fill_in", False))
    valued = rows[rows[points.meta["value"]].notna()]
    lat, lon = (each.ravel() for each in lattice.mesh())
    reach = 1000 * op.distance_km / MEAN_RADIUS
    tree = KDTree(unit_vectors(valued["lat"], valued["lon"]))
    empty = np.isinf(tree.query(unit_vectors(lat, lon), distance_upper_bound=reach)[0])
    if empty.any():
        added = _from_model(op, run, points, lat[empty], lon[empty])
        rows = pd.concat([rows, added], ignore_index=True)
    else:
        warn(f"Every node is within {op.distance_km:g} km of an observation, so none was added.")
    summary = {"observations": len(points), "added": int(empty.sum())}
    return Points(rows, {**points.meta, "summary": summary})


def _from_model(
    op: FillIn, run: Context, points: Points, lat: np.ndarray, lon: np.ndarray
) -> pd.DataFrame:
    """Synthesise fill-in anomalies on terrain smoothed to the model's degree."""
    elevation, frame, density = np.zeros(lat.size), points.frame, points.meta["density"]
    if op.dem:
        region = to_geometry(op.region, op.spacing).region
        surface = smoothed_reference(run, op.dem, run.model(op.model).max_degree, region)
        elevation = sample(surface.geometry, surface.values, lat, lon)
        require_known(op.dem, elevation, lat, lon)
    rows = pd.DataFrame({"lat": lat, "lon": (lon + 180) % 360 - 180, "height_type": "normal"})
    rows["height_m"] = rows["sea_level_height_m"] = np.maximum(elevation, 0)
    synth = Synth(
        model=op.model,
        points=run.keep("places", Points(rows.copy(), {"quantity": "points"})),
        functional=["gravity-anomaly", "gravity-disturbance"],
        ellipsoid=frame.ellipsoid_name,
    )
    model = run.points(run.step("model", synth))
    of_model = replace(model.frame, atmosphere="included")  # A model counts the air as inside.
    air = of_model.atmosphere_shift(elevation, to=frame)
    shift = of_model.anomaly_shift(lat, to=frame) + air
    rows["free_air_mgal"] = model["gravity_anomaly_mgal"] + shift / MGAL
    shift = of_model.disturbance_shift(lat, to=frame) + air
    rows["gravity_disturbance_mgal"] = model["gravity_disturbance_mgal"] + shift / MGAL
    rows["plate_height_m"] = rock_equivalent(elevation, density) if op.dem else np.nan
    attraction = plate(rows["plate_height_m"], density) / MGAL
    rows["simple_bouguer_mgal"] = rows["free_air_mgal"] - attraction
    errors = dict.fromkeys(["sigma_mgal", "anomaly_sigma_mgal", "bouguer_sigma_mgal"], op.sigma)
    return rows.assign(platform="model", fill_in=True, **errors)
