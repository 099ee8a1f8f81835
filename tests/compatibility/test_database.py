"""A database that the release wrote opens whole, and its products can be made again."""

import io
import json
import lzma

import pandas as pd
import pytest

from gravdb import Database, StoreError
from gravdb.operations.registry import lookup
from gravdb.store import archive
from tests.compatibility.write_database import RELEASED, read_product, read_table

RECORD = json.loads(lzma.decompress((RELEASED / "format-1.json.xz").read_bytes()))
LOG = RECORD["tables"]['"main"."operation_log"']


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "gravity.duckdb"
    path.write_bytes(lzma.decompress((RELEASED / "format-1.duckdb.xz").read_bytes()))
    return path


@pytest.fixture
def db(path):
    with pytest.warns(UserWarning, match="Migrated"):
        return Database(path)


def test_it_verifies_and_reads_as_the_release_read_it(db):
    assert_as_released(db)


def test_dumps_and_backups_of_either_format_are_whole(path, tmp_path):
    archive.dump(path, tmp_path / "old")
    loaded = Database.from_dump(tmp_path / "old", tmp_path / "loaded.duckdb")
    loaded.backup(tmp_path / "backup.duckdb")
    Database(tmp_path / "backup.duckdb").dump(tmp_path / "new")
    assert_as_released(Database.from_dump(tmp_path / "new", tmp_path / "again.duckdb"))


def test_a_read_only_file_is_read_and_left_untouched(path, tmp_path):
    before = path.read_bytes()
    path.chmod(0o444)
    with pytest.warns(UserWarning, match="read-only"):
        db = Database(path)
    assert db.verify(head=RECORD["head"])["ok"]
    assert db.sql("SELECT count(normal_gravity) AS n FROM observations") == [{"n": 0}]
    with pytest.raises(StoreError, match="read-only"):
        db.tag("second")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_its_selection_keeps_its_hash_until_a_new_field_is_stated(db):
    selection = next(row for row in LOG if row["operation"] == "select")
    assert db.select(out="before").info.hash == selection["outputs"][-1]["hash"]
    db.survey_edit("old", set=["normal_gravity=1930", "free_air_gradient=0.3086"], reason="Report")
    rows = db.select(out="after").load().rows
    assert set(rows.survey[rows.normal_gravity == "1930"]) == {"old"}
    assert db.verify(head=RECORD["head"])["ok"]


def test_a_recipe_does_not_repeat_an_edit_that_the_release_made(db, tmp_path):
    edit = next(row for row in LOG if row["operation"] == "edit")["parameters"]
    lines = [f"{name} = {json.dumps(value)}" for name, value in edit.items()]
    (tmp_path / "r.toml").write_text("\n".join(["[[step]]", 'operation = "edit"', *lines]))
    assert [result.status for result in db.run_recipe(tmp_path / "r.toml")] == ["unchanged"]


def assert_as_released(db):
    report = db.verify(head=RECORD["head"])
    assert report["ok"], report["faults"]
    for table, expected in RECORD["tables"].items():
        columns = ", ".join(f'"{name}"' for name in expected[0]) if expected else "*"
        rows = read_table(db, table, columns)
        if table == '"main"."migrations"':  # Opening it adds a row for each later format.
            rows = rows[:1]
        assert rows == expected, table
    assert {info.name: read_product(db, info.name) for info in db.products()} == RECORD["products"]


def test_it_is_rerun_to_the_same_values(db):
    outdated = {
        row["outputs"][-1]["name"]
        for row in LOG
        if row["parent"] is None
        and row["outputs"]
        and row["version"] != lookup(row["operation"]).version
    }
    stale = {row["name"] for row in db.status() if row["stale"]}
    assert {"control", "quasigeoid", "validation"} <= outdated <= stale
    assert outdated <= {result.info.name for result in db.rerun()}
    assert not any(row["stale"] for row in db.status()) and db.verify(head=RECORD["head"])["ok"]
    for name, text in RECORD["products"].items():
        old, new = (pd.read_csv(io.StringIO(each)) for each in (text, read_product(db, name)))
        # Another BLAS rounds differently. The fits of up to seven parameters in a validation are
        # ill-conditioned over half a degree, and turn that into some nanometres.
        atol = 1e-7 if name == "validation" else 1e-9
        # The release's priority rose toward the grid's rim, which was wrong and is corrected.
        old = old.drop(columns="survey_priority", errors="ignore")
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-13, atol=atol, obj=name)


def test_a_replay_names_no_package_that_results_do_not_depend_on(db):
    assert {"boule", "choclo"} <= LOG[0]["packages"].keys()
    report = db.replay("dem")
    named = [words.split()[0] for words in report["versions_that_differ"]]
    assert not {"boule", "choclo"} & set(named)
    assert report["identical"] or set(report["largest_difference"].values()) == {0}
