"""The geoid operations on a synthetic planet, whose exact functionals are the truth."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from engine.geoid.modification import Formula
from engine.geometry import GridGeometry, Region
from engine.harmonics.series import Series
from engine.harmonics.sites import GlobalPotential, Sites, locate
from engine.reference.ellipsoid import GRS80, normal_gravity
from engine.sampling import resample
from engine.units import GRAVITATIONAL_CONSTANT, MGAL
from gravdb.operations.values import geometry_options
from gravdb.products import Grid, Model

pytestmark = pytest.mark.usefixtures("kept_open")

GM, RADIUS = 3.986004415e14, 6367500.0  # The radius at 45°, so that high degrees keep their size.
NODES = GridGeometry.over(Region(177, 183, -47, -43), 0.05, 0.04)
REGION = "179.2/-179.2/-45.4/-44.6"
LAT, LON = NODES.mesh()
HEIGHT = 1200 + 900 * np.sin(5 * LON) * np.cos(7 * LAT)
LAYERS = {"free-air": "free_air_mgal", "disturbance": "gravity_disturbance_mgal"}


def planet(degree, height=HEIGHT):
    """Random coefficients of the Earth's size, and the exact field on the terrain."""
    n = np.arange(degree + 1)[:, None]
    size = np.where(n >= 2, 1e-5 / np.maximum(n, 1) ** 2, 0)
    c, s = np.tril(np.random.default_rng(3).normal(size=(2, degree + 1, degree + 1))) * size
    s[:, 0] = 0
    c[:, 0] += GRS80.zonals(GM, RADIUS, degree)
    c[0, 0] = 1
    potential = GlobalPotential(Series(c, s, GM, RADIUS).without_normal(GRS80), GRS80)
    sites = Sites(NODES.lat[:, None], NODES.lon)
    field = potential.at(sites, locate(potential, sites, height, "normal"))
    errors = np.tril(np.full(c.shape, 1e-11))
    arrays = {"c": c, "s": s, "sigma_c": errors, "sigma_s": errors}
    meta = {"gm": GM, "radius": RADIUS, "tide_system": "zero", "quantity": "geopotential"}
    return SimpleNamespace(
        model=Model({name: values[:301, :301] for name, values in arrays.items()}, meta),
        gravity={"free-air": field.gravity_anomaly, "disturbance": field.gravity_disturbance},
        height=height,
        disturbing=field.disturbing,
        quasigeoid=field.height_anomaly,
        continued=locate(potential, sites, 0.0, "normal"),
    )


@pytest.fixture(scope="module")
def world():
    return planet(720)


def put_gravity(db, name, values, quantity="free-air", **meta):
    db.put(name, Grid(NODES, {LAYERS[quantity]: values / MGAL}, {"quantity": quantity, **meta}))


def install(db, world):
    db.put("model", world.model)
    db.put("dem", Grid(NODES, {"height_m": world.height}, {"quantity": "elevation"}))
    for quantity, values in world.gravity.items():
        put_gravity(db, quantity, values, quantity)


@pytest.fixture
def geoid(db, world):
    install(db, world)

    def compute(gravity="free-air", out="result", **options):
        settings = {"dem": "dem", "model": "model", "surface": "quasigeoid", "region": REGION}
        db.geoid(gravity, out=out, **settings | {"atmosphere": False} | options)
        return db.load(out)

    return compute


def on(grid, values):
    return resample(NODES, values, grid.geometry)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    ("gravity", "options"),
    [
        ("free-air", {}),
        ("disturbance", {"modification": "ols", "from_degree_zero": True}),
        ("free-air", {"modification": "bls", "signal": "model"}),
        ("disturbance", {"modification": "wg", "degree": 200, "model_degree": 300}),
    ],
)
def test_closed_loop_across_the_date_line(geoid, world, gravity, options):
    result = geoid(gravity, **options)
    assert result.geometry.region.east == pytest.approx(180.8)
    truncation = result.meta["summary"]["error_budget"]["truncation_mm"] / 1000
    assert rms(result.values - on(result, world.quasigeoid)) < 2 * truncation
    parts = ("near_zone_m", "far_zone_m", "downward_continuation_m", "ellipsoidal_m")
    total = sum(result[part] for part in parts) + result["zero_degree_m"]
    np.testing.assert_allclose(result["height_anomaly_m"], total, atol=1e-9)
    assert result["covered_fraction"].min() == 1


@pytest.mark.parametrize("gravity", LAYERS)
def test_downward_continuation_reaches_the_field_at_sea_level(geoid, world, gravity):
    result = geoid(gravity, surface="geoid")
    truth = on(result, world.continued - world.quasigeoid)
    assert rms(result["separation_m"] - result["topographic_m"] - truth) < 0.01 * rms(truth)
    assert result.meta["quantity"] == "geoid"


def test_downward_continuation_undoes_the_heights_of_the_observations(db, geoid, world):
    """Gravity on the terrain must give the same continued geoid as gravity at sea level."""
    rough = geoid(surface="geoid")
    install(db, planet(720, 0 * HEIGHT))
    flat = geoid(surface="geoid")
    assert rms(rough["downward_continuation_m"]) > 0.01
    assert rms(rough.values - rough["topographic_m"] - flat.values) < 0.001


@pytest.mark.parametrize("gravity", LAYERS)
def test_ellipsoidal_correction_repairs_the_boundary_condition(db, geoid, gravity):
    """A small cap passes low degrees alike, so only the two errors of the condition are left.

    They come from the tilt of the normal against the radius, and from normal gravity's gradient
    (Heiskanen and Moritz 1967, eq. 2-121).
    """
    install(db, low := planet(4, 0 * HEIGHT))
    result = geoid(gravity, modification="none")

    potential, _, north, _ = low.disturbing
    phi, f, a = np.radians(LAT), GRS80.flattening, GRS80.semimajor_axis
    radius = GRS80.geocentric(LAT)[1]
    error = GRS80.eccentricity_squared * np.sin(phi) * np.cos(phi) * north
    if gravity == "free-air":
        error += 2 * potential * ((1 + f + 0.00344979 - 2 * f * np.sin(phi) ** 2) / a - 1 / radius)
    kernel = Formula(gravity == "disturbance").kernel
    passed = quad(lambda psi: kernel(psi) * np.sin(psi), 0, np.radians(1))[0]
    expected = on(result, radius / (2 * normal_gravity(LAT)) * passed * error)
    assert rms(result.values - on(result, low.quasigeoid)) < 0.2 * rms(expected)
    assert rms(result["ellipsoidal_m"] - expected) < 0.05 * rms(expected)


def test_topographic_correction_is_the_bias_of_a_shell(db, geoid):
    """Inside a shell the potential is level, while its continuation from outside goes as 1/r."""
    db.put(
        "dem", Grid(NODES, {"height_m": np.full(NODES.shape, 3000.0)}, {"quantity": "elevation"})
    )
    result = geoid(surface="geoid", density=2500)
    inner = 6371e3
    excess = quad(lambda r: r**2 * (1 / r - 1 / inner), inner, inner + 3000)[0]
    bias = 4 * np.pi * GRAVITATIONAL_CONSTANT * 2500 * excess / normal_gravity(-45)
    np.testing.assert_allclose(result["topographic_m"], bias, atol=1e-4)


def test_atmospheric_correction_restores_a_field_observed_under_air(db, geoid, world):
    """Air of the standard atmosphere's pressure above each point pulls on nothing below it."""

    def attraction(height):
        column = 101_325 * (1 - height / 44_331) ** 5.2559 / 9.78
        return 4 * np.pi * GRAVITATIONAL_CONSTANT * column

    vacuum = geoid()
    put_gravity(db, "under-air", world.gravity["free-air"] - attraction(HEIGHT))
    result = geoid("under-air", atmosphere=True)
    potential = np.vectorize(lambda height: quad(attraction, height, 44_331)[0])
    truth = vacuum.values - potential(on(result, HEIGHT)) / 9.8
    assert rms(result["atmospheric_m"]) > 0.005
    assert np.abs(result.values - truth).max() < 0.0015

    level = {"c": np.full((1, 1), 1200.0), "s": np.zeros((1, 1))}
    db.put("topography", Model(level, {"quantity": "topography"}))
    smooth = geoid("under-air", atmosphere=True, topography="topography")
    assert 0 < rms(smooth.values - result.values) < 0.001
    put_gravity(db, "corrected", world.gravity["free-air"], atmosphere="included")
    assert np.abs(geoid("corrected", atmosphere=True).values - truth).max() < 0.0015


def test_zero_degree_term_and_tide_system(geoid):
    plain, other = geoid(surface="geoid"), geoid(surface="geoid", w0="ihrs", tide_system="mean")
    assert plain["zero_degree_m"].mean() == pytest.approx(-0.937, abs=0.001)
    assert (other["zero_degree_m"] - plain["zero_degree_m"]).mean() == pytest.approx(0.76, abs=1e-3)
    assert (other.values - plain.values).mean() == pytest.approx(0.76 + 0.099 - 0.148, abs=1e-3)
    assert (other.meta["tide_system"], other.meta["w0"]) == ("mean", 62_636_853.4)


def test_remove_compute_restore_on_smooth_terrain(db, geoid):
    install(db, plateau := planet(720, 1000 + 100 * (LON - 180) + 60 * np.sin(9 * LAT)))
    result = geoid(method="rcr")
    assert rms(result["terrain_m"]) > 0.01
    assert rms(result.values - on(result, plateau.quasigeoid)) < 0.006


def test_model_fills_in_and_the_error_says_so(db, cli, geoid, world):
    whole = geoid()
    put_gravity(db, "half", np.where(LON > 180, np.nan, world.gravity["free-air"]))
    words = "geoid", "half", "--dem", "dem", "--model", "model", "--surface", "quasigeoid"
    assert "model fills in" in cli(*words, "--no-atmosphere", "--out", "whole").stderr
    result = db.load("whole")
    assert result.geometry == NODES
    assert result["covered_fraction"][50, [33, 60, 110]] == pytest.approx([1, 0.51, 0], abs=0.03)
    error, sigma = result.values - world.quasigeoid, result["sigma_m"]
    assert sigma[50, 110] > 10 * sigma[50, 33]
    assert sigma[50, 33] == pytest.approx(whole["sigma_m"].mean(), rel=0.1)
    assert 0.4 < rms(error / sigma) < 1.2
    assert result["survey_priority"][50, 110] > 100 * result["survey_priority"][50, 33]


@pytest.mark.parametrize("degree", [720, pytest.param(2000, marks=pytest.mark.accuracy)])
def test_errors_from_noisy_gappy_data_lie_within_two_sigma(db, geoid, degree):
    """Observations with noise and gaps are gridded, and the model errs as much as it states."""
    world = planet(degree)
    rng, inside, gap_sigma, dense_sigma = np.random.default_rng(5), [], [], []
    for _ in range(4):
        nodes = rng.choice(NODES.size, 3000, replace=False)
        gaps = np.zeros(NODES.shape, dtype=bool)
        for lat, lon in rng.uniform((-46, 178.5), (-44, 181.5), (4, 2)):
            gaps |= np.hypot(LAT - lat, 0.7 * (LON - lon)) < 0.3
        nodes = nodes[~gaps.flat[nodes]]
        observed = world.gravity["free-air"].flat[nodes] / MGAL + rng.normal(0, 2, nodes.size)
        columns = {"lat": LAT, "lon": LON, "height_m": HEIGHT}
        rows = pd.DataFrame({name: values.flat[nodes] for name, values in columns.items()})
        rows.assign(free_air_mgal=observed).to_csv(path := db.path.with_name("survey.csv"))
        survey = f"survey-{len(inside)}"
        db.import_observations(path, survey=survey, sigma=2, height_type="normal")
        noise = {k: rng.normal(size=(301, 301)) * world.model[f"sigma_{k}"] for k in "cs"}
        arrays = world.model.arrays | {k: world.model[k] + noise[k] for k in "cs"}
        db.put("model", Model(arrays, world.model.meta))
        options = geometry_options(NODES)
        db.grid(survey, dem="dem", model="model", via="none", out="gridded", **options)
        result = geoid("gridded", region="178.5/181.5/-46/-44")
        error = result.values - on(result, world.quasigeoid)
        inside.append(np.mean(np.abs(error) < 2 * result["sigma_m"]))
        over_gaps = on(result, gaps.astype(float)) > 0.5
        gap_sigma.append(result["sigma_m"][over_gaps].mean())
        dense_sigma.append(np.median(result["sigma_m"][~over_gaps]))
        assert over_gaps.flat[result["survey_priority"].argmax()]
    print(f"within two sigma: {np.mean(inside):.3f}", np.mean(gap_sigma), np.mean(dense_sigma))
    assert 0.90 <= np.mean(inside) <= 0.98
    assert np.mean(gap_sigma) > 1.5 * np.mean(dense_sigma)


def test_far_zone_is_reused_when_only_gravity_changes(db, geoid, world):
    first = geoid()
    put_gravity(db, "free-air", world.gravity["free-air"] + MGAL)
    assert (geoid().values - first.values).min() > 0.01
    runs = db.sql("SELECT status FROM operation_log WHERE operation LIKE '%far-zone' ORDER BY run")
    assert [run["status"] for run in runs] == ["ok", "reused"]


def test_geoid_and_quasigeoid_convert_into_each_other(db, cli, geoid):
    direct, quasigeoid = geoid(surface="geoid"), geoid(out="q")
    cli("surface", "convert", "q", "--to", "geoid", "--out", "n")
    np.testing.assert_allclose(db.load("n")["geoid_m"], direct.values, atol=1e-9)
    db.put("bare", Grid(direct.geometry, {"geoid_m": direct.values}, {"quantity": "geoid"}))
    words = "surface", "convert", "bare", "--to", "quasigeoid", "--out", "back"
    assert "--gravity" in cli.fails(*words)
    for gravity in LAYERS:
        cli(*words, "--gravity", gravity, "--dem", "dem")
        assert np.abs(db.load("back")["height_anomaly_m"] - quasigeoid.values).max() < 0.001


def test_report_is_self_contained_and_keeps_text_as_text(db, cli, geoid):
    result = geoid(region="179.8/180.2/-45.2/-44.8")
    rows = result.to_dataframe()[["lat", "lon", "height_anomaly_m"]][::9]
    rows["height_anomaly_m"] += np.resize([0.02, -0.02], len(rows))
    rows.to_csv(control := db.path.with_name("gnss.csv"), index=False)
    db.import_control(control, surface="quasigeoid", name="gnss")
    deviation = db.validate("result", control="gnss").load().meta["summary"]["std_m"]
    cli("report", "result", path := db.path.with_name("r.html"), "--title", "<b>2025</b>")
    page = path.read_text(encoding="utf-8")
    assert "&lt;b&gt;2025" in page and "<b>2025" not in page
    assert page.count("src=") == page.count('src="data:image/png') >= 6
    for text in (f"{deviation * 100:.1f} cm", "Downward continuation", db.info("model").hash[:12]):
        assert text in page
    assert ".html" in cli.fails("report", "result", db.path)


def test_budget_searches_and_takes_a_model_without_errors(db, cli, world):
    db.put("model", world.model)
    db.put("bare", Model({k: world.model[k] for k in "cs"}, world.model.meta))
    result = cli("budget", "--model", "bare", "--max-cap", "0.8", "--signal", "kaula")
    assert "no error estimates" in result.stderr
    search = db.load("budget")
    best = search.meta["summary"]["smallest"]
    assert (best["cap_deg"], best["degree"]) == (0.8, 300)
    assert best["total_mm"] == search["total_mm"].min()
    degrees, summary = db.load("budget.degrees"), search.meta["summary"]["error_budget"]
    assert np.linalg.norm(degrees["model_mm"]) == pytest.approx(summary["model_mm"], abs=1e-3)
    for name in ("budget", "budget.kernel", "budget.degrees"):
        cli("plot", name, figure := db.path.with_name("figure.svg"))
        assert "legend" in figure.read_text()
    borrowed = cli("budget", "--model", "bare", "--model-errors", "model", "--max-cap", "0.2")
    assert "no error estimates" not in borrowed.stderr


MISTAKES = [
    (["free-air", "--region", "176/179/-45/-44"], "west from 176° to 176.975°"),
    (["free-air", "--region", "10/11/5/6"], "none of"),
    (["free-air", "--degree", "400"], "ends at degree 300"),
    (["free-air", "--w0", "62636"], "ihrs"),
    (["free-air", "--from-degree-zero"], "Hotine"),
    (["free-air", "--taper-from", "50"], "--modification wg"),
    (["free-air", "--dem", "holed"], "unknown values where 1 are"),
    (["free-air", "--dem", "disturbance"], "elevation is needed"),
    (["dem"], "holds elevation"),
    (["absolute"], "no anomaly reaches"),
]


def test_bad_input_is_named(db, cli, geoid):
    holed = np.where((LAT[50, 0] == LAT) & (LON[0, 60] == LON), np.nan, HEIGHT)
    db.put("holed", Grid(NODES, {"height_m": holed}, {"quantity": "elevation"}))
    put_gravity(db, "absolute", np.full(NODES.shape, 9.8))
    common = "--dem", "dem", "--model", "model", "--surface", "geoid", "--out", "x"
    for words, message in MISTAKES:
        assert message in cli.fails("geoid", *common, *words)
