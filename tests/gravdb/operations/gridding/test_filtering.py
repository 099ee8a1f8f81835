import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from gravdb import Grid
from tests.synthetic import survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

GRID = GridGeometry(44, 9, 0.05, 0.05, 61, 61)


def put_dem(db):
    db.put("dem", Grid(GRID, {"height_m": np.full(GRID.shape, 300.0)}, {"quantity": "elevation"}))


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


def test_the_mode_lies_among_the_closest_values(db):
    values = [0.0, 0.1, 0.2, 0.3, 3, 6, 9, 40]
    take_in(db, "s", survey(1, 8).assign(free_air_mgal=values, lat=[45.0] * 7 + [50], lon=10.0))
    modes = db.filter("s", method="mode", spacing=1, out="f").load()["free_air_mgal"]
    assert modes[0] in (0.1, 0.2) and modes[1] == 40


def test_a_mean_that_holds_a_restricted_point_is_not_exported(db, cli, cluster):
    take_in(db, "closed", survey(1, 1).assign(lat=12.0, lon=179.0), sigma=9, access="restricted")
    assert len(db.filter("all", method="mean", spacing=0.5, out="f").load()) == 2
    assert "(closed)" in cli("export", "f", path := db.path.with_name("f.csv")).stderr
    assert pd.read_csv(path)["members"].tolist() == ["1,2,3"]


def test_a_mean_keeps_platforms_apart(db):
    """Over one plate, land and airborne points have one Bouguer anomaly but two heights."""
    rows = survey(1, 60).assign(height_m=300.0, free_air_mgal=5 + 0.111969 * 300)
    take_in(db, "land", rows)
    take_in(db, "air", rows.assign(height_m=2300.0, flight_height_m=2000.0), platform="airborne")
    put_dem(db)
    merged = db.filter("all", method="mean", spacing=0.25, out="f").load().rows
    assert set(merged["height_m"].round()) == {300, 2300}
    grid = db.grid("f", region="10/11/45/46", spacing=0.25, dem="dem", out="g").load()
    np.testing.assert_allclose(grid.values, 5 + 0.111969 * 300, atol=1e-3)
