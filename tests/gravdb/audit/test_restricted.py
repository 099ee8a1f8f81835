"""No file shows a restricted observation without --include-restricted."""

import numpy as np
import pandas as pd
import pytest

from gravdb import InputError, Points
from gravdb.audit.restricted import Restriction
from gravdb.figures import plots
from gravdb.publish import report
from gravdb.store.connection import connect
from tests.synthetic import survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.fixture
def closed(db):
    """An open survey of 5 points, and a restricted one of 3."""
    take_in(db, "open", survey(1, 5))
    take_in(db, "closed", survey(2, 3).assign(N=40.0), access="restricted")


def test_every_map_leaves_restricted_points_out(db, cli, closed, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plots, "plot", lambda product, *_: drawn.append(len(product)))
    db.reduce("all", out="a")
    db.edit(where="true", set="free_air_mgal=free_air_mgal+1", reason="test")
    db.reduce("all", out="a")
    for command in ["plot all", "plot a", "diff a@1 a --map", "diff 3 4 --map"]:
        words = *command.split(), tmp_path / "map.png"
        assert "3 rows of restricted surveys (closed)" in cli(*words).stderr
        cli(*words, "--include-restricted")
        assert drawn[-2:] == [5, 8], command
    cli("impact", "a", "--revision", 4, "--map", tmp_path / "map.png")
    assert drawn[-1] == 5
    assert "--include-restricted" in cli.fails("plot", "closed", tmp_path / "map.png")


def test_a_recipe_leaves_out_restricted_files_and_a_dump_is_refused(db, cli, closed, tmp_path):
    db.reduce("all", out="a")
    written = cli("recipe", "a", "--files", tmp_path / "some")
    assert "Left out closed.csv" in written.stderr and "sha256:" in written.stdout
    assert [path.name for path in tmp_path.glob("some/*/*")] == ["open.csv"]
    cli("recipe", "a", "--files", tmp_path / "every", "--include-restricted")
    assert len(list(tmp_path.glob("every/*/*"))) == 2
    assert "--include-restricted" in cli.fails("dump", tmp_path / "dump")
    assert not (tmp_path / "dump").exists()
    cli("dump", tmp_path / "dump", "--include-restricted")
    with pytest.warns(UserWarning, match="only you"):
        db.dump(tmp_path / "private")
    assert not (tmp_path / "private").stat().st_mode & 0o077


def test_points_from_the_file_of_a_restricted_survey_are_restricted(
    db, cli, closed, surfaces, tmp_path, monkeypatch
):
    mapped = []
    monkeypatch.setattr(report, "_map", lambda product, *_, **__: mapped.append(product.kind) or "")
    db.import_control(tmp_path / "closed.csv", surface="geoid", column="geoid=N", name="control")
    db.validate("n", control="control", out="check")
    assert "(closed)" in cli.fails("export", "check", tmp_path / "check.csv")
    assert "Left out a map" in cli("report", "n", tmp_path / "n.html").stderr
    assert "points" not in mapped
    cli("report", "n", tmp_path / "n.html", "--include-restricted")
    assert "points" in mapped


def test_the_readings_behind_a_restricted_survey_are_restricted(db, tmp_path):
    times = pd.date_range("2020-03-01", periods=8, freq="h", tz="UTC")
    values = 4000 + 10 * (np.arange(8) % 2) + np.random.default_rng(0).normal(0, 0.005, 8)
    rows = {"station": list("AB" * 4), "time": times, "reading_mgal": values}
    pd.DataFrame(rows).assign(lat=50, lon=10, height_m=5).to_csv(tmp_path / "r.csv", index=False)
    db.import_readings(tmp_path / "r.csv", name="raw")
    db.adjust("raw", fix="A=981000", out="net")
    db.readings_accept("net", survey="base", height_sigma=0.1)
    db.export("net", tmp_path / "net.csv")
    db.survey_edit("base", set="access=restricted", reason="a new licence")
    for name in ("raw", "net", "net.setups"):
        with pytest.raises(InputError, match="restricted"):
            db.export(name, tmp_path / "net.csv")
    db.recipe("net", tmp_path / "sources")
    assert not (tmp_path / "sources").exists()


def test_derived_rows_that_name_no_survey_are_told_by_their_places(db, closed):
    bare = Points(db.select(out="chosen").load().rows[["lat", "lon", "free_air_mgal"]])
    with connect(db.path) as connection:
        assert len(Restriction(connection).open_part(bare, "bare", "chosen")) == 5
