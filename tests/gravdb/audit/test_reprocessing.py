import duckdb
import numba
import numpy as np
import pytest
from prov.model import ProvDocument, ProvEntity

from gravdb import Database
from gravdb.operations.reduction.declarations import Reduce

pytestmark = pytest.mark.usefixtures("gridded")

SHIFT = "free_air_mgal=free_air_mgal + 3"


def stale(cli):
    return {row["name"]: row["reasons"] for row in cli.json("status") if row["stale"]}


def test_staleness_follows_content(cli, db):
    cli("edit", "--where", "true", "--set", "note='seen'", "--reason", "a note")
    cli("survey", "edit", "east", "--set", "notes=checked", "--reason", "a note")
    assert stale(cli) == {}
    edit = db.edit(where="survey = 'east'", set=SHIFT, reason="wrong base")
    [(name, [reason])] = stale(cli).items()
    assert name == "gravity"
    assert f"revision {edit.revision} changed 150" in reason and "wrong base" in reason
    cli("revert", edit.revision, "--reason", "it was right")
    assert stale(cli) == {}
    cli("survey", "edit", "west", "--set", "sigma_mgal=2", "--reason", "noisier")
    assert stale(cli).keys() == {"gravity", "western", "western-anomalies"}


def test_a_new_version_of_a_step_makes_its_caller_stale(cli, monkeypatch):
    monkeypatch.setattr(Reduce, "version", Reduce.version + 1)
    assert "reduce was version" in stale(cli)["gravity"][0]
    cli("rerun")
    assert stale(cli) == {}


def test_rerun_equals_a_fresh_run_at_another_thread_count(cli, db, tmp_path):
    cli("edit", "--where", "survey = 'west'", "--set", SHIFT, "--reason", "wrong base")
    for action in ("exclude", "restore", "exclude"):
        cli(action, "--where", "observation_id = 5", "--reason", "undecided")
    runs = len(db.log())
    planned = [row["name"] for row in cli.json("rerun", "--dry-run")]
    assert planned == ["western", "western-anomalies", "gravity"] and len(db.log()) == runs
    assert [row["name"] for row in cli.json("rerun", "western-anomalies")] == planned[:2]
    assert [row["name"] for row in cli.json("rerun")] == ["gravity"]
    assert stale(cli) == {} and db.info("gravity@1").hash != db.info("gravity").hash
    (tmp_path / "again.toml").write_text(cli("recipe", "gravity", "--files", tmp_path / "f").stdout)
    fresh, threads = Database.create(tmp_path / "fresh.duckdb"), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        fresh.run_recipe(tmp_path / "again.toml")
    finally:
        numba.set_num_threads(threads)
    assert fresh.info("gravity").hash == db.info("gravity").hash
    assert {result.status for result in fresh.run_recipe(tmp_path / "again.toml")} == {"unchanged"}


def test_diff_names_parameters_and_observations(cli, db, tmp_path):
    edit = db.edit(where="true", set=SHIFT, reason="wrong base")
    cli("rerun", "gravity", "--set", "grid.sigma-floor=0.15")
    report = cli.json("diff", "gravity@1", "gravity", "--map", tmp_path / "d.png")
    assert report["statistics"][0]["mean"] == pytest.approx(3, abs=1e-6)
    [parameter] = report["causes"]["parameters"]
    assert (parameter["parameter"], parameter["second"]) == ("sigma_floor", 0.15)
    assert {c["reason"] for c in report["causes"]["observations"]} == {"wrong base"}
    between = cli.json("diff", edit.revision - 1, edit.revision)
    assert between["statistics"][0]["changed"] == 300
    assert "Did you mean 'gravity'" in cli.fails("rerun", "--set", "gravty.spacing=1m")


def test_impact_equals_doing_it_for_real_and_stores_nothing(cli, db):
    edit = db.edit(where="true", set=SHIFT, reason="wrong base")
    moved = cli.json("impact", "gravity", "--revision", edit.revision)["statistics"][0]
    assert moved["mean"] == pytest.approx(3, abs=1e-6)
    runs, change = len(db.log()), db.impact("gravity", survey="east").product
    assert len(db.log()) == runs
    without = db.grid("western", region="10/11/45/46", spacing=0.1, out="without").load()
    np.testing.assert_array_equal(change.values, db.load("gravity").values - without.values)


def test_lineage_goes_both_ways_and_reads_as_prov(cli, db):
    hashes = {row["hash"] for row in db.sql("FROM files")}
    assert all(hash in cli("lineage", "gravity").stdout for hash in hashes)
    users = {row["name"] for row in cli.json("lineage", "--survey", "east")}
    assert "gravity" in users and "western" not in users
    assert "western-anomalies" in {row["name"] for row in cli.json("lineage", "--observation", 1)}
    document = ProvDocument.deserialize(content=cli("lineage", "gravity", "--prov").stdout)
    assert hashes <= {entity.identifier.localpart for entity in document.get_records(ProvEntity)}


@pytest.mark.parametrize(
    ("tampering", "named"),
    [
        (
            "UPDATE observation_versions SET lat = 45.5 WHERE observation_id = 7",
            "observation_versions",
        ),
        ("DELETE FROM observation_versions WHERE observation_id = 7", "observation_versions"),
        ("UPDATE observation_versions SET closed_in = 3 WHERE observation_id = 7", "observation 7"),
        ("UPDATE frames SET tide_system = 'mean'", "frames"),
        ("UPDATE operation_log SET author = 'x' WHERE run = 2", "Run 2"),
        ("DELETE FROM operation_log WHERE run = 2", "before run 3"),
        ("UPDATE revisions SET reason = 'x' WHERE revision = 2", "Revision 2"),
        ("UPDATE file_chunks SET data = 'x'", "west.csv"),
        ("DELETE FROM array_chunks WHERE layer = 'sigma_mgal'", "gravity@1"),
        ('UPDATE product_rows."{western}" SET lat = 45', "western@1"),
        ("UPDATE product_rows.\"{western}\" SET gravity_mgal = 'nan'", "western@1"),
        ('ALTER TABLE product_rows."{western}" ALTER survey TYPE TEXT COLLATE NOCASE', "redefined"),
        ("CREATE OR REPLACE VIEW observations AS FROM all_observations", "observations"),
        ("CREATE OR REPLACE MACRO surveys_at(x) AS TABLE FROM survey_versions", "surveys_at"),
        ("CREATE MACRO abs(x) AS 0; CREATE MACRO duckdb_functions() AS TABLE FROM tags", "abs"),
        ("CREATE TABLE western AS SELECT 1 AS lat", "western"),
        ("CREATE VIEW product.gravity AS SELECT 1", "gravity"),
        (
            'CREATE OR REPLACE VIEW product.western AS FROM product_rows."{western}" LIMIT 3',
            "western",
        ),
        ("ALTER TABLE observation_versions ALTER note SET DEFAULT 'x'", "observation_versions"),
        ("DROP TABLE tags", "tags"),
        ("DELETE FROM migrations WHERE number = 1", "migrations"),
        ("INSERT INTO revisions FROM revisions LIMIT 1", "twice"),
        ("UPDATE products SET freed_in = 2 WHERE kind = 'grid'", "gravity@1"),
        ("INSERT INTO array_chunks SELECT * REPLACE ('x' AS layer) FROM array_chunks", "nothing"),
    ],
)
def test_verify_names_what_was_changed_directly(cli, db, tampering, named):
    tampering = tampering.format(western=db.info("western").hash)
    with duckdb.connect(db.path) as connection:
        connection.execute(tampering)
    assert named in cli.fails("verify")


def test_head_and_replay(cli, db, monkeypatch):
    head = cli.json("verify")["head"]
    db.exclude(where="observation_id = 1", reason="test")
    for name in ("gravity", "western", "gravity.reduced"):
        assert cli.json("verify", "--head", head, "--replay", name)["replay"]["identical"]
    assert "not in the log" in cli.fails("verify", "--head", "f" * 64)
    monkeypatch.setattr(
        "gravdb.operations.reduction.reduce.plate", lambda height, density: height + 1e-5
    )
    largest = db.replay("western-anomalies")["largest_difference"]
    assert largest["simple_bouguer_mgal"] == pytest.approx(1)


def test_history_as_of_and_log_filters(cli, db, monkeypatch):
    cli("tag", "before")
    monkeypatch.setenv("GRAVDB_AUTHOR", "curator")
    cli("edit", "--where", "observation_id = 3", "--set", "tide_system='mean'", "--reason", "book")
    last = cli.json("history", "--observation", 3)[-1]
    assert (last["author"], last["changes"]) == ("curator", {"tide_system": "mean"})
    assert cli.json("history", "--survey", "west")[-1]["reason"] == "book"
    assert db.select(survey="west", as_of="before", out="old").hash == db.info("western").hash
    assert [row["operation"] for row in cli.json("log", "--author", "curator")] == [
        "edit",
        "select",
    ]
    assert len(cli.json("log", "--product", "western")) == 2
    assert cli.json("log", "--until", "2000-01-01") == []
