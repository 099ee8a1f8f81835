"""What exports and reports say of the product."""

import numpy as np


def test_a_stale_product_is_published_with_a_warning(db, cli, tmp_path, gridded):
    assert not cli("export", "gravity", tmp_path / "g.csv").stderr
    db.exclude(where="observation_id = 1", reason="a blunder")
    assert "out of date" in cli("export", "gravity", tmp_path / "g.csv").stderr
    assert not cli("export", "gravity@1", tmp_path / "g.csv").stderr
    cli("report", "gravity", page := tmp_path / "g.html")
    assert "a blunder" in page.read_text()
    assert "gravity.tension" in cli.fails("rerun", "gravity", "--set", "tension=1")


def test_a_cut_hybrid_is_exported_as_a_hybrid(db, cli, surfaces, marks, tmp_path):
    db.import_control(marks(N=40 + 0.01 * np.sin(np.arange(12))), surface="geoid", name="c")
    db.hybrid("n", control="c", out="h")
    db.raster_cut("h", region="10/11/45/46", out="part")
    cli("export", "part", path := tmp_path / "h.isg")
    assert "model type     : hybrid" in path.read_text()
