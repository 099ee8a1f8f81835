"""`terrain`, `composite`, and the terrain in `reduce` and `grid`."""

import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from engine.sampling import sample
from gravdb.operations.terrain import ground, windows
from gravdb.operations.terrain import terrain as implementation
from gravdb.products import Grid, Model, Points
from tests.engine.terrain.prisms import mountains
from tests.in_memory import normal_earth
from tests.synthetic import put_model

pytestmark = pytest.mark.usefixtures("kept_open")

GRID = GridGeometry(45, 9, 0.005, 0.005, 201, 201)
HEIGHTS = mountains(201, 600)
ROCK, WATER = 0.111969, 0.043194
"""mGal per metre of a plate."""


def put_dem(db, heights, name="dem", grid=GRID, quantity="elevation"):
    db.put(name, Grid(grid, {"height_m": heights + np.zeros(grid.shape)}, {"quantity": quantity}))


def put_stations(db, lat=(45.5,), lon=(9.5,), **columns):
    columns.setdefault("height_m", sample(GRID, HEIGHTS, lat, lon))
    rows = pd.DataFrame({"lat": lat, "lon": lon, **columns})
    db.put("stations", Points(rows, {"height_type": "normal"}))


def import_anomalies(cli, path, rows, *options):
    pd.DataFrame(rows).to_csv(path, index=False)
    frame = "--quantity", "free-air", "--height-type", "normal", "--sigma", "0.1"
    cli("import", "observations", path, "--survey", "s", *frame, *options)


@pytest.fixture
def terrain(cli, db):
    def terrain(effect, *options, dem="dem", radius=20):
        place = () if "--region" in options else ("--points", "stations")
        cli(
            "terrain",
            dem,
            *place,
            "--effect",
            effect,
            "--radius-km",
            radius,
            *options,
            "--out",
            "t",
        )
        return db.load("t")

    return terrain


def test_the_correction_is_what_the_topography_lacks_against_a_plate(db, terrain):
    put_dem(db, HEIGHTS)
    put_stations(db)
    put_dem(db, db.load("stations")["height_m"][0], "plate")
    flat, real = (
        terrain("topographic", dem=x)["gravity_disturbance_mgal"] for x in ("plate", "dem")
    )
    assert flat - real > 0.5
    assert terrain("correction")["terrain_correction_mgal"] == pytest.approx(flat - real, abs=0.02)


def test_the_plumb_line_leans_towards_a_mountain(db, terrain):
    lat, lon = GRID.mesh()
    put_dem(db, 1000 * np.exp(-((lat - 45.55) ** 2 + (lon - 9.55) ** 2) / 0.02**2))
    put_stations(db, height_m=0.0)
    result = terrain("topographic")
    assert result["xi_arcsec"] < -0.1 and result["eta_arcsec"] < -0.1
    assert result["height_anomaly_m"] > 0.01


def test_the_sea_for_a_ship_and_on_its_floor(db, terrain):
    put_dem(db, -100.0)
    put_stations(
        db,
        [45.5] * 2,
        [9.5] * 2,
        height_m=np.nan,
        water_depth_m=100.0,
        platform=["marine", "sea-bottom"],
    )
    deficit = 100 * (ROCK - WATER)
    assert terrain("topographic")["gravity_disturbance_mgal"] == pytest.approx(
        [-deficit, deficit], abs=0.04
    )
    assert terrain("correction")["terrain_correction_mgal"] == pytest.approx(0, abs=1e-6)


def test_rtm_under_its_reference_is_continued_harmonically(db, terrain):
    put_dem(db, 500.0)
    put_dem(db, 600.0, "reference")
    db.put(
        "coefficients",
        Model({"c": np.array([[600.0]]), "s": np.zeros((1, 1))}, {"quantity": "topography"}),
    )
    put_stations(db, height_m=500.0, free_air_mgal=0.0)
    for reference in ("reference", "coefficients"):
        result = terrain("rtm", "--reference", reference)
        assert result["rtm_reduced_mgal"] == pytest.approx(100 * ROCK, abs=0.06)
    direct = terrain("rtm", "--reference", "reference", "--no-harmonic-correction")
    assert direct["gravity_disturbance_mgal"] == pytest.approx(100 * ROCK, abs=0.06)
    assert terrain("rtm")["gravity_disturbance_mgal"] == pytest.approx(0, abs=1e-6)


def test_roots_and_ice_are_discs_in_closed_form(db, terrain):
    def disc(top, bottom):
        return bottom - top + np.hypot(20e3, top) - np.hypot(20e3, bottom)

    put_dem(db, 600.0)
    put_dem(db, 400.0, "bed")
    put_stations(db, height_m=600.0)
    roots = -600 / 2670 * disc(30_600, 30_600 + 2670)
    expected = ROCK * (disc(0, 600) + roots)
    assert terrain("isostatic")["gravity_disturbance_mgal"] == pytest.approx(expected, abs=0.15)
    expected = ROCK * (-1753 * disc(0, 200) + 600 * disc(30_600 - 200 * 1753 / 600, 30_600)) / 2670
    ice = terrain("ice", "--bedrock", "bed")
    assert ice["gravity_disturbance_mgal"] == pytest.approx(expected, abs=0.05)


def test_a_density_grid_scales_the_effect(db, terrain):
    put_dem(db, HEIGHTS)
    put_dem(db, 1335.0, "rock", quantity="density")
    put_stations(db)
    half = terrain("correction", "--density-grid", "rock")["terrain_correction_mgal"]
    assert 2 * half == pytest.approx(terrain("correction")["terrain_correction_mgal"])


def test_a_coarse_dem_completes_a_fine_one_that_stops_short(cli, db, terrain):
    put_dem(db, HEIGHTS)
    put_dem(db, HEIGHTS[80:121, 80:121], "fine", GRID.subgrid(80, 80, 41, 41))
    blocks = HEIGHTS.reshape(67, 3, 67, 3).mean(axis=(1, 3))
    put_dem(db, blocks, "coarse", GridGeometry(45.005, 9.005, 0.015, 0.015, 67, 67))
    put_stations(db)
    whole, both = (
        terrain("topographic"),
        terrain("topographic", "--coarse-dem", "coarse", dem="fine"),
    )
    assert both["covered_fraction"] == pytest.approx(1, abs=0.005)
    assert both["gravity_disturbance_mgal"] == pytest.approx(
        whole["gravity_disturbance_mgal"], abs=0.02
    )
    command = (
        "terrain",
        "fine",
        "--points",
        "stations",
        "--effect",
        "rtm",
        "--radius-km",
        20,
        "--out",
        "t",
    )
    assert "stops short" in cli(*command).stderr
    assert db.load("t")["covered_fraction"] == pytest.approx(
        22.78 * 16.02 / (400 * np.pi), rel=0.005
    )
    put_stations(db, [45.8])
    assert "lacks the north" in cli.fails(*command)


def test_voids_are_refused_until_filled(cli, db, terrain):
    put_dem(
        db, np.where(np.hypot(*(x - x.mean() - 0.05 for x in GRID.mesh())) < 0.011, np.nan, 300)
    )
    put_stations(db, height_m=300.0)
    command = "terrain", "dem", "--points", "stations", "--effect", "correction", "--out", "t"
    assert "within 9.54/9.56/45.54/45.56" in cli.fails(*command, "--radius-km", 20)
    assert terrain("correction", "--fill-voids", "nearest")[
        "terrain_correction_mgal"
    ] == pytest.approx(0, abs=1e-9)
    assert terrain("correction", "--fill-voids", "zero")["terrain_correction_mgal"] > 0.005


def test_only_moved_stations_are_computed_again(db, terrain, monkeypatch):
    put_dem(db, HEIGHTS)
    put_stations(db, [45.3, 45.5, 45.7], [9.4, 9.5, 9.6])
    terrain("rtm")
    counts, compute = [], implementation.terrain_effect
    monkeypatch.setattr(
        implementation, "terrain_effect", lambda *x: counts.append(x[1].lat.size) or compute(*x)
    )
    put_stations(db, [45.7, 45.52, 45.3], [9.6, 9.5, 9.4])
    partial, full = terrain("rtm"), terrain("rtm", "--crust-km", 31)
    assert counts == [1, 3]
    pd.testing.assert_frame_equal(partial.rows, full.rows, check_exact=True)


@pytest.mark.parametrize("effect", ["correction", "rtm"])
def test_a_large_window_is_summed_in_parts(db, terrain, monkeypatch, effect):
    put_dem(db, HEIGHTS[30:171, 30:171] - 900, "fine", GRID.subgrid(30, 30, 141, 141))
    blocks = HEIGHTS.reshape(67, 3, 67, 3).mean(axis=(1, 3))
    put_dem(db, blocks - 900, "coarse", GridGeometry(45.005, 9.005, 0.015, 0.015, 67, 67))
    put_stations(db, [45.1, 45.448, 45.5, 45.7], [9.4, 9.449, 9.52, 9.6], height_m=np.nan)
    monkeypatch.setattr(windows, "_TILE_CELLS", 30)
    options = effect, "--coarse-dem", "coarse", "--tolerance-mgal", 0.003
    whole, sizes, compute = terrain(*options, dem="fine", radius=30), [], implementation._tile

    def counted(reliefs, *more):
        sizes.extend(each.geometry.size for each in reliefs)
        return compute(reliefs, *more)

    monkeypatch.setattr(windows, "_PART_SIDE", 50)
    monkeypatch.setattr(implementation, "_tile", counted)
    parts = terrain(*options, "--crust-km", 31, dem="fine", radius=30)
    assert max(sizes) < 141**2 / 3
    pd.testing.assert_frame_equal(parts.rows, whole.rows, rtol=0, atol=0.002)


def test_small_tiles_with_a_shared_distant_field_give_the_masses_of_one_tile(db, monkeypatch):
    """The last two places are too high for the shared field, and beyond the masses."""
    put_dem(db, HEIGHTS)
    heights = [np.nan, 0.0, 6e3, 20e3, 100.0]
    put_stations(db, [45.1, 45.9, 45.11, 45.1, 44.5], [9.1, 9.8, 9.12, 9.1, 9.2], height_m=heights)

    def effect(**dem):
        db.masses_blocks(region="9/10/45/46", degree=100, out="masses", **dem)
        return db.masses_effect("masses", points="stations", level="free", out="e", **dem).load()

    whole = effect(dem="dem")
    monkeypatch.setattr(ground, "_TILE_CELLS", 1)
    tiled = effect(dem="dem", fill_voids="zero")
    assert not np.array_equal(tiled["masses_m2_s2"], whole["masses_m2_s2"])
    assert tiled["masses_m2_s2"] == pytest.approx(whole["masses_m2_s2"], abs=0.005)
    assert tiled["masses_mgal"] == pytest.approx(whole["masses_mgal"], abs=0.03)


def test_composite_on_a_grid_is_the_model_plus_rtm(cli, db, terrain):
    put_dem(db, HEIGHTS)
    put_model(db)
    grid = "--region", "9.4/9.6/45.4/45.6", "--spacing", "0.1"
    cli("composite", "model", "--dem", "dem", *grid, "--radius-km", 20, "--out", "both")
    cli("synth", "model", "--dem", "dem", *grid, "--functional", "height-anomaly", "--out", "zeta")
    rtm = terrain("rtm", *grid, "--degree", 200)["height_anomaly_m"]
    assert np.abs(rtm).max() > 0.05
    assert db.load("both").values == pytest.approx(db.load("zeta").values + rtm)


def test_complete_bouguer_gridding_recovers_the_pull_of_the_topography(cli, db, terrain, tmp_path):
    def beyond_the_radius(height):
        return ROCK * (np.hypot(20e3, height) - 20e3)

    put_dem(db, HEIGHTS)
    lat, lon = np.random.default_rng(2).uniform(0.3, 0.7, (2, 150)) + np.array([[45], [9]])
    put_stations(db, lat, lon)
    pull = terrain("topographic")
    rows = pull.rows[["lat", "lon", "height_m"]].assign(
        free_air_mgal=pull["gravity_disturbance_mgal"] + beyond_the_radius(pull["height_m"])
    )
    import_anomalies(cli, tmp_path / "s.csv", rows)
    cli("reduce", "all", "--dem", "dem", "--terrain-radius-km", 20, "--out", "reduced")
    reduced = db.load("reduced")
    planar_less_cap = reduced["complete_bouguer_mgal"] - reduced["spherical_bouguer_mgal"]
    assert np.all((planar_less_cap > 0) & (planar_less_cap < 1.6))
    grid = "--region", "9.4/9.6/45.4/45.6", "--spacing", "0.005"
    truth, errors = terrain("topographic", *grid).values, {}
    truth = truth + beyond_the_radius(HEIGHTS[80:121, 80:121])
    for via in ("bouguer", "complete-bouguer"):
        cli("grid", "all", *grid, "--dem", "dem", "--via", via, "--out", "g")
        errors[via] = np.std(db.load("g").values - truth)
    assert errors["complete-bouguer"] < errors["bouguer"] / 2


@pytest.mark.accuracy
def test_rtm_improves_egm2008_at_new_mexicos_deflections(cli, db, data, egm2008_file):
    folder = data / "new-mexico"
    cli("import", "model", egm2008_file, "--name", "egm")
    cli(
        "import",
        "grid",
        folder / "nmdtm",
        "--format",
        "gravsoft",
        "--quantity",
        "elevation",
        "--name",
        "dem",
    )
    _, lat, lon, height, xi, eta = np.loadtxt(folder / "nmdfv").T
    put_stations(db, lat, lon, height_m=height)
    cli("composite", "egm", "--dem", "dem", "--points", "stations", "--radius-km", 50, "--out", "c")
    alone, both = (
        np.sqrt(np.mean([(x["xi_arcsec"] - xi) ** 2, (x["eta_arcsec"] - eta) ** 2], axis=1))
        for x in (db.load("c.model"), db.load("c"))
    )
    assert np.all(both < alone)


@pytest.mark.parametrize("shift", [0, 0.0003])
def test_a_plateau_has_no_seam_where_the_fine_dem_ends(db, terrain, shift):
    """The fine DEM ends inside coarse cells. With a shift, the two lattices share no edge."""
    put_dem(db, 1000.0, "fine", GridGeometry(45.4005 + shift, 9.4005 + shift, 0.001, 0.001, 99, 99))
    put_dem(db, 1000.0, "coarse", GridGeometry(44.99, 8.99, 0.04, 0.04, 26, 26))
    across = np.linspace(-0.1, 0.1, 81)
    put_stations(db, 45.45 + across, 9.45 + across[::-1] / 1.3, height_m=1000.0)
    alone = terrain("topographic", dem="coarse")["gravity_disturbance_mgal"]
    for zone in ("flat", "smooth"):
        both = terrain("topographic", "--coarse-dem", "coarse", "--inner-zone", zone, dem="fine")
        misfit = both["gravity_disturbance_mgal"] - alone
        # Off the fine DEM, only flat cells on matching lattices are exact: see docs/terrain.md.
        exact = (np.abs(across) < 0.051) | (zone == "flat" and not shift)
        np.testing.assert_allclose(misfit[exact], 0, atol=0.05)


def test_composite_adds_the_pull_of_a_block_to_that_of_the_model(db):
    """One cell of 100 m stands 10 km north of the station, and so acts as a point mass."""
    heights = np.zeros(GRID.shape)
    heights[118, 100] = 100.0
    put_dem(db, heights)
    put_dem(db, 0.0, "level")
    put_stations(db, height_m=0.0)
    options = {"dem": "dem", "points": "stations", "reference": "level", "radius_km": 20}
    results = []
    for extra_mass in (0, 1e-6):
        db.put("model", normal_earth(extra_mass, degree=30))
        results.append(db.composite("model", tolerance_mgal=1e-6, out="c", **options).load())
    block, both = results
    north, east = 111_141.5, 78_033.0  # Metres in a degree at the block, on GRS80.
    gm = 6.6743e-11 * 2670 * 100 * (0.005 * north) * (0.005 * east)
    distance, gamma = 0.09 * north, 9.80665
    assert block["height_anomaly_m"] == pytest.approx(gm / distance / gamma, rel=0.01)
    assert block["xi_arcsec"] == pytest.approx(-206_265 * gm / distance**2 / gamma, rel=0.01)
    assert both["height_anomaly_m"] - block["height_anomaly_m"] == pytest.approx(6.3835, abs=1e-3)
