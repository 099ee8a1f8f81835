"""`sea-surface`: from an antenna's height to the mean sea surface."""

import numpy as np
import pytest

from gravdb import Grid
from tests.gravdb.operations.heights.country import NODES, surface

pytestmark = pytest.mark.usefixtures("kept_open")


def test_sea_surface_takes_out_antenna_ice_and_sea_level(db, cli, table):
    """The sea rises 2 cm an hour and slopes 10 cm a degree between two gauges on a meridian."""
    gauges = table(
        "gauges",
        lat=[58, 58, 59, 59],
        lon=23.0,
        time=["2024-02-17T08:00", "2024-02-17T12:00"] * 2,
        height=[0.10, 0.18, 0.20, 0.28],
    )
    lat, level = np.array([58.0, 58.3, 58.8]), np.array([0.12, 0.18, 0.26])
    times = ["2024-02-17T11:00+02:00", "2024-02-17T10:30:00Z", "2024-02-17 12:00"]
    height = surface(lat, 23) + 0.15 + level + [0.04, 0.06, 0.06] + 2.1
    columns = {"lat": lat, "lon": 23.0, "time": times, "freeboard_m": [0.04, None, None]}
    db.import_points(table("track", **columns, ellipsoidal_height=height), name="track")
    db.import_points(gauges, name="gauges")
    db.put("sst", Grid(NODES, {"height_m": np.full(NODES.shape, 0.15)}, {"quantity": "elevation"}))
    words = "sea-surface", "track", "--gauges", "gauges", "--freeboard", "0.06", "--out", "sea"
    assert "--antenna-height" in cli.fails(*words)
    words += "--antenna-height", "2.1"
    cli(*words, "--geoid", "quasigeoid", "--sea-topography", "sst")
    sea = db.load("sea")
    np.testing.assert_allclose(sea["sea_level_m"], level, atol=1e-5)
    np.testing.assert_allclose(sea["sea_surface_topography_m"], 0.15, atol=1e-5)
    checked = db.validate("quasigeoid", control="sea").load()
    np.testing.assert_allclose(checked["residual_m"], 0, atol=1e-5)
    assert "2024-02-17 09:00" in cli.fails(*words, "--gap-hours", "1")
