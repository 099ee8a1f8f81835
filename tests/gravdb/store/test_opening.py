"""Databases with awkward names, stray write-ahead logs, and forks."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gravdb import Database, Points, StoreError
from gravdb.store.connection import connect, held_open
from tests.synthetic import survey

FORKING = """
import multiprocessing, sys, threading, time
import numpy as np
from engine.jit import kernel, prange
from gravdb import Database, StoreError
from gravdb.store.connection import connect

@kernel(parallel=True)
def double(values):
    for i in prange(values.size):
        values[i] *= 2
    return values

def work(tag):
    try:
        db.tag(tag)
    except StoreError as error:
        return "forked" in str(error)
    return float(double(np.arange(5.0))[-1])

def in_forks(*tags):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map_async(work, tags).get(100)

def hold():
    with connect(db.path):
        time.sleep(0.1)

db = Database(sys.argv[1])
work("parent")
threading.Thread(target=hold).start()
time.sleep(0.02)
print(*in_forks("child"))
with connect(db.path):
    print(*in_forks("refused"))
"""


@pytest.mark.parametrize(
    "name", ["product.duckdb", "Product_Rows.v2.db", "information_schema", "temp", 'it\'s "a b".db']
)
def test_a_database_may_have_any_name(db, name):
    db = Database(db.path.rename(db.path.with_name(name)))
    db.put("p", Points(survey(1, 3)))
    with held_open(db.path):
        assert len(db.sql("FROM product.p JOIN p q USING (lat)")) == len(db.load("p")) == 3


def test_a_name_that_duckdb_cannot_use_is_refused(tmp_path):
    with pytest.raises(StoreError, match="question mark"):
        Database.create(tmp_path / "new?.duckdb")
    assert not list(tmp_path.iterdir())


def log_of_a_tag(db, tag):
    """The write-ahead log that a crash after `tag` would leave, and the file beside it."""
    with held_open(db.path):
        db.tag(tag)
        return Path(f"{db.path}.wal").read_bytes(), db.path.read_bytes()


def test_a_stray_log_is_neither_applied_nor_lost(db, cli, tmp_path):
    twin = Database(shutil.copyfile(db.path, tmp_path / "twin"))
    db.tag("mine")
    twin.tag("theirs")
    other = Database.create(tmp_path / "other")
    log = Path(f"{db.path}.wal")
    own, crashed = log_of_a_tag(db, "last")
    for content, stray in [
        (db.path.read_bytes(), own),  # It was applied already.
        (crashed, log_of_a_tag(twin, "more")[0]),
        (crashed, log_of_a_tag(other, "more")[0]),
        (crashed, b"something else"),
    ]:
        db.path.write_bytes(content)
        log.write_bytes(stray)
        assert f"{log} is not the write-ahead log" in cli.fails("tag", "next")
        with pytest.raises(StoreError, match="write-ahead log"), connect(db.path, write=True):
            pass
        assert log.read_bytes() == stray and db.path.read_bytes() == content
    log.write_bytes(own)
    assert [row["name"] for row in db.sql("FROM tags")] == ["mine", "last"]


def test_no_database_is_made_beside_the_log_of_a_deleted_one(db, cli, tmp_path):
    (log := tmp_path / "gone.wal").write_bytes(stray := log_of_a_tag(db, "last")[0])
    db.dump(tmp_path / "dump")
    gone = tmp_path / "gone"
    for words in [
        ("--db", gone, "init"),
        ("--db", gone, "load", tmp_path / "dump"),
        ("backup", gone),
    ]:
        assert "gone.wal is left from an earlier database" in cli.fails(*words)
    assert log.read_bytes() == stray and not gone.exists()


def test_a_fork_can_compute_and_write(db, tmp_path):
    (tmp_path / "forking.py").write_text(FORKING)
    command = [sys.executable, tmp_path / "forking.py", db.path]
    assert subprocess.check_output(command, text=True).split() == ["8.0", "True"]
    assert [row["name"] for row in db.sql("FROM tags")] == ["parent", "child"]
