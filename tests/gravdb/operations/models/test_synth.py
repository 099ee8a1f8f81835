"""`synth` and the model tools through the command line, on a synthetic model."""

import boule
import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from engine.reference.ellipsoid import GRS80
from gravdb.products import Grid, Model, Points

pytestmark = pytest.mark.usefixtures("kept_open")

GM, RADIUS, DEGREE = 3.986004415e14, 6378136.3, 90
GRID = ("--region", "9/10/45/46", "--spacing", "2m")
ELEVATION = {"quantity": "elevation"}


@pytest.fixture(autouse=True)
def inputs(db):
    n = np.maximum(np.arange(DEGREE + 1), 2)[:, None]
    c, s = np.tril(np.random.default_rng(1).normal(size=(2, DEGREE + 1, DEGREE + 1))) * 1e-5 / n**2
    c[:, 0] += GRS80.zonals(GM, RADIUS, DEGREE)
    c[0, 0], c[1], s[1], s[:, 0] = 1, 0, 0, 0
    meta = {"quantity": "geopotential", "gm": GM, "radius": RADIUS, "tide_system": "zero"}
    db.put("model", Model({"c": c, "s": s}, meta))
    geometry = GridGeometry(45, 9, 1 / 30, 1 / 30, 31, 31)
    lat, lon = geometry.mesh()
    db.put("dem", Grid(geometry, {"height_m": 600 + 800 * np.sin(9 * lat + 5 * lon)}, ELEVATION))


@pytest.fixture
def synth(cli, db):
    def synth(functionals, *options, model="model"):
        flags = [word for name in functionals.split() for word in ("--functional", name)]
        cli("synth", model, *flags, *options, "--out", "result")
        return db.load("result")

    return synth


def put_points(db, **columns):
    db.put("places", Points(pd.DataFrame({"lat": [45.2, 45.8], "lon": [9.4, 9.6], **columns})))
    return "--points", "places"


def test_auto_on_a_dem_matches_exact_sums_and_logs_its_check(synth):
    wanted = "height-anomaly gravity-anomaly gravity-disturbance deflection"
    fine = "--region", "9/10/45/46", "--spacing", "1m", "--dem", "dem"
    fast, exact = synth(wanted, *fine), synth(wanted, *fine, "--method", "exact")
    assert fast.meta["summary"]["gradient"]["max_error_mm"] < 0.1
    assert exact.meta["summary"]["method"] == "exact"
    for layer, limit in zip(fast.layers, (1e-4, 0.01, 0.01, 0.01, 0.01), strict=True):
        assert np.abs(fast[layer] - exact[layer]).max() < limit


def test_a_fixed_order_that_misses_the_tolerance_warns(cli):
    fixed = "--method", "gradient", "--order", "0", "--reference-height", "0", "--dem", "dem"
    result = cli("synth", "model", *GRID, *fixed, "--functional", "height-anomaly", "--out", "z")
    assert "misses the tolerance" in result.stderr


def test_height_types_name_the_same_point(db, synth):
    wanted = "gravity height-anomaly geoid"
    normal = synth(wanted, *put_points(db, height_m=[100.0, 2000.0], height_type="normal"))
    height = normal["height_m"] + normal["height_anomaly_m"]
    above = synth(wanted, *put_points(db, ellipsoidal_height_m=height))
    assert above["gravity_mgal"] == pytest.approx(normal["gravity_mgal"], abs=1e-4)
    places = put_points(db, height_m=height - above["geoid_m"], height_type="orthometric")
    assert synth(wanted, *places)["gravity_mgal"] == pytest.approx(above["gravity_mgal"], abs=1e-3)
    telluroid = normal["lon"], normal["lat"], normal["height_m"]
    anomaly = normal["gravity_mgal"] - boule.GRS80.normal_gravity(telluroid)
    places = put_points(db, height_m=[100.0, 2000.0], height_type="normal")
    assert synth("gravity-anomaly", *places).rows.iloc[:, -1].values == pytest.approx(
        anomaly, abs=1e-4
    )


def test_points_keep_their_own_values_and_say_what_is_missing(cli, db):
    places = put_points(db, height_m=[500.0, np.nan], height_anomaly_m=[1.0, 2.0])
    command = "synth", "model", *places, "--functional", "height-anomaly", "--out", "z"
    warnings = cli(*command).stderr
    assert "no height" in warnings and "unknown type" in warnings
    assert db.load("z")["input_height_anomaly_m"].tolist() == [1, 2]
    assert np.isnan(db.load("z")["height_anomaly_m"]).tolist() == [False, True]
    cli(*command, "--dem", "dem")
    assert np.isfinite(db.load("z")["height_anomaly_m"]).all()


def test_degree_zero_is_the_difference_in_gm(synth):
    whole, without = (synth("height-anomaly", *GRID, *x) for x in ((), ("--no-degree-zero",)))
    assert (whole.values - without.values)[0] == pytest.approx(-0.937, abs=1e-3)
    assert (whole.meta["degree_zero"], without.meta["degree_zero"]) == (True, False)


def test_topographic_terms(db, synth):
    wanted = "geoid gravity-anomaly-classical gravity-anomaly-bouguer height-anomaly"
    grid, land = synth(wanted, *GRID, "--dem", "dem"), np.maximum(db.load("dem").values, 0)
    bouguer = grid["gravity_anomaly_bouguer_mgal"]
    assert grid["gravity_anomaly_classical_mgal"] - bouguer == pytest.approx(
        0.11197 * land, 1e-4, 1e-6
    )
    separation = grid["geoid_m"] - grid["height_anomaly_m"]
    assert separation == pytest.approx(bouguer * land / 980_600, abs=0.035)
    assert np.abs(separation[land == 0]).max() < 1e-4


def test_helmert_deflection_adds_the_normal_plumb_lines_curvature(synth):
    grid = synth("deflection deflection-helmert height-anomaly", *GRID, "--height", "3000")
    curvature = 0.171e-3 * (3000 - grid["height_anomaly_m"])
    assert grid["xi_helmert_arcsec"] - grid["xi_arcsec"] == pytest.approx(curvature, rel=0.01)


def test_tide_conversion_moves_the_geoid_as_ekman_says(cli, synth):
    zero = synth("height-anomaly", *GRID)
    cli("model", "tide", "model", "--to", "mean", "--out", "mean")
    free = synth("height-anomaly", *GRID, "--tide-system", "free")
    for name, other in (("mean", synth("height-anomaly", *GRID, model="mean")), ("free", free)):
        mean_less_zero = 0.099 - 0.296 * np.sin(np.radians(zero.geometry.lat)) ** 2
        expected = {"mean": 1, "free": -0.3}[name] * mean_less_zero
        assert (other.values - zero.values)[:, 0] == pytest.approx(expected, abs=2e-3)
        assert other.meta["tide_system"] == name


def test_bands_and_differences_add_up(cli, synth):
    cli("model", "band", "model", "--max-degree", "40", "--out", "low")
    cli("model", "band", "model", "--min-degree", "41", "--out", "high")
    cli("model", "band", "model", "--taper-from", "1", "--out", "tapered")
    cli("model", "difference", "model", "tapered", "--out", "rest")
    names = "model", "low", "high", "tapered", "rest"
    whole, low, high, tapered, rest = (
        synth("disturbing-potential", *GRID, model=name).values for name in names
    )
    assert low + high == pytest.approx(whole, abs=1e-7)
    assert tapered + rest == pytest.approx(whole, abs=1e-7)
    assert 0.01 < np.abs(rest).max() < 100
    assert synth("disturbing-potential", *GRID, "--min-degree", "41").values == pytest.approx(high)


def test_spectrum_with_and_without_errors(cli, db, tmp_path):
    assert "no errors" in cli("model", "spectrum", "model", "--out", "spectrum").stderr
    assert db.load("spectrum")["signal_m"][80] == pytest.approx(63.8 * 161**0.5 / 80**2, rel=0.2)
    model, sigma = db.load("model"), 1e-10 * np.tri(DEGREE + 1)
    db.put("model", Model({**model.arrays, "sigma_c": sigma, "sigma_s": 0 * sigma}, model.meta))
    cli("model", "spectrum", "model", "--out", "spectrum")
    assert db.load("spectrum")["error_m"][8] == pytest.approx(3e-10 * RADIUS)
    cli("plot", "spectrum", tmp_path / "spectrum.svg")
    assert "cumulative error" in (tmp_path / "spectrum.svg").read_text(encoding="utf-8")


def test_topography_from_a_global_dem(cli, db, synth):
    geometry = GridGeometry(-90, 0, 5, 5, 37, 72)
    lat, lon = np.radians(geometry.mesh())
    db.put("globe", Grid(geometry, {"height_m": 900 + 500 * np.cos(lat) * np.sin(lon)}, ELEVATION))
    cli("model", "analyse", "globe", "--out", "topography")
    places = put_points(db, height_m=0.0, height_type="normal")
    expected = 900 + 500 * np.cos(np.radians([45.2, 45.8])) * np.sin(np.radians([9.4, 9.6]))
    assert synth("elevation", *places, model="topography")["height_m"] == pytest.approx(expected)
    values = synth("geoid height-anomaly", *places, "--topography", "topography")
    term = values["geoid_m"] - values["height_anomaly_m"]
    assert term == pytest.approx(-0.11197 * expected**2 / 980_600, rel=1e-3)


def test_cap_model_serves_inside_its_cap_only(cli, db, synth):
    cap = "--lat", "45.5", "--lon", "9.5", "--cap", "1", "--degree", "30"
    cli("model", "cap", "model", *cap, "--out", "cap")
    assert np.all(db.load("cap")["sigma_c"][np.tril_indices(31)] > 0)
    wanted = "height-anomaly deflection gravity-anomaly", *GRID, "--dem", "dem"
    local, whole = synth(*wanted, model="cap"), synth(*wanted)
    for layer, limit in zip(local.layers, (0.003, 0.1, 0.1, 2), strict=True):
        assert np.abs(local[layer] - whole[layer]).max() < limit
    command = "synth", "cap", "--functional", "height-anomaly", "--out", "z"
    assert "outside the cap" in cli.fails(*command, "--region", "9/12/45/46", "--spacing", "1")
    assert "--max-height" in cli.fails(*command, *GRID, "--height", "5000")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--functional geoid --region 9/10/45/46 --spacing 1", "--dem or --topography"),
        ("--functional gravity --region 9/11/45/46 --spacing 1 --dem dem", "east from"),
        ("--functional gravity --region 9/10/45/46 --spacing 1 --max-degree 91", "ends at degree"),
        ("--functional gravity --region 0/360/-90/90 --spacing 1s", "GB of memory"),
        ("--functional gravity --region 9/10/45/46", "either --points"),
        ("--functional elevation --region 9/10/45/46 --spacing 1", "holds geopotential"),
    ],
)
def test_requests_that_cannot_be_met(cli, options, message):
    assert message in cli.fails("synth", "model", *options.split(), "--out", "z")
