"""Large tables wait for the commit in a scratch file, and pass through it in parts."""

import tempfile

import numpy as np
import pandas as pd
import pytest

from gravdb import Table
from gravdb.errors import InputError
from gravdb.store import contents, rows, spilling
from tests.gravdb.store.test_sharing import awkward, versions
from tests.synthetic import survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(spilling, "MOST_ROWS_HELD", 100)
    monkeypatch.setattr(spilling, "ROWS_PER_BATCH", 700)
    monkeypatch.setattr(rows, "ROWS_PER_BATCH", 500)
    monkeypatch.setattr(rows, "_ROWS_AT_ONCE", 1100)


def test_spilled_rows_are_those_that_would_be_held():
    empty = {"no_number": np.nan, "no_text": None, "no_time": pd.NaT}
    table = Table(awkward().assign(**empty, zero=0.0, none=0, copy=lambda each: each.x))
    held, spilled = contents.seal(table), contents.seal(table, spilling.Spill())
    assert isinstance(spilled.table, spilling.SpilledRows) and spilled.hash == held.hash
    assert spilled.table.pieces["copy"] == spilled.table.pieces["x"]
    for names in (None, ["time", "x"]):
        found, expected = (contents.view_columns(x.product, names) for x in (spilled, held))
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    for offset, length in ((0, 700), (699, 2), (650, 1500), (2900, 700)):
        assert spilled.table.slice(offset, length).equals(held.table.slice(offset, length))


def test_changes_are_read_back_across_the_batches(db):
    for each in versions():
        expected = each.reset_index(drop=True)
        found = db.put("t", Table(expected)).load().rows
        for stored in (found, db.dataframe("FROM t")):
            pd.testing.assert_frame_equal(stored, expected, check_dtype=False, check_exact=True)
    assert len(db.sql("FROM shared_rows")) == 3


def test_a_change_that_the_short_hash_misses_is_stored(db):
    db.put("t", Table(pd.DataFrame({"x": np.zeros(1200)})))
    signed = np.where(np.arange(1200) == 1150, -0.0, 0.0)
    found = db.put("t", Table(pd.DataFrame({"x": signed}))).load()["x"]
    assert np.flatnonzero(np.signbit(found)).tolist() == [1150]


def test_spilled_steps_are_stored_shared_and_equal_to_held_ones(db, monkeypatch):
    take_in(db, "s", survey(1, 2500))
    db.filter("all", spacing=0.01, out="thinned")
    db.edit(where="observation_id = 1800", set="free_air_mgal=0", reason="test")
    db.exclude(where="observation_id = 600", reason="test")
    db.rerun()
    assert len(db.sql("FROM shared_rows")) == 3 and db.verify()["ok"]
    monkeypatch.setattr(spilling, "MOST_ROWS_HELD", 10**6)
    assert db.replay("thinned")["identical"]


def test_a_scratch_folder_that_cannot_be_written_is_named(db, monkeypatch, tmp_path):
    take_in(db, "s", survey(1))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="TMPDIR"):
        db.reduce("all", out="anomalies")
    assert not db.products()
