"""Mistakes whose results would look right: each is refused, or warned of."""

import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from gravdb import Grid
from gravdb.cli import main
from gravdb.products import LAYER_OF_QUANTITY
from tests.synthetic import survey, take_in, two_surveys_gridded

NODES = GridGeometry(44, 9, 0.5, 0.5, 7, 7)


@pytest.fixture
def surfaces(db):
    for name, quantity, value in (("n", "geoid", 40.0), ("zeta", "height-anomaly", 40.3)):
        layers = {LAYER_OF_QUANTITY[quantity]: value, "sigma_m": 0.01}
        layers = {key: np.full(NODES.shape, each) for key, each in layers.items()}
        db.put(name, Grid(NODES, layers, {"quantity": quantity, "tide_system": "zero"}))


@pytest.fixture
def table(tmp_path):
    def write(**columns):
        survey(1, 12)[["lat", "lon"]].assign(**columns).to_csv(tmp_path / "t.csv", index=False)
        return tmp_path / "t.csv"

    return write


def test_reusing_a_name_says_what_is_lost(cli, surfaces):
    assert "n@1 as fixed" in cli("raster", "scale", "n", "--offset", 1, "--out", "n").stderr
    assert not cli("raster", "scale", "n@1", "--offset", 2, "--out", "n").stderr
    assert "The former is n@3" in cli("raster", "scale", "zeta", "--factor", 1, "--out", "n").stderr


def test_a_stale_product_is_published_with_a_warning(db, cli, tmp_path):
    two_surveys_gridded(db)
    assert not cli("export", "gravity", tmp_path / "g.csv").stderr
    db.exclude(where="observation_id = 1", reason="a blunder")
    assert "out of date" in cli("export", "gravity", tmp_path / "g.csv").stderr
    assert not cli("export", "gravity@1", tmp_path / "g.csv").stderr
    cli("report", "gravity", page := tmp_path / "g.html")
    assert "a blunder" in page.read_text()
    assert "gravity.tension" in cli.fails("rerun", "gravity", "--set", "tension=1")


def test_edits_are_checked(db, cli):
    take_in(db, "s", survey(1, 5))
    edit = "edit", "--where", "observation_id = 2", "--reason", "r", "--set"
    assert "outside -1200 to 1200" in cli.fails(*edit, "free_air_mgal=36900")
    assert len(db.history(observation=2)) == 1
    assert "gravity_mgal is empty" in cli.fails(*edit, "gravity_mgal=gravity_mgal - 2")
    assert "delivered as anomalies" in cli(*edit, "height_m=100").stderr
    assert not cli(*edit, "height_m=0", "--set", "free_air_mgal=3").stderr


def test_heights_needs_heights_on_the_grid(cli, surfaces, table):
    options = "--geoid", "zeta", "--out", "h", "--height-type"
    assert "--column height=" in cli.fails("heights", table(gps=9.0), *options, "ellipsoidal")
    lon = [10, 10, -10] + [10] * 9
    assert "point 3, at" in cli.fails("heights", table(h=9.0, lon=lon), *options, "ellipsoidal")
    named = table(orthometric_height=9.0)
    assert "despite its name" in cli("heights", named, *options, "normal").stderr


def test_control_points_keep_their_unit_sign_and_surface(db, cli, surfaces, table):
    options = "--name", "c", "--surface", "geoid"
    cli("import", "control", table(N=100.0, sigma=0.1), *options, "--height-unit", "ft")
    np.testing.assert_allclose(db.load("c").rows[["geoid_m", "sigma_m"]], [[30.48, 0.03048]] * 12)
    cli("import", "control", table(h=100.0, H=140.0), *options)
    assert "not swapped" in cli("validate", "n", "--control", "c").stderr
    words = "validate", "zeta", "--control", "c", "--layer", "height_anomaly_m"
    assert "surface convert" in cli.fails(*words)
    db.put("g", Grid(NODES, {"free_air_mgal": np.ones(NODES.shape)}, {"quantity": "free-air"}))
    words = "validate", "g", "--control", "c", "--layer", "free_air_mgal"
    assert cli.fails(*words).rstrip().endswith("holds free_air_mgal.")


@pytest.mark.parametrize("suffix", [".isg", ".nc", ".tif"])
def test_a_quasigeoid_imported_as_a_geoid_warns(cli, surfaces, tmp_path, suffix):
    cli("export", "zeta", path := tmp_path / f"zeta{suffix}")
    words = "import", "grid", path, "--name", "back", "--quantity"
    assert "geoid was recorded" in cli(*words, "geoid").stderr
    assert "was recorded" not in cli(*words, "height-anomaly").stderr


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_a_grid_keeps_its_frame_through_a_file(db, cli, tmp_path, suffix):
    frame = {"tide_system": "free", "ellipsoid": "WGS84", "atmosphere": "included"}
    layers = {"free_air_mgal": np.ones(NODES.shape)}
    db.put("g", Grid(NODES, layers, {"quantity": "free-air", **frame}))
    cli("export", "g", path := tmp_path / f"g{suffix}")
    words = "import", "grid", path, "--name", "back", "--quantity", "free-air"
    cli(*words)
    assert frame.items() <= db.info("back").meta.items()
    assert "states ellipsoid WGS84" in cli(*words, "--ellipsoid", "GRS80").stderr
    assert db.info("back").meta["ellipsoid"] == "GRS80"


def test_two_surfaces_are_not_mixed_up(db, cli, surfaces, table):
    assert "share no quantity" in cli.fails("diff", "n", "zeta")
    db.put("mean", Grid(NODES, db.load("n").layers, {"quantity": "geoid", "tide_system": "mean"}))
    assert "zero and mean" in cli("diff", "n", "mean").stderr
    cli("raster", "subtract", "n", "zeta", "--out", "d")
    assert "holds difference" in cli.fails("heights", table(h=1.0), "--geoid", "d", "--out", "h")
    cli("raster", "subtract", "n", "n", "--out", "d")
    assert db.raster_add("d", "n", out="sum").load()["geoid_m"][0, 0] == 40


def test_a_cut_hybrid_is_exported_as_a_hybrid(db, cli, surfaces, table, tmp_path):
    db.import_control(table(N=40 + 0.01 * np.sin(np.arange(12))), surface="geoid", name="c")
    db.hybrid("n", control="c", out="h")
    db.raster_cut("h", region="10/11/45/46", out="part")
    cli("export", "part", path := tmp_path / "h.isg")
    assert "model type     : hybrid" in path.read_text()


def test_gravdbs_own_columns_import_again(db, cli, table, tmp_path):
    take_in(db, "s", rows := survey(1, 5))
    cli("export", "s", path := tmp_path / "out.csv")
    cli("import", "observations", path, "--survey", "again")
    np.testing.assert_allclose(db.load("again")["free_air_mgal"], rows["free_air_mgal"])
    cli("import", "observations", table(height_m=0, gravity_anomaly_mgal=7), "--survey", "model")
    assert pd.unique(db.load("model")["free_air_mgal"]) == [7]
    assert "for grids" in cli.fails("export", "s", path, "--layer", "lat")
    assert "for a product" in cli.fails("lineage", "s", "--prov")


def test_options_are_forgiving_or_say_their_unit(db, cli, capsys):
    two_surveys_gridded(db)
    assert main(["status", "--db", str(db.path)]) == 0
    assert "0 of 3 products" in capsys.readouterr().out
    assert "needs a value" in cli.fails("status", "--threads")
    assert "500 kg/m³" in cli.fails("reduce", "all", "--density", 2.67, "--out", "r")
    assert cli.json("recipe", "gravity")[-1]["operation"] == "grid"


def test_a_grid_of_bare_positions_is_refused(cli, table):
    words = "import", "grid", table(), "--name", "g", "--quantity", "geoid"
    assert "no column of values" in cli.fails(*words)
