"""An import keeps what a file says that it holds, and warns of a contradiction."""

import numpy as np
import pandas as pd
import pytest

from gravdb import Grid
from tests.synthetic import COARSE_NODES, survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.mark.parametrize("suffix", [".isg", ".nc", ".tif"])
def test_a_quasigeoid_imported_as_a_geoid_warns(cli, surfaces, tmp_path, suffix):
    cli("export", "zeta", path := tmp_path / f"zeta{suffix}")
    words = "import", "grid", path, "--name", "back", "--quantity"
    assert "--override-quantity" in cli.fails(*words, "elevation")
    assert "geoid was recorded" in cli(*words, "geoid").stderr
    assert "was recorded" not in cli(*words, "height-anomaly").stderr


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_a_grid_keeps_its_frame_through_a_file(db, cli, tmp_path, suffix):
    frame = {"tide_system": "free", "ellipsoid": "WGS84", "atmosphere": "included"}
    layers = {"free_air_mgal": np.ones(COARSE_NODES.shape)}
    db.put("g", Grid(COARSE_NODES, layers, {"quantity": "free-air", **frame}))
    cli("export", "g", path := tmp_path / f"g{suffix}")
    words = "import", "grid", path, "--name", "back", "--quantity", "free-air"
    cli(*words)
    assert frame.items() <= db.info("back").meta.items()
    assert "states ellipsoid WGS84" in cli(*words, "--ellipsoid", "GRS80").stderr
    assert db.info("back").meta["ellipsoid"] == "GRS80"


def test_gravdbs_own_columns_import_again(db, cli, marks, tmp_path):
    take_in(db, "s", rows := survey(1, 5))
    cli("export", "s", path := tmp_path / "out.csv")
    cli("import", "observations", path, "--survey", "again")
    np.testing.assert_allclose(db.load("again")["free_air_mgal"], rows["free_air_mgal"])
    cli("import", "observations", marks(height_m=0, gravity_anomaly_mgal=7), "--survey", "model")
    assert pd.unique(db.load("model")["free_air_mgal"]) == [7]
    assert "for grids" in cli.fails("export", "s", path, "--layer", "lat")
    assert "for a product" in cli.fails("lineage", "s", "--prov")


def test_a_grid_of_bare_positions_is_refused(cli, marks):
    words = "import", "grid", marks(), "--name", "g", "--quantity", "geoid"
    assert "no column of values" in cli.fails(*words)
