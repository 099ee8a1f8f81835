"""Stored files read again: with other options, and after an earlier release misread them."""

from dataclasses import replace

import numpy as np
import pytest

from gravdb.operations.importing import import_grid, import_observations
from gravdb.operations.importing.declarations import ImportGrid

FILE = """station,lat,lon,height,free_air_mgal
A,45.1,10.1,1000,11
B,45.2,10.2,2000,12
C,45.3,10.3,3000,13
D,45.4,10.4,4000,77
"""

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "s.csv").write_text(FILE)
    return tmp_path / "s.csv"


def stored(db, column):
    rows = db.sql(f"SELECT station, {column} AS value FROM observations ORDER BY observation_id")
    return {row["station"]: row["value"] for row in rows}


def test_other_options_revise_the_values_and_keep_ids_and_edits(cli, db, file):
    db.import_observations(file, survey="s", height_type="normal")
    db.edit(where="station = 'B'", set="height_m=600", reason="levelled anew")
    db.edit(where="station = 'C'", set="height_m=914.4", reason="feet, mended by hand")
    db.survey_edit("s", set="height_type=orthometric", reason="the report says so")
    words = "survey", "reread", file, "--survey", "s", "--height-type", "normal", "--reason", "r"
    trial = cli.json(*words, "--height-unit", "ft", "--dry-run")
    assert (trial["revised"], trial["conflicts"]) == (2, 1) and stored(db, "height_m")["A"] == 1000

    assert "keep their edits" in cli(*words, "--height-unit", "ft").stderr
    assert stored(db, "height_m") == pytest.approx({"A": 304.8, "B": 600, "C": 914.4, "D": 1219.2})
    assert stored(db, "observation_id") == {"A": 1, "B": 2, "C": 3, "D": 4}
    assert set(stored(db, "height_type").values()) == {"orthometric"}
    assert [row["outcome"] for row in db.reread()] == ["same"]

    cli(*words)  # What a reading changed is no edit, so the next one may change it back.
    assert stored(db, "height_m")["A"] == 1000 and db.verify()["ok"]
    file.write_text(FILE + "\n")
    assert "very bytes" in cli.fails(*words)


def test_rows_are_added_and_excluded_and_a_value_moves_to_another_column(db, file):
    file.write_text(FILE.replace("free_air_mgal", "value"))
    options = {"survey": "s", "skip_bad": True}
    db.import_observations(file, quantity="free-air", missing="77", **options)
    db.survey_reread(file, quantity="disturbance", missing="11", reason="r", **options)
    assert stored(db, "gravity_disturbance_mgal") == {"B": 12, "C": 13, "D": 77}
    assert set(stored(db, "free_air_mgal").values()) == {None}
    assert stored(db, "source_line")["D"] == 5 and stored(db, "observation_id")["D"] == 4


def test_what_an_earlier_release_misread_is_reported_and_corrected_on_request(
    cli, db, file, tmp_path, monkeypatch
):
    (tmp_path / "dem.csv").write_text("lat,lon,z\n1,1,10\n1,2,20\n2,1,30\n2,2,40\n")
    read, read_grid = import_observations.read_deliveries, import_grid.import_grid

    def in_feet(action, run):
        return read(action.model_copy(update={"height_unit": "ft"}), run)

    def doubled(operation, run):
        grid = read_grid(operation, run)
        return replace(grid, layers={"height_m": 2 * grid.values})

    with monkeypatch.context() as earlier:
        earlier.setattr(import_observations.ImportObservations, "prepare", in_feet)
        earlier.setattr(ImportGrid, "compute", doubled)
        earlier.setattr(ImportGrid, "version", 0)
        db.import_observations(file, survey="s")
        db.import_grid(tmp_path / "dem.csv", name="dem", quantity="elevation")
    db.reduce("s", out="anomalies")
    file.unlink()

    revisions = len(db.history())
    report = cli("reread").stdout
    assert "height_m changes in 4 of its observations" in report and "changes by up to 40" in report
    assert len(db.history()) == revisions
    assert "--reason" in cli.fails("reread", "--apply")

    rows = cli.json("reread", "--apply", "--reason", "new readers")
    assert [row["outcome"] for row in rows] == ["corrected", "corrected"]
    assert stored(db, "height_m")["D"] == 4000
    np.testing.assert_array_equal(db.load("dem").values, [[10, 20], [30, 40]])
    assert [row["reason"] for row in db.history()[-2:]] == ["new readers"] * 2
    assert [row["name"] for row in db.status() if row["stale"]] == ["anomalies"]
    assert "2 of 2 imports are read as before" in cli("reread").stdout
