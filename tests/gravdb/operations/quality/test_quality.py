import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from engine.quality.leave_one_out import Neighbourhoods, robust_covariance
from gravdb import Grid
from tests.synthetic import survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.fixture
def southern_africa(data):
    return pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz")


def test_outliers_are_found_kept_applied_and_reverted(cli, db):
    rows = survey(1, 400)
    rows.loc[[9, 99, 199], "free_air_mgal"] += [25, -30, 20]
    take_in(db, "s", rows)
    assert list(db.qc_outliers("all", out="o").load()["observation_id"]) == [10, 100, 200]
    cli("qc", "keep", "outliers", "--where", "observation_id = 200", "--reason", "real")
    applied = cli.json("qc", "apply", "o", "--reason", "blunders")
    assert applied["observations"] == 2 and db.surveys()[0]["active"] == 398
    assert "applied already" in cli.fails("qc", "apply", "o", "--reason", "again")
    cli("revert", applied["revision"], "--reason", "undo")
    assert db.surveys()[0]["active"] == 400


def test_biases_are_recovered_and_subtracted(cli, db):
    take_in(db, "a", survey(1, 500, east=10.6))
    take_in(db, "b", survey(2, 200, west=10.4, bias=2))
    take_in(db, "far", survey(3, 200, west=20, east=21, bias=9))
    found = db.qc_biases("all", out="biases").load().rows.set_index("survey")
    assert found["bias_mgal"]["b"] == pytest.approx(2, abs=3 * found["bias_sigma_mgal"]["b"])
    assert found["bias_sigma_mgal"]["b"] < 0.1 and np.isnan(found["bias_mgal"]["far"])
    assert cli.json("qc", "apply", "biases", "--reason", "base")["surveys"] == ["b"]
    assert abs(db.rerun("biases")[0].load()["bias_mgal"][1]) < 0.05


def test_a_bias_found_in_an_old_reduction_is_not_subtracted_again(cli, db):
    take_in(db, "a", survey(1, 300, east=10.6))
    take_in(db, "b", survey(2, 200, west=10.4, bias=2))
    db.reduce("all", out="old")
    for name in ("first", "second"):
        db.qc_biases("old", reference="a", out=name)
        result = cli.run("qc", "apply", name, "--reason", "base")
    assert "applied already or out of date" in result.stderr
    assert abs(db.qc_biases("all", reference="a", out="now").load()["bias_mgal"][1]) < 0.05


def test_a_recipe_goes_on_when_a_check_has_found_nothing(db, tmp_path):
    take_in(db, "a", pd.concat([survey(1, 20), survey(1, 20)[:2]]))
    check = 'operation = "qc duplicates"\npoints = "all"\nout = "twice"'
    apply = 'operation = "qc apply"\nfindings = "twice"\nreason = "r"'
    (tmp_path / "r.toml").write_text(f"[[step]]\n{check}\n[[step]]\n{apply}\n")
    assert [db.run_recipe(tmp_path / "r.toml")[1].status for _ in range(2)] == ["ok", "unchanged"]
    assert len(db.load("a")) == 20


def test_duplicates_keep_the_best_and_heights_meet_the_dem(db):
    rows = survey(1, 20).assign(height_m=[300.0] + [100.0] * 19)
    take_in(db, "old", rows, sigma=1)
    take_in(db, "new", rows[3:5].assign(lat=rows["lat"] + 5e-5), sigma=0.1)
    found = db.qc_duplicates("all", out="d").load()
    assert (list(found["observation_id"]), list(found["kept_id"])) == ([4, 5], [21, 22])
    np.testing.assert_allclose(found["distance_m"], 5.56, atol=0.01)
    nodes = GridGeometry(45, 10, 0.5, 0.5, 3, 3)
    db.put("dem", Grid(nodes, {"height_m": np.full((3, 3), 110.0)}, {"quantity": "elevation"}))
    found = db.qc_heights("all", dem="dem", out="h").load()
    assert list(found["observation_id"]) == [1] and found["difference_m"][0] == pytest.approx(190)
    assert len(db.qc_duplicates("old", out="none").load()) == 0


def test_a_flight_is_no_duplicate_of_the_station_under_it(db):
    rows = survey(1, 5)
    take_in(db, "land", rows, sigma=0.1)
    take_in(db, "air", rows.assign(height_m=5000.0), sigma=1, platform="airborne")
    take_in(db, "again", rows[2:3].assign(height_m=5000.0), sigma=2, platform="airborne")
    found = db.qc_duplicates("all", out="d").load()
    assert (list(found["observation_id"]), list(found["kept_id"])) == ([11], [8])


def test_tracks_cross_at_180_degrees(db):
    along = np.linspace(-0.5, 0.5, 40)
    east = {"lat": -40.003, "lon": (along + 360) % 360 - 180, "free_air_mgal": 10 + 50 * along}
    take_in(db, "east", pd.DataFrame(east), platform="marine")
    north = {"lat": along - 40, "lon": 180.1, "free_air_mgal": 12.0}
    take_in(db, "north", pd.DataFrame(north), platform="marine")
    found = db.qc_crossovers("all", out="x").load()
    np.testing.assert_allclose(
        found.rows[["lat", "lon", "difference_mgal"]], [[-40.003, -179.9, 3]], atol=1e-4
    )


@pytest.mark.accuracy
def test_planted_blunders_in_southern_africa(db, southern_africa):
    random, count = np.random.default_rng(2017), len(southern_africa)
    planted = np.isin(np.arange(count), random.choice(count, count // 100, replace=False))
    southern_africa["gravity_mgal"] += (
        planted * random.uniform(20, 50, count) * random.choice([-1, 1], count)
    )
    take_in(db, "s", southern_africa, sigma=1)
    flagged = np.isin(
        np.arange(1, count + 1), db.qc_outliers("s", out="o").load()["observation_id"]
    )
    reduced = db.load("o.reduced")
    places, values = (
        Neighbourhoods(reduced["lat"], reduced["lon"], np.ones(count)),
        reduced["simple_bouguer_mgal"],
    )
    misfit = values - places.leave_one_out(robust_covariance(places, values)).apply(values)
    for name, hit in (
        ("adaptive", flagged),
        ("15 mGal", abs(misfit) > 15),
        ("20 mGal", abs(misfit) > 20),
    ):
        print(f"{name}: recall {hit[planted].mean():.1%}, false alarms {hit[~planted].mean():.2%}")
    assert flagged[planted].mean() >= 0.85 and flagged[~planted].mean() <= 0.01


@pytest.mark.accuracy
def test_planted_offsets_in_southern_africa(db, southern_africa):
    part = np.random.default_rng(2017).choice(3, len(southern_africa), p=[0.6, 0.2, 0.2])
    for number, offset in enumerate((0, 2, -2)):
        rows = southern_africa[part == number]
        take_in(db, f"s{number}", rows.assign(gravity_mgal=rows["gravity_mgal"] + offset), sigma=1)
    found = db.qc_biases("all", out="b").load()
    print(found.rows[["bias_mgal", "bias_sigma_mgal"]])
    np.testing.assert_allclose(found["bias_mgal"], [0, 2, -2], atol=0.3)
