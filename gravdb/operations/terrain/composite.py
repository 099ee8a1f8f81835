"""A global model with the residual terrain on top."""

from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_points
from gravdb.operations.models.declarations import Synth
from gravdb.operations.outputs import at_places, statistics
from gravdb.operations.terrain.declarations import Composite, Terrain, TerrainOptions
from gravdb.products import Grid, Points

_COLUMNS = ["height_anomaly_m", "gravity_disturbance_mgal", "xi_arcsec", "eta_arcsec"]


@implements(Composite)
def composite(op: Composite, run: Context) -> Points | Grid:
    shared = {name: getattr(op, name) for name in TerrainOptions.model_fields}
    degree = op.max_degree or run.model(op.model).max_degree
    if op.reference and run.kind(op.reference) == "model":
        available = run.model(op.reference).max_degree
        degree = min(degree, available) if available >= 2159 else degree
    rtm = Terrain(**shared, dem=op.dem, effect="rtm", radius_km=op.radius_km, degree=degree)
    residual = run.load(run.step("rtm", rtm))
    synth = Synth(
        model=op.model,
        functional=["height-anomaly", "gravity-disturbance", "deflection"],
        dem=op.coarse_dem or op.dem,
        max_degree=op.max_degree,
        ellipsoid=op.ellipsoid,
        **{name: shared[name] for name in ("points", "region", "spacing")},
    )
    smooth = run.load(run.step("model", synth))
    columns = {name: smooth[name] + residual[name] for name in _COLUMNS}
    meta = {**smooth.meta, "summary": {"statistics": statistics(columns)}}
    columns["covered_fraction"] = residual["covered_fraction"]
    source = smooth.geometry if isinstance(smooth, Grid) else geocentric_points(run, str(op.points))
    return at_places(source, columns, meta)
