import numpy as np
import pytest
from scipy.special import j1

from engine.filtering.smoothing import gaussian, moving_average
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.sampling import resample, sample, sample_bicubic
from gravdb import Grid
from tests.synthetic import COARSE_NODES, survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

NODES = GridGeometry(9, 178, 0.1, 0.1, 41, 41)
LAT, LON = NODES.mesh()


def test_sampling_is_exact_for_a_plane_and_unknown_outside():
    for at in (sample, sample_bicubic):
        found = at(NODES, LAT + 2 * LON, [10.33, 9.02, 8.9], [-179.44, 181.97, 180])
        np.testing.assert_allclose(found, [10.33 + 2 * 180.56, 9.02 + 2 * 181.97, np.nan])
    coarse = GridGeometry(10.4, 179.4, 0.4, 0.4, 3, 3)
    np.testing.assert_allclose(resample(NODES, np.cos(10 * np.pi * LAT), coarse), 0, atol=1e-12)


def test_bicubic_sampling_is_exact_for_a_quadratic(db):
    take_in(db, "s", survey(1, 20, 179, 180).assign(lat=lambda rows: rows["lat"] - 35))
    db.put("bowl", Grid(NODES, {"height_m": LAT**2 * (LON - 180) ** 2}))
    rows = db.raster_sample("bowl", points="s", interpolation="bicubic", out="at").load()
    np.testing.assert_allclose(rows["grid_height_m"], rows["lat"] ** 2 * (rows["lon"] - 180) ** 2)
    finer = {"region": "179/181/10/12", "spacing": 0.04, "interpolation": "bicubic"}
    lat, lon = (grid := db.raster_resample("bowl", out="f", **finer).load()).geometry.mesh()
    np.testing.assert_allclose(grid.values, lat**2 * (lon - 180) ** 2, atol=1e-7)


def test_filters_damp_a_wave_by_their_transfer_functions():
    nodes = GridGeometry(59.8, 0, 0.004, 0.008, 101, 501)
    wave, number = np.cos(2 * np.pi * nodes.mesh()[1]), 2 * np.pi / (METRES_PER_DEGREE / 2)
    damping = np.exp(-0.5 * (number * 5e3) ** 2)
    assert gaussian(nodes, wave, 5e3)[50, 250] == pytest.approx(damping, rel=1e-3)
    damping = 2 * j1(number * 15e3) / (number * 15e3)
    assert moving_average(nodes, wave, 15e3)[50, 250] == pytest.approx(damping, rel=3e-3)


@pytest.mark.parametrize("width", ["sigma_km", "radius_km"])
def test_smoothing_a_global_grid_leaves_no_seam(db, width):
    nodes = GridGeometry(-20, 0, 2, 2, 21, 180)
    db.put("wave", Grid(nodes, {"height_m": np.sin(np.radians(4 * nodes.mesh()[1]))}))
    smooth = db.raster_smooth("wave", out="smooth", **{width: 900}).load().values
    np.testing.assert_allclose(smooth, np.roll(smooth, 45, axis=1), atol=1e-9)


def test_grid_tools_keep_a_plane_and_check_units(cli, db):
    db.put("plane", Grid(NODES, {"height_m": LAT + LON}))
    db.put("gravity", Grid(NODES, {"free_air_mgal": LAT}))
    cli("raster", "smooth", "plane", "--sigma-km", 10, "--out", "smooth")
    cli("raster", "subtract", "plane", "smooth", "--out", "rest")
    cut = db.raster_cut("rest", region="179/-179/10/12", out="cut").load()
    np.testing.assert_allclose(cut.values, np.zeros((21, 21)), atol=1e-9)
    coarse = db.raster_resample("plane", region="179/181/10/12", spacing=0.5, out="coarse").load()
    blocks = db.raster_block("plane", rows=4, columns=5, out="blocks").load()
    for grid in (coarse, blocks):
        np.testing.assert_allclose(grid.values, sum(grid.geometry.mesh()))
    assert blocks.values.shape == (10, 8)
    db.raster_add("plane", "plane", out="twice")
    back = db.raster_scale("twice", factor=0.5, offset=1, out="back").load()
    np.testing.assert_allclose(back.values, LAT + LON + 1)
    whole = {"region": str(NODES.region), "spacing": 0.1, "fill": "plane"}
    merged = db.raster_resample("cut", out="merged", **whole).load().values
    assert merged[0, 0] == pytest.approx(187) and merged[20, 20] == pytest.approx(0, abs=1e-9)
    assert "is in mGal" in cli.fails("raster", "add", "plane", "gravity", "--out", "x")
    assert "different nodes" in cli.fails("raster", "add", "plane", "coarse", "--out", "x")
    assert "only 41 rows" in cli.fails("raster", "block", "plane", "--rows", 50, "--out", "x")


def test_spread(db, cli):
    for name, value, system in [("a", 1.0, "zero"), ("b", 1.2, "zero"), ("c", 1.1, "mean")]:
        meta = {"quantity": "geoid", "tide_system": system}
        db.put(name, Grid(NODES, {"geoid_m": np.full(NODES.shape, value)}, meta))
    cli("raster", "spread", "a", "b", "--out", "spread")
    np.testing.assert_allclose(db.load("spread")["spread_m"], 0.2 / 2**0.5)
    assert "tide system" in cli.fails("raster", "spread", "a", "c", "--out", "spread")


def test_two_surfaces_are_not_mixed_up(db, cli, surfaces, marks):
    assert "share no quantity" in cli.fails("diff", "n", "zeta")
    db.put(
        "mean",
        Grid(COARSE_NODES, db.load("n").layers, {"quantity": "geoid", "tide_system": "mean"}),
    )
    assert "zero and mean" in cli("diff", "n", "mean").stderr
    cli("raster", "subtract", "n", "zeta", "--out", "d")
    assert "holds difference" in cli.fails("heights", marks(h=1.0), "--geoid", "d", "--out", "h")
    cli("raster", "subtract", "n", "n", "--out", "d")
    assert db.raster_add("d", "n", out="sum").load()["geoid_m"][0, 0] == 40
