"""SQL conditions are tracked like any other input, or refused."""

import pytest

from gravdb import Database, InputError
from gravdb.store.connection import now

pytestmark = pytest.mark.usefixtures("gridded", "kept_open")


def stale(db):
    return {row["name"] for row in db.status() if row["stale"]}


def test_a_product_in_a_subquery_is_an_input(db, tmp_path):
    db.select(where="observation_id <= 10", out="Some")
    where = 'observation_id NOT IN (SELECT s.observation_id FROM product."some" s)'
    assert len(db.select(where=where, out="rest").load()) == 290
    assert db.lineage("rest")["inputs"][0]["name"] == "Some"
    db.select(where="observation_id <= 20", out="Some")
    assert stale(db) == {"rest"} and db.replay("rest")["identical"]
    db.rerun()
    assert len(db.load("rest")) == 280 and not stale(db)
    db.exclude(where=where, reason="not among those")
    db.select(out="left")
    (tmp_path / "r.toml").write_text(db.recipe("left"))
    fresh = Database.create(tmp_path / "fresh.duckdb")
    fresh.run_recipe(tmp_path / "r.toml")
    assert fresh.info("left").hash == db.info("left").hash


@pytest.mark.parametrize(
    "table", ["observations", "main.all_observations", "observations_at(1000)"]
)
def test_a_subquery_reads_the_revision_of_its_selection(db, table):
    where = f"free_air_mgal > (SELECT median(free_air_mgal) FROM {table} WHERE survey = 'east')"
    held = db.select(survey="west", where=where, out="high")
    db.edit(where="survey = 'east'", set="free_air_mgal=free_air_mgal + 5", reason="base")
    assert "high" in stale(db) and db.replay("high")["identical"]
    assert db.select(survey="west", where=where, as_of=held.revision, out="x").hash == held.hash
    assert len(db.rerun("high")[0].load()) < len(held.load())


@pytest.mark.parametrize(
    "where",
    [
        "random() < 0.5",
        "time < now()",
        "time < CURRENT_DATE",
        "age(time) > INTERVAL 1 YEAR",
        "observation_id IN (SELECT observation_id FROM observations USING SAMPLE 5)",
        "revision IN (SELECT max(number) FROM migrations)",
        "station IN (SELECT table_name FROM duckdb_tables())",
    ],
)
def test_what_cannot_be_replayed_is_refused(db, where):
    with pytest.raises(InputError, match=r"could not be replayed|cannot read"):
        db.select(where=where, out="x")
    with pytest.raises(InputError, match=r"could not be replayed|cannot read"):
        db.exclude(where=where, reason="test")


def test_only_a_note_may_be_set_from_the_clock(db):
    db.edit(where="true", set="note='seen ' || current_date", reason="test")
    with pytest.raises(InputError, match="could not be replayed"):
        db.edit(where="true", set="height_m=random()", reason="test")


def test_a_selection_as_of_a_day_that_had_not_ended_replays(db):
    db.select(as_of=f"{now().year + 1}-01-01", out="dated")
    db.exclude(where="observation_id = 1", reason="later that day")
    assert db.replay("dated")["identical"] and "dated" not in stale(db)


def test_other_spellings_of_a_subquery(db):
    ten = db.select(where="observation_id <= 10", out="ten")
    for number, where in enumerate(
        [
            "observation_id IN (SELECT product.ten.observation_id FROM product.ten)",
            f'observation_id IN (SELECT observation_id FROM product_rows."{ten.hash}")',
            "observation_id IN (WITH a AS (FROM product.ten) SELECT observation_id FROM a)",
            "observation_id <= 10" + " + 0" * 400,
        ]
    ):
        assert db.select(where=where, out=f"s{number}").hash == ten.hash
    with pytest.raises(InputError, match="Rename it"):
        db.select(where="lat > (WITH surveys AS (FROM surveys) SELECT 45)", out="x")
