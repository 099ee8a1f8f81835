"""Lines, surveys and altimetry through `grid`, `geoid` and `altimetry`."""

import numpy as np
import pytest

from engine.geometry import GridGeometry
from gravdb import Grid
from tests.flown import Buried, lines, stations
from tests.mountains import put_grid
from tests.synthetic import put_model, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

FIELD = Buried(count=150)
NODES = "--region", "-0.2/0.2/-0.2/0.2", "--spacing", "0.05"
DEM = GridGeometry(-1.5, -1.5, 0.025, 0.025, 121, 121)
BIASES = np.array([2.0, -3, 4, 0, 1, -2, 3])


def observed(rows, height=0.0, more=0.0):
    noise = np.random.default_rng(len(rows)).normal(0, 0.2, len(rows))
    values = FIELD(rows.lat, rows.lon, height) + noise + more
    return rows.assign(height_m=height, free_air_mgal=values)


def error_of(grid):
    return np.sqrt(np.mean((grid.values - FIELD(*grid.geometry.mesh())) ** 2))


@pytest.fixture
def flown(db):
    take_in(db, "land", observed(stations(np.random.default_rng(0), 500, 0.5, gap=0.22)))
    air = lines(np.arange(-3, 4) * 0.07, np.arange(-0.45, 0.45, 0.03))
    air = observed(air, 3000.0, BIASES[air.line])
    take_in(db, "air", air, platform="airborne")
    return air


def test_a_grid_takes_flights_at_their_height_and_reports_their_biases(db, cli, flown):
    stored = db.load("all").rows
    cli("grid", "all", *NODES, "--out", "g")
    table = db.load("g.biases").rows
    found = table.dropna(subset="line")
    assert list(found["line"]) == list("0123456") and set(found["status"]) == {"determined"}
    assert (abs(found["bias_mgal"] - BIASES) < 2.5 * found["sigma_mgal"]).all()
    assert list(table["survey"][:2]) == ["land", "air"] and not table["applied"][0]
    assert db.load("all").rows.equals(stored) and set(db.load("g.residuals")["survey"]) <= {"land"}
    cli("grid", "all", *NODES, "--biases", "none", "--out", "biased")
    said = cli("grid", "all", *NODES, "--method", "spline", "--out", "flat").stderr
    assert "as if they lay on the ground" in said
    errors = [error_of(db.load(name)) for name in ("g", "biased", "flat")]
    assert errors[0] < 0.5 and min(errors[1:]) > 1.5 * errors[0]
    cli(
        "cross-validate",
        "all",
        "--region",
        "-0.4/0.4/-0.4/0.4",
        *NODES[2:],
        "--folds",
        2,
        "--out",
        "cv",
    )
    assert set(db.load("cv")["survey"]) == {"land"} and db.load("cv")["lsc_error_mgal"].std() < 0.8


def test_a_lone_line_and_flights_without_lines_are_named(db, cli, flown):
    take_in(
        db,
        "lone",
        observed(lines([0.68], np.arange(0.6, 0.7, 0.02), first=77), 3000.0),
        platform="airborne",
    )
    take_in(db, "bare", flown.drop(columns="line"), platform="airborne")
    said = cli("grid", "all", *NODES, "--biases", "drift", "--out", "g").stderr
    assert "cannot determine the bias of line 77 of 'lone'" in said
    assert "Flights of 'bare' have no line" in said
    table = db.load("g.biases").rows
    assert table["drift_sigma_mgal_per_100km"].count() == 8


def test_a_biased_and_a_boastful_land_survey_are_named_and_overruled(db, cli):
    random = np.random.default_rng(1)
    take_in(db, "good", observed(stations(random, 500, 0.4)))
    take_in(db, "high", observed(stations(random, 300, 0.4), more=3.0))
    take_in(db, "boast", observed(stations(random, 400, 0.4), more=random.normal(0, 3, 400)))
    said = cli("grid", "all", *NODES, "--out", "g").stderr
    assert "taken out of 'high' (+3.0 mGal)." in said and "greater than stated in 'boast'" in said
    cli("grid", "good", *NODES, "--out", "alone")
    assert error_of(db.load("g")) < 1.1 * error_of(db.load("alone"))
    assert "alone.biases" not in {each.name for each in db.products()}


@pytest.fixture
def coast(db):
    """Land lies east of 0°. Altimetry has values there too."""
    lat, lon = DEM.mesh()
    put_grid(db, "dem", DEM, np.where(lon > 0.01, 1.0, 0.0))
    values = np.where(lon > 0.01, 500, FIELD(lat, lon))
    db.put("sat", Grid(DEM, {"free_air_mgal": values}, {"quantity": "free-air", "unit": "mGal"}))
    put_grid(db, "errors", DEM, np.full(DEM.shape, 0.5), "gravity-error", "sigma_mgal")
    rows = stations(np.random.default_rng(2), 600, 0.5)
    take_in(db, "land", observed(rows[rows.lon > 0.03]), atmosphere="included")


def test_altimetry_is_masked_on_land_and_counts_less_near_it(db, cli, coast):
    words = "altimetry", "land", "--grid", "sat", "--dem", "dem", "--out", "both"
    cli(*words, "--region", "-0.8/0.5/-0.1/0.1", "--errors", "errors")
    added = db.load("both").rows.query("survey == '(altimetry)'")
    assert len(added) == 9 * 33 and added["lon"].max() == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(added["free_air_mgal"], FIELD(added["lat"], added["lon"]), atol=1e-9)
    distance_km = 111.195 * (0.025 - added["lon"])
    np.testing.assert_allclose(
        added["coastal_sigma_mgal"], 8 * np.exp(-distance_km / 10), rtol=1e-3
    )
    assert added["sigma_mgal"].min() == pytest.approx(0.5, rel=1e-3)

    cli("survey", "edit", "land", "--set", "atmosphere=excluded", "--reason", "as measured")
    cli(*words, "--region", "-0.8/0.5/-0.1/0.1")
    without_air = db.load("both").rows.query("survey == '(altimetry)'")
    np.testing.assert_allclose(
        without_air["free_air_mgal"] - added["free_air_mgal"], -0.87, atol=0.01
    )
    assert "no value at sea" in cli.fails(*words, "--region", "0.2/0.5/0/1")
    assert "and none of" in cli.fails(*words, "--region", "20/21/0/1")
    assert "gravity-error is needed" in cli.fails(*words, "--region", "-1/0/0/1", "--errors", "sat")
    assert "needs --dem" in cli.fails("grid", "land", *NODES, "--altimetry", "sat", "--out", "g")


def test_a_grid_and_a_geoid_use_altimetry_at_sea(db, coast):
    put_model(db, 60)
    given = {"altimetry": "sat", "altimetry_errors": "errors", "dem": "dem"}
    nodes = {"region": "-0.4/0.2/-0.2/0.2", "spacing": 0.05}
    grids = [db.grid("land", out="g", **nodes | x).load() for x in (given, {"dem": "dem"})]
    assert error_of(grids[0]) < 0.5 < error_of(grids[1]) / 3
    options = {"model": "model", "cap": 0.3, "quantity": "disturbance", **nodes, **given}
    geoid = db.geoid("land", out="n", **options).load()
    assert geoid["covered_fraction"][4, 0] == 1
    assert list(db.load("n.biases")["survey"]) == ["land", "(altimetry)"]
    gridded = db.load("n.remainder-grid")
    sea = np.ix_(abs(gridded.geometry.lat) < 0.2, abs(gridded.geometry.lon + 0.4) < 0.1)
    assert (
        np.corrcoef(gridded.values[sea].ravel(), FIELD(*gridded.geometry.mesh())[sea].ravel())[0, 1]
        > 0.95
    )


@pytest.mark.parametrize("columns", [["line"], []])
def test_a_small_low_survey_keeps_its_detail(db, cli, columns):
    air = lines(np.arange(-5, 6) * 0.004, np.arange(-0.025, 0.025, 0.0005)).assign(height_m=100.0)
    air["free_air_mgal"] = 5 * np.sin(150 * air.lat) * np.cos(120 * air.lon)
    take_in(
        db, "air", air[["lat", "lon", "height_m", "free_air_mgal", *columns]], platform="airborne"
    )
    nodes = "--region", "-0.016/0.016/-0.016/0.016", "--spacing", 0.002, "--biases", "none"
    said = cli("grid", "air", *nodes, "--flight-filter-km", 0.01, "--out", "g").stderr
    assert ("is not applied to 1,100" in said) == (not columns)
    lat, lon = db.load("g").geometry.mesh()
    on_the_ground = (
        np.exp(100 * np.hypot(150, 120) / 111_195) * 5 * np.sin(150 * lat) * np.cos(120 * lon)
    )
    assert np.std(db.load("g").values - on_the_ground) < 0.1
    cli("grid", "air", *nodes[:2], "--spacing", 0.016, "--method", "linear", "--out", "coarse")


def test_flights_with_only_gnss_heights_are_kept_by_a_filter_and_named_by_a_grid(db, cli, coast):
    air = lines([0.0, 0.1], np.arange(0.6, 0.9, 0.02)).assign(
        height_m=3000.0, gravity_mgal=977110.0
    )
    take_in(db, "air", air, platform="airborne", height_type="ellipsoidal")
    assert (db.filter("all", spacing=0.01, out="thin").load()["survey"] == "air").sum() == len(air)
    words = "grid", "air", "--region", "0.6/0.9/0/0.1", "--spacing", 0.05, "--dem", "dem"
    said = cli.fails(*words, "--quantity", "disturbance", "--out", "g")
    assert "Flights of 'air' have no height above sea level" in said


def test_a_survey_on_another_datum_and_a_gross_line_are_corrected_alone(db, flown):
    random, nodes = np.random.default_rng(5), {"region": NODES[1], "spacing": 0.05}
    take_in(db, "potsdam", observed(stations(random, 200, 0.5), more=14.0))
    db.select(survey=["land", "potsdam"], out="both")
    grid = db.grid("both", out="g", **nodes).load()
    table = db.load("g.biases").rows
    assert list(table["applied"]) == [False, True] and error_of(grid) < 0.5
    assert table["bias_mgal"][1] == pytest.approx(14, abs=0.1)

    db.exclude(where="survey = 'potsdam'", reason="old")
    db.edit(where="survey = 'air'", set="free_air_mgal=free_air_mgal + 14", reason="datum")
    db.edit(where="line = '3'", set="free_air_mgal=free_air_mgal + 40", reason="tare")
    assert error_of(db.grid("all", out="g", **nodes).load()) < 0.5
    found = db.load("g.biases").rows.dropna(subset="line")
    true = BIASES + 14 + 40 * (np.arange(7) == 3)
    assert (abs(found["bias_mgal"] - true) < 2.5 * found["sigma_mgal"]).all()
    assert found["sigma_mgal"].max() < 0.3


def test_neither_fill_in_points_nor_altimetry_become_the_datum(db, coast):
    nodes = {"region": "0.1/0.3/-0.1/0.1", "spacing": 0.05, "dem": "dem"}
    db.raster_scale("sat", offset=3, out="high")
    altimetry = {"altimetry": "high", "altimetry_errors": "errors", "coast_km": 0}
    assert error_of(db.grid("land", out="g", **nodes | altimetry).load()) < 0.3
    assert list(db.load("g.biases")["applied"]) == [False, True]

    put_model(db, 60)
    air = observed(lines([-0.05, 0.05], np.arange(0.05, 0.4, 0.01)), 3000.0)
    take_in(db, "air", air, platform="airborne", atmosphere="included")
    db.edit(where="true", set="free_air_mgal=free_air_mgal - 8", reason="a regional low")
    lattice = {"region": "-0.7/0.9/-0.7/0.7", "spacing": "2m", "distance_km": 5}
    db.fill_in("all", model="model", dem="dem", out="filled", **lattice)
    grid = db.grid("filled", out="g", via="none", **nodes).load()
    assert np.mean(grid.values - FIELD(*grid.geometry.mesh())) == pytest.approx(-8, abs=0.1)
    assert set(db.load("g.biases")["survey"]) == {"land", "air"}
