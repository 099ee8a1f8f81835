"""What names mean in `status` and `rerun`, when users give them again or pass results on."""

import numpy as np
import pytest

from engine.runtime import Runtime, using
from gravdb import Database, InputError
from gravdb.operations import registry
from gravdb.operations.curation.declarations import Select
from gravdb.operations.rasters.declarations import Scale
from gravdb.runner import running
from gravdb.store.connection import held_open

pytestmark = pytest.mark.usefixtures("gridded", "kept_open")

NODES = {"region": "10/11/45/46", "spacing": 0.1}


def shift(db, mgal=3):
    return db.edit(where="true", set=f"free_air_mgal=free_air_mgal + {mgal}", reason="base")


def stale(db):
    return {row["name"] for row in db.status() if row["stale"]}


def test_a_result_means_its_version_and_is_followed_while_it_is_the_newest(db, tmp_path):
    first = db.raster_scale("gravity", offset=1, out="g")
    second = db.raster_scale("gravity", offset=5, out="g")
    np.testing.assert_allclose(db.raster_subtract(second, first, out="step").load().values, 4)
    db.raster_scale(first, factor=2, out="of-first")
    db.raster_scale(second, factor=2, out="of-second")
    shift(db)
    assert "of-second" in stale(db) and "of-first" not in stale(db)
    other = Database.create(tmp_path / "other.duckdb")
    other.put("g", second.load())
    with pytest.raises(InputError, match="another database"):
        other.raster_scale(first, factor=2, out="wrong")


def test_results_under_their_inputs_name_are_redone_together_or_not_at_all(db, monkeypatch):
    plain = db.load("gravity").values
    db.raster_scale("gravity", offset=10, out="gravity")
    db.raster_scale("gravity", factor=2, out="gravity")
    assert not stale(db)
    shift(db)
    assert "gravity" in stale(db)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Scale, "compute", interrupt)
        db.rerun("gravity")
    assert db.info("gravity").version == 3
    db.rerun()
    np.testing.assert_allclose(db.load("gravity").values, 2 * (plain + 13), atol=1e-5)
    db.rerun("gravity", {"gravity.factor": 3})
    np.testing.assert_allclose(db.load("gravity").values, 3 * (plain + 13), atol=1e-5)
    shift(db)
    assert "gravity" in stale(db) and db.replay("gravity")["identical"] and db.verify()["ok"]


def interrupt(*arguments):
    raise KeyboardInterrupt


def test_a_circle_of_names_is_redone_once(db):
    plain = db.load("gravity").values
    db.raster_scale("gravity", factor=3, out="triple")
    db.raster_subtract("triple", "gravity", out="gravity")
    assert not stale(db)
    shift(db)
    assert {"gravity", "triple"} <= stale(db)
    db.rerun()
    np.testing.assert_allclose(db.load("gravity").values, 2 * (plain + 3), atol=1e-5)
    assert not stale(db) and db.rerun() == []


def test_rerun_keeps_a_name_that_was_given_to_something_else(db):
    before = db.raster_sample("gravity@1", points="gravity.reduced", out="sampled").load()
    own = db.raster_scale("gravity@1", factor=0, out="gravity")
    shift(db)
    assert "sampled" in stale(db) and "gravity" not in stale(db)
    db.rerun()
    assert db.info("gravity") == own.info and not stale(db)
    np.testing.assert_allclose(db.load("sampled")["free_air_mgal"], before["free_air_mgal"] + 3)


def test_no_step_takes_a_name_that_a_user_gave(db):
    own = db.select(survey="east", as_of="2", out="gravity.reduced")
    shift(db)
    db.rerun()
    assert db.info("gravity.reduced") == own.info and not stale(db)
    assert len(db.load("gravity.reduced-step")) == 300


def test_rerun_keeps_a_name_that_is_given_while_it_computes(db):
    shift(db)
    given = []

    def give(label, done, total):
        given[:] = given or [db.put("gravity", db.load("gravity@1"))]

    with using(Runtime(progress=give)), pytest.raises(InputError, match="another meaning"):
        db.rerun("gravity")
    assert db.info("gravity") == given[0].info


def test_the_steps_of_a_reused_run_get_their_names(db):
    steps = {x.name: x.hash for x in db.products() if x.name.startswith("gravity.")}
    edit = shift(db)
    db.rerun("gravity")
    db.revert(edit.revision, reason="it was right")
    assert [result.status for result in db.rerun("gravity")] == ["reused"]
    assert db.grid("all", out="copy", **NODES).status == "reused"
    for name, hash in steps.items():
        assert db.info(name).hash == db.info(name.replace("gravity", "copy")).hash == hash
    assert db.lineage("copy.reduced")["inputs"][0]["name"] == "copy.selection"


def test_an_operation_that_is_not_installed_stops_only_what_needs_it(cli, db, monkeypatch):
    db.raster_scale("gravity", factor=2, out="double")
    db.raster_smooth("double", sigma_km=10, out="smooth")
    db.reduce("all", out="later")
    shift(db)
    find = registry.find
    monkeypatch.setattr(
        registry, "find", lambda name: None if name == "raster scale" else find(name)
    )
    results = {result.to_dict()["name"]: result.status for result in db.rerun()}
    assert [name for name in results if results[name] == "skipped"] == ["double", "smooth"]
    assert stale(db) == {"double", "smooth"}
    assert "'raster scale', which is not installed" in cli.fails("rerun")
    with pytest.raises(InputError, match="not installed"):
        db.rerun("smooth")


def test_a_run_that_fails_stops_only_what_needs_it(db):
    db.exclude(where="survey = 'west'", reason="withdrawn")
    with pytest.raises(InputError, match="western: No active observation"):
        db.rerun()
    assert stale(db) == {"western", "western-anomalies"}


def test_a_region_cuts_points_too(db):
    whole, part = db.load("western-anomalies"), db.load("western-anomalies", "10/10.3/45/45.5")
    inside = (whole["lon"] <= 10.3) & (whole["lat"] <= 45.5)
    assert 0 < len(part) < len(whole)
    assert list(part["observation_id"]) == list(whole["observation_id"][inside])


def remade(db, name, tmp_path):
    """The product's hash from its recipe in a new database, where a second run changes nothing."""
    (recipe := tmp_path / "r.toml").write_text(db.recipe(name))
    fresh = Database.create(tmp_path / "fresh.duckdb")
    with held_open(fresh.path):
        fresh.run_recipe(recipe)
        assert {result.status for result in fresh.run_recipe(recipe)} == {"unchanged"}
    return fresh.info(name).hash


def test_a_circle_of_names_is_redone_once_when_another_input_changes(db, tmp_path):
    plain = db.load("gravity").values
    db.raster_scale("gravity@1", factor=0, offset=1, out="k")
    db.raster_add("gravity", "k", out="sum")
    db.raster_scale("sum", factor=2, out="gravity")
    for k in (5, 7):
        db.raster_scale("gravity@1", factor=0, offset=k, out="k")
        db.rerun()
        np.testing.assert_allclose(db.load("gravity").values, 2 * (plain + k))
        assert not stale(db)
    assert remade(db, "gravity", tmp_path) == db.info("gravity").hash


def test_a_recipe_keeps_the_numbers_of_the_revisions_that_it_refers_to(db, tmp_path):
    running.run(db.path, Select(survey=["west"]), "western", force=True)  # As after an upgrade.
    edit = shift(db)
    db.exclude(where="lat > 45.9", reason="far")
    db.restore(where="true", reason="near")
    db.revert(edit.revision, reason="it was right")
    db.select(where=f"revision > {edit.revision}", out="late")
    assert remade(db, "late", tmp_path) == db.info("late").hash
    other = Database.create(tmp_path / "other.duckdb")
    other.tag("something-else")
    with pytest.raises(InputError, match="new, empty database"):
        other.run_recipe(tmp_path / "r.toml")
