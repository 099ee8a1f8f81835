import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from gravdb import Grid
from tests.synthetic import take_in


@pytest.fixture
def cluster(db):
    rows = {
        "lat": [10.0, 10.001, 10.002, 12.0],
        "lon": [179.999, -179.999, 180.0, 179.0],
        "height_m": 0.0,
        "free_air_mgal": [1.0, 2.0, 6.0, 9.0],
        "sigma_mgal": [0.5, 1.0, 1.0, 3.0],
        "time": ["1970-01-01", "1980-01-01", "1990-01-01", None],
    }
    take_in(db, "s", pd.DataFrame(rows))


@pytest.mark.parametrize("grouping", [{"spacing": "1m"}, {"distance": 500}])
@pytest.mark.parametrize(
    ("method", "value", "sigma"),
    [
        ("best", 1, 0.5),
        ("newest", 6, 1),
        ("median", 2, 1),
        ("mean", 3, 0.5),
        ("weighted-mean", 2, 6**-0.5),
    ],
)
def test_a_cluster_across_180_degrees_becomes_one_point(
    db, cluster, grouping, method, value, sigma
):
    rows = db.filter("s", method=method, out="f", **grouping).load().rows
    np.testing.assert_allclose(
        rows[["free_air_mgal", "anomaly_sigma_mgal"]], [[value, sigma], [9, 3]]
    )
    assert abs(rows["lon"][0]) == pytest.approx(180, abs=0.002)


def test_lineage_reaches_merged_points_but_not_dropped_ones(db, cluster):
    db.filter("s", max_sigma=2, spacing="1m", method="mean", out="merged")
    db.filter("merged", max_sigma=2, out="later")
    assert "later" in {info.name for info in db.used_by(observation=3)}
    assert "later" not in {info.name for info in db.used_by(observation=4)}


def test_grid_tools_keep_a_plane_and_check_units(cli, db, cluster):
    nodes = GridGeometry(9, 178, 0.1, 0.1, 41, 41)
    lat, lon = nodes.mesh()
    db.put("plane", Grid(nodes, {"height_m": lat + lon}))
    db.put("gravity", Grid(nodes, {"free_air_mgal": lat}))
    cli("raster", "smooth", "plane", "--sigma-km", 10, "--out", "smooth")
    cli("raster", "subtract", "plane", "smooth", "--out", "rest")
    cut = db.raster_resample("rest", region="179/-179/10/12", out="cut").load()
    np.testing.assert_allclose(cut.values, np.zeros((21, 21)), atol=1e-9)
    coarse = db.raster_resample("plane", region="179/181/10/12", spacing=0.5, out="coarse").load()
    np.testing.assert_allclose(coarse.values, sum(coarse.geometry.mesh()))
    db.raster_add("plane", "plane", out="twice")
    sampled = db.raster_sample("twice", points="s", out="sampled").load()
    np.testing.assert_allclose(
        sampled["grid_height_m"], 2 * (sampled["lat"] + sampled["lon"] % 360)
    )
    assert "is in mGal" in cli.fails("raster", "add", "plane", "gravity", "--out", "x")
    assert "different nodes" in cli.fails("raster", "add", "plane", "coarse", "--out", "x")
