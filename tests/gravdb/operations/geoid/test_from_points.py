"""`geoid` from points, in a world of mountains whose field is summed from its masses."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from engine.filtering.smoothing import block_means
from engine.geometry import GridGeometry
from engine.sampling import sample
from gravdb import Database, Grid, Points
from tests.mountains import World, fading, normal_gravity, padded, put_grid, put_places, rugged
from tests.synthetic import take_in

CELLS = GridGeometry(45.5, 9.3, 1 / 240, 1 / 160, 240, 240)
REGION = "9.6/10.5/45.7/46.3"
USUAL = {"dem": "dem", "model": "model", "atmosphere": False}
COLUMNS = ["lat", "lon", "height_m", "free_air_mgal"]

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Most stations, and half of the marks, lie in valleys."""
    random = np.random.default_rng(0)
    relief = rugged(CELLS.shape, 1, 450)
    height = np.maximum(1500 + relief, 0) * fading(CELLS.shape)
    buried = np.column_stack([*random.uniform([45, 9, 12e3], [47, 11, 25e3], (30, 3)).T])
    buried = np.column_stack([buried, random.normal(0, 1e-4, 30) * buried[:, 2] ** 2])
    truth = World(CELLS, [(0, height, 2670)], buried)
    wide, elevation = padded(CELLS, height, 260)

    def places(count, margin, in_valleys=False):
        row, column = random.integers(margin, 760 - margin, (2, 3 * count))
        order = np.argsort(np.pad(relief, 260)[row, column]) if in_valleys else np.arange(count)
        row, column = row[order[:count]], column[order[:count]]
        return np.array([wide.lat[row], wide.lon[column], elevation[row, column]])

    stations = truth.stations(*np.hstack([places(1200, 255, True), places(2500, 10)]))
    marks = truth.marks(*np.hstack([places(40, 312), places(40, 312, True)]))
    db = Database.create(tmp_path_factory.mktemp("mountains") / "gravity.duckdb")
    put_grid(db, "dem", wide, elevation)
    db.put("model", truth.model(200))
    put_places(db, "marks", marks)
    take_in(db, "land", stations[COLUMNS], sigma=0.1)
    db.geoid("land", at="marks", out="at-marks", **USUAL)
    db.geoid("land", region=REGION, surface="quasigeoid", out="zeta", **USUAL)
    return SimpleNamespace(
        path=db.path, stations=stations, marks=marks, cells=wide, elevation=elevation, truth=truth
    )


@pytest.fixture
def db(world, tmp_path):
    return Database(shutil.copyfile(world.path, tmp_path / "gravity.duckdb"))


def at_marks(db, points="land", **options):
    result = db.geoid(points, at="marks", out="result", **USUAL | options).load()
    return result[result.meta["value"]]


def assert_close(found, truth, std_mm=2.0):
    errors = 1000 * (np.asarray(found) - np.asarray(truth))
    assert errors.std() < std_mm and abs(errors.mean()) < 1.5 * std_mm


def put_control(db, name, marks, column, **frame):
    surface = "quasigeoid" if column == "zeta" else "geoid"
    layer = "height_anomaly_m" if column == "zeta" else "geoid_m"
    rows = marks[["lat", "lon", "height_m"]].assign(**{layer: marks[column]})
    meta = {"quantity": "control", "surface": surface, "tide_system": "zero"}
    db.put(name, Points(rows, meta | frame))


def test_each_surface_is_right_at_the_marks_own_heights(db, world):
    marks = world.marks
    assert min((marks[other] - marks.helmert).std() for other in ("rigorous", "zeta")) > 0.01
    assert_close(db.load("at-marks")["geoid_m"], marks.rigorous)
    assert_close(at_marks(db, surface="quasigeoid"), marks.zeta)
    assert_close(at_marks(db, orthometric="helmert"), marks.helmert)
    assert db.info("result").frame.orthometric == "helmert"


def test_a_place_in_the_air_or_with_a_gnss_height_or_none(db, world):
    marks = world.marks
    above = marks.height_m.to_numpy() + 2000
    flown = world.truth.stations(marks.lat.to_numpy(), marks.lon.to_numpy(), above)
    assert (flown.zeta - marks.zeta).abs().mean() > 0.1
    rows = flown[["lat", "lon"]].assign(height_m=above + flown.zeta)
    db.put("marks", Points(rows, {"quantity": "points", "height_type": "ellipsoidal"}))
    assert_close(at_marks(db, surface="quasigeoid"), flown.zeta)
    put_places(db, "marks", marks.assign(height_m=0.0))
    result = db.geoid("land", at="marks", surface="quasigeoid", out="result", **USUAL)
    assert any("were put on the DEM" in each for each in result.warnings)
    assert_close(result.load()["height_anomaly_m"], marks.zeta)


def with_gnss_heights(stations):
    gravity = stations.free_air_mgal + 1e5 * normal_gravity(stations.lat, stations.height_m)
    rows = stations[["lat", "lon"]].assign(height_m=stations.height_m + stations.zeta)
    return rows.assign(gravity_mgal=gravity)


def test_gravity_with_gnss_heights_goes_through_hotines_formula(db, world):
    take_in(db, "gnss", with_gnss_heights(world.stations), sigma=0.1, height_type="ellipsoidal")
    assert_close(at_marks(db, "gnss"), world.marks.rigorous)
    assert db.info("result").meta["summary"]["formula"] == "hotine"
    assert_close(at_marks(db, "gnss", orthometric="helmert"), world.marks.helmert)


@pytest.mark.accuracy
def test_levelled_stations_and_gnss_ones_mix(db, world):
    high = world.stations.height_m > 300
    take_in(db, "plain", world.stations[~high][COLUMNS], sigma=0.1)
    gnss = with_gnss_heights(world.stations[high])
    take_in(db, "gnss", gnss, sigma=0.1, height_type="ellipsoidal")
    db.select(survey=["plain", "gnss"], out="both")
    for quantity in ("free-air", "disturbance"):
        assert_close(at_marks(db, "both", quantity=quantity), world.marks.rigorous)


def test_helmerts_surface_under_a_place_in_the_air(db, world):
    put_places(db, "marks", world.marks.assign(height_m=world.marks.height_m + 1000))
    assert_close(at_marks(db, orthometric="helmert"), world.marks.helmert, 5)


@pytest.mark.accuracy
@pytest.mark.parametrize(("modification", "std_mm"), [("ols", 2), ("bls", 3), ("wg", 4)])
def test_every_modification_closes_the_loop(db, world, modification, std_mm):
    """The further a kernel is from least squares, the more its cap truncates."""
    assert_close(at_marks(db, modification=modification), world.marks.rigorous, std_mm)


def test_an_unmodified_kernel_errs_by_the_truncation_that_it_states(db, world):
    errors = 1000 * (at_marks(db, modification="none") - world.marks.rigorous)
    stated = db.info("result").meta["summary"]["error_budget"]["truncation_mm"]
    assert errors.std() < 8 and stated / 2 < np.sqrt(np.mean(errors**2)) < 2 * stated


@pytest.mark.accuracy
def test_stations_tens_of_metres_off_the_dem(db, world):
    """Their positions are wrong by 250 m, so many lie in the rock or in the air."""
    shift = np.random.default_rng(1).normal(0, 0.0025, (len(world.stations), 2))
    moved = world.stations[COLUMNS].copy()
    moved[["lat", "lon"]] += shift
    take_in(db, "moved", moved, sigma=0.1)
    assert_close(at_marks(db, "moved"), world.marks.rigorous, 3.5)
    rows = db.load("result.remainder").rows
    assert rows.dem_misfit_m[rows.height_m > 500].std() > 40


def test_a_fine_dem_with_a_coarse_one_round_it(db, world):
    put_grid(db, "coarse", *block_means(world.cells, world.elevation, 4, 4))
    db.raster_cut("dem", region="9.4/10.7/45.58/46.42", out="fine")
    assert_close(at_marks(db, dem="fine", coarse_dem="coarse"), world.marks.rigorous, 2.5)


@pytest.mark.parametrize("kind", ["coarse", "small"])
def test_a_dem_that_falls_short_is_named_with_its_cost(db, world, kind):
    if kind == "coarse":
        put_grid(db, "poor", *block_means(world.cells, world.elevation, 4, 4))
    else:
        db.raster_cut("dem", region="9.5/10.6/45.65/46.35", out="poor")
    result = db.geoid("land", at="marks", out="result", **USUAL | {"dem": "poor"})
    words = {"coarse": "is too coarse", "small": "lie beyond"}[kind]
    [warning] = [each for each in result.warnings if words in each]
    stated = int(warning.partition("up to ")[2].split()[0])
    worst = 1000 * np.abs(result.load()["geoid_m"] - world.marks.rigorous).max()
    assert worst > 8 and worst / 3 < stated < 3 * worst


def test_the_air_the_potential_and_the_tide(db, world):
    """Gravity lacks the pull of the air above it, 0.874 mGal·exp(−H/8.5 km)."""
    stations, marks = world.stations[COLUMNS].copy(), world.marks
    stations["free_air_mgal"] -= 0.874 * np.exp(-stations.height_m / 8470)
    take_in(db, "in-air", stations, sigma=0.1)
    plain = db.load("at-marks")["geoid_m"]
    level = db.load("at-marks.remainder-grid")
    height = sample(level.geometry, level["level_m"], marks.lat, marks.lon)
    air = 0.874e-5 * 8470 / 9.8 * np.exp(-height / 8470)
    np.testing.assert_allclose(at_marks(db, "in-air", atmosphere=True), plain - air, atol=1e-4)
    np.testing.assert_allclose(at_marks(db, w0="ihrs"), plain + 7.45 / 9.803, atol=5e-4)
    bulge = 0.099 - 0.296 * np.sin(np.radians(marks.lat)) ** 2
    np.testing.assert_allclose(at_marks(db, tide_system="mean"), plain + bulge, atol=1e-6)


def test_a_grid_is_as_right_at_the_marks_and_says_what_its_export_loses(cli, db, world):
    put_control(db, "control", world.marks, "zeta")
    assert cli.json("validate", "zeta", "--control", "control")["std_m"] < 0.002
    plain = 1000 * cli.json("validate", "zeta", "--control", "control", "--bilinear")["rms_m"]
    stated = db.info("zeta").meta["summary"]["plain_grid_loss"]["rms_mm"]
    assert plain > 4 and plain / 2 < stated < 2 * plain
    assert f"{stated:g} mm RMS" in cli("export", "zeta", db.path.with_name("zeta.tif")).stderr
    grid = db.load("zeta")
    np.testing.assert_allclose(grid.values, grid["smooth_m"] + grid["terrain_m"], atol=1e-12)

    gnss = world.marks[["lat", "lon"]].assign(height_m=world.marks.height_m + world.marks.zeta)
    found = db.heights(gnss, geoid="zeta", height_type="ellipsoidal", out="levelled").load()
    assert_close(found["height_m"], world.marks.height_m)


def test_validate_and_hybrid_use_the_control_points_kind_of_heights(db, world):
    marks = world.marks
    db.surface_convert("zeta", to="geoid", out="geoid")
    put_control(db, "rigorous", marks, "rigorous", orthometric="rigorous")
    put_control(db, "helmert", marks, "helmert", orthometric="helmert")
    for kind in ("rigorous", "helmert"):
        assert db.validate("geoid", control=kind).summary["std_m"] < 0.002
    plain = db.validate("geoid", control="helmert", bilinear=True)
    assert plain.summary["rms_m"] > 0.01 and "--orthometric helmert" in plain.warnings[0]

    tilted = marks.assign(helmert=marks.helmert + 0.3 + 0.1 * (marks.lat - 46))
    put_control(db, "fitted", tilted[::2], "helmert", orthometric="helmert")
    put_control(db, "held-out", tilted[1::2], "helmert", orthometric="helmert")
    db.hybrid("geoid", control="fitted", trend="3", out="hybrid")
    assert db.info("hybrid").frame.orthometric == "helmert"
    assert db.validate("hybrid", control="held-out").summary["std_m"] < 0.002


def test_control_points_record_their_kind(cli, db, tmp_path):
    (tmp_path / "c.csv").write_text("lat,lon,h,H\n46,10,1540,1500\n")
    words = "import", "control", tmp_path / "c.csv", "--name", "c", "--orthometric", "helmert"
    assert "--surface geoid" in cli.fails(*words, "--surface", "quasigeoid")
    cli(*words, "--surface", "geoid")
    assert db.info("c").frame.orthometric == "helmert"


def test_without_its_dem_a_geoid_is_a_plain_grid(db, world, tmp_path):
    other = Database.create(tmp_path / "other.duckdb")
    other.put("zeta", grid := db.load("zeta"))
    put_control(other, "control", world.marks, "zeta")
    result = other.validate("zeta", control="control")
    assert "lacks the dem" in result.warnings[0]
    expected = sample(grid.geometry, grid.values, world.marks.lat, world.marks.lon)
    np.testing.assert_array_equal(result.load()["grid_m"], expected)


def test_a_coarse_result_is_computed_on_a_finer_grid(db):
    fine = db.load("zeta")
    options = USUAL | {"region": REGION, "surface": "quasigeoid", "spacing": "6m"}
    coarse = db.geoid("land", out="coarse", **options).load()
    assert coarse.geometry.shape == (7, 10)
    on_nodes = sample(fine.geometry, fine.values, *coarse.geometry.mesh())
    np.testing.assert_allclose(coarse.values, on_nodes, atol=0.001)


def test_stated_errors_of_the_dem_and_the_density_enter_sigma(db, world):
    """A plate's error of 100 kg/m³ moves the true geoid by 2πG·δρ·H²/γ."""
    plain = db.load("at-marks")["sigma_m"]
    at_marks(db, density_sigma=100)
    added = np.sqrt(db.load("result")["sigma_m"] ** 2 - plain**2)
    of_plate = 4.277e-9 * world.marks.height_m**2
    assert np.corrcoef(added, of_plate)[0, 1] > 0.9
    assert added.mean() == pytest.approx(of_plate.mean(), rel=0.1)

    random = np.random.default_rng(2)
    waves = np.fft.rfft2(random.normal(size=(760, 760)))
    k = np.hypot(np.fft.fftfreq(760)[:, None], np.fft.rfftfreq(760)) * 2 * np.pi / 470
    error = np.fft.irfft2(waves / (1 + (k * 5000 / 1.678) ** 2) ** 1.25)
    put_grid(db, "dem", world.cells, world.elevation + 5 * error / error.std())
    options = {"dem_sigma": 5, "surface": "quasigeoid", "land_mask": "land-mask"}
    put_grid(db, "land-mask", world.cells, np.ones((760, 760)), "land-mask", "land_fraction")
    wrong = at_marks(db, **options) - world.marks.zeta
    assert 0.5 < np.sqrt(np.mean(wrong**2)) / db.load("result")["sigma_m"].mean() < 1.5


def test_rerun_reuses_the_masses_and_equals_a_fresh_run(db):
    db.edit(where="observation_id = 7", set="height_m=height_m + 5", reason="test")
    db.rerun("at-marks")
    steps = db.lineage("at-marks")["steps"]
    reused = {step["operation"] for step in steps if step["status"] == "reused"}
    assert reused == {"masses blocks", "masses model", "masses effect"}
    assert db.replay("at-marks")["identical"]


def test_a_gravity_grid_of_rough_terrain_draws_a_warning_and_can_go_with_helmert_heights(db):
    """On a plateau with Δg = 100 mGal, N − ζ is (100 − (0.3084/2 − 0.0424)·H) mGal·H/γ."""
    nodes = GridGeometry(44.5, 8.4, 1 / 30, 1 / 30, 91, 97)
    db.put(
        "g", Grid(nodes, {"free_air_mgal": np.full(nodes.shape, 100.0)}, {"quantity": "free-air"})
    )
    rough = db.geoid("g", region=REGION, out="rough", **USUAL)
    assert any("may err by about" in each for each in rough.warnings)
    put_grid(db, "dem", nodes, np.full(nodes.shape, 2000.0))
    flat = db.geoid("g", region=REGION, orthometric="helmert", out="helmert", **USUAL)
    assert not any("may err" in each for each in flat.warnings)
    zeta = db.geoid("g", region=REGION, surface="quasigeoid", out="z", **USUAL).load().values
    np.testing.assert_allclose(flat.load().values - zeta, -123.6e-5 * 2000 / 9.804, atol=5e-4)
    back = db.surface_convert("helmert", to="quasigeoid", out="back").load()
    np.testing.assert_allclose(back.values, zeta, atol=1e-9)
    again = db.surface_convert(
        "z", to="geoid", orthometric="helmert", gravity="g", dem="dem", out="h"
    )
    np.testing.assert_allclose(again.load().values, flat.load().values, atol=1e-6)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["land", "--region", REGION, "--at", "marks"], "not both"),
        (["land", "--surface", "quasigeoid", "--orthometric", "helmert"], "--surface geoid"),
        (["land", "--method", "rcr"], "for a geoid from a gravity grid"),
        (["zeta", "--at", "marks"], "for a geoid from points"),
        (["land", "--region", "20/21/45/46"], "Import a larger grid"),
        (["marks"], "observations or anomalies"),
        (["land", "--land-mask", "dem", "--at", "marks"], "land-mask is needed"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(cli, words, cause):
    assert cause in cli.fails("geoid", *words, "--dem", "dem", "--model", "model", "--out", "x")
