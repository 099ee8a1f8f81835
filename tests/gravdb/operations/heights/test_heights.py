"""`heights`: from GNSS heights to heights above sea level, and back."""

import numpy as np
import pyproj
import pytest

from tests.gravdb.operations.heights.country import places, surface

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.mark.parametrize("suffix", [".tif", ".gtx"])
def test_proj_gives_the_same_heights_from_the_exported_file(db, cli, table, suffix):
    lat, lon = places(50)
    path = table("gnss", lat=lat, lon=lon, ellipsoidal_height_m=lat + lon)
    cli("heights", path, "--geoid", "quasigeoid", "--out", "levelled")
    cli("export", "quasigeoid", exported := path.with_suffix(suffix))
    proj = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={exported} +multiplier=-1")
    result = db.load("levelled")
    np.testing.assert_allclose(
        result["height_m"], proj.transform(lon, lat, lat + lon)[2], atol=1e-5
    )
    assert result.meta["height_type"] == "normal"


def test_heights_go_back_and_are_never_guessed(db, cli, table):
    words = "heights", table("bench", lat=[58], lon=[24], height=[7.0]), "--geoid", "quasigeoid"
    cli(*words, "--height-type", "normal", "--out", "back")
    assert db.load("back")["ellipsoidal_height_m"][0] == pytest.approx(7 + surface(58, 24))
    assert "--height-type ellipsoidal" in cli.fails(*words, "--out", "x")
    assert "normal heights" in cli.fails(*words, "--height-type", "orthometric", "--out", "x")
    outside = table("far", lat=[61], lon=[24], ellipsoidal_height=[7.0])
    assert "latitude 61" in cli.fails("heights", outside, "--geoid", "quasigeoid", "--out", "x")


def test_heights_needs_heights_on_the_grid(cli, surfaces, marks):
    options = "--geoid", "zeta", "--out", "h", "--height-type"
    assert "--column height=" in cli.fails("heights", marks(gps=9.0), *options, "ellipsoidal")
    lon = [10, 10, -10] + [10] * 9
    assert "point 3, at" in cli.fails("heights", marks(h=9.0, lon=lon), *options, "ellipsoidal")
    named = marks(orthometric_height=9.0)
    assert "despite its name" in cli("heights", named, *options, "normal").stderr
