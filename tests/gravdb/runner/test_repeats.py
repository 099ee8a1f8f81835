"""A change is applied once, however often a recipe runs and whoever runs it at the same time."""

import pytest

from gravdb import InputError
from gravdb.operations.curation.declarations import Edit
from gravdb.operations.quality.declarations import ApplyFindings
from tests.synthetic import survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

EDIT = """[[step]]
operation = "edit"
where = "true"
set = "free_air_mgal=free_air_mgal + 1"
reason = "base"
"""
CLEAN = """[[step]]
operation = "qc outliers"
points = "all"
limit = 1.5
smallest = 0
out = "found"
[[step]]
operation = "qc apply"
findings = "found"
reason = "blunders"
"""


def meanwhile(monkeypatch, action, other_program):
    """Let something else happen between an action's reading and its writing."""
    prepare = action.prepare

    def interleaved(self, run):
        monkeypatch.setattr(action, "prepare", prepare)
        prepared = prepare(self, run)
        other_program()
        return prepared

    monkeypatch.setattr(action, "prepare", interleaved)


def test_two_runs_of_a_recipe_at_once_apply_its_edit_once(db, tmp_path, monkeypatch):
    take_in(db, "s", survey(1, 5))
    (recipe := tmp_path / "r.toml").write_text(EDIT)
    meanwhile(monkeypatch, Edit, lambda: db.run_recipe(recipe))
    assert [result.status for result in db.run_recipe(recipe)] == ["unchanged"]
    assert db.load("s")["free_air_mgal"] == pytest.approx(survey(1, 5)["free_air_mgal"] + 1)


def test_a_recipe_does_not_erode_the_data_but_cleans_what_is_new(db, tmp_path):
    take_in(db, "s", survey(1, 300))
    (recipe := tmp_path / "r.toml").write_text(CLEAN + EDIT)
    assert db.run_recipe(recipe)[1].status == "ok"
    found, *actions = db.run_recipe(recipe)
    assert len(found.load()) > 0 and [each.status for each in actions] == ["unchanged"] * 2
    take_in(db, "new", survey(2, 20))
    assert [each.status for each in db.run_recipe(recipe)[1:]] == ["ok", "unchanged"]


def test_findings_that_are_made_again_meanwhile_are_not_applied(db, monkeypatch):
    take_in(db, "s", survey(1, 300))
    db.qc_outliers("all", limit=1.5, smallest=0, out="found")
    meanwhile(monkeypatch, ApplyFindings, lambda: db.qc_outliers("all", out="found"))
    with pytest.raises(InputError, match="made again"):
        db.qc_apply("found", reason="blunders")
    assert db.surveys()[0]["excluded"] == 0


def test_a_bias_is_not_applied_once_the_survey_that_it_is_relative_to_has_changed(db):
    take_in(db, "a", survey(1, 300))
    for name, seed in (("b", 2), ("c", 3)):
        take_in(db, name, survey(seed, 100, bias=2))
    db.qc_biases("all", reference="a", out="biases")
    edit = db.edit(where="survey = 'a'", set="free_air_mgal=free_air_mgal + 2", reason="a is low")
    with pytest.raises(InputError, match="out of date"):
        db.qc_apply("biases", reason="base")
    db.revert(edit.revision, reason="a was right")
    for name in "bc":
        assert db.qc_apply("biases", where=f"survey = '{name}'", reason="base").status == "ok"


def test_an_edit_is_the_same_edit_whatever_its_subquery_reads(db, tmp_path):
    take_in(db, "s", survey(1, 5))
    select = '[[step]]\noperation = "select"\nout = "chosen"\n'
    where = '"observation_id IN (SELECT observation_id FROM product.chosen)"'
    (recipe := tmp_path / "r.toml").write_text(select + EDIT.replace('"true"', where))
    db.run_recipe(recipe)
    db.exclude(where="observation_id = 1", reason="something else")
    assert [result.status for result in db.run_recipe(recipe)] == ["ok", "unchanged"]


def test_a_second_pass_under_another_name_is_applied_once(db, tmp_path):
    take_in(db, "s", survey(1, 300))
    (recipe := tmp_path / "r.toml").write_text(CLEAN + CLEAN.replace("found", "more"))
    for status in ("ok", "unchanged"):
        assert [result.status for result in db.run_recipe(recipe)[1::2]] == [status] * 2


def test_a_duplicate_is_not_excluded_once_its_twin_is(db):
    take_in(db, "a", survey(1, 5))
    take_in(db, "b", survey(1, 5).assign(height_m=1.0), sigma=1)
    db.qc_duplicates("all", out="twice")
    db.exclude(where="survey = 'a'", reason="a bad meter")
    with pytest.raises(InputError, match="out of date"):
        db.qc_apply("twice", reason="duplicates")


def test_a_bias_found_in_ones_own_points_is_subtracted_once(db):
    take_in(db, "a", survey(1, 200))
    take_in(db, "b", survey(2, 100, bias=5))
    db.put("mine", db.reduce("all", out="anomalies").load())
    db.qc_apply(db.qc_biases("mine", reference="a", out="first"), reason="base")
    with pytest.raises(InputError, match="applied already"):
        db.qc_apply(db.qc_biases("mine", reference="a", out="second"), reason="base")
