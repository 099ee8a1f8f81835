"""Ctrl-C says truly what was stored, whenever it comes."""

import importlib
import signal
import sys
import time

import duckdb
import pytest

from gravdb import interrupts
from gravdb.operations.curation.declarations import Tag
from gravdb.store import log
from gravdb.store.connection import user_sql


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def test_before_the_commit_nothing_is_stored(cli, db, monkeypatch):
    monkeypatch.setattr(log, "row_hash", lambda row: monkeypatch.undo() or ctrl_c())
    result = cli.run("tag", "first")
    assert result.status == 130 and "stored nothing" in result.stderr and db.history() == []


def test_during_the_commit_it_waits_and_names_the_revision(cli, db, monkeypatch):
    committing = interrupts.committing

    class Pressed:
        def __init__(self, revisions):
            self.inner = committing(revisions)

        def __enter__(self):
            self.inner.__enter__()
            ctrl_c()

        def __exit__(self, *error):
            return self.inner.__exit__(*error)

    monkeypatch.setattr(interrupts, "committing", Pressed)
    result = cli.run("tag", "first")
    assert result.status == 130 and "after storing revision 1" in result.stderr
    assert [row["status"] for row in db.log()] == ["ok"]


def test_a_library_may_turn_it_into_another_error(cli, monkeypatch):
    def prepare(self, run):
        try:
            ctrl_c()
        except KeyboardInterrupt:
            raise ImportError("the extension failed to load") from None

    monkeypatch.setattr(Tag, "prepare", prepare)
    result = cli.run("tag", "first")
    assert result.status == 130 and "extension" not in result.stderr


def test_it_is_not_lost_in_a_finaliser(cli, db, monkeypatch):
    class Garbage:
        def __del__(self):
            ctrl_c()

    def prepare(self, run):
        Garbage()
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setattr(Tag, "prepare", prepare)
    assert cli.run("tag", "first").status == 130 and db.history() == []


def test_it_lets_an_import_finish(cli, db, monkeypatch, tmp_path):
    (tmp_path / "slow_library.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    monkeypatch.syspath_prepend(tmp_path)

    def prepare(self, run):
        importlib.import_module("slow_library")
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setattr(Tag, "prepare", prepare)
    assert cli.run("tag", "first").status == 130 and sys.modules.pop("slow_library")


def test_duckdb_may_turn_it_into_a_mistake_in_sql(cli, db, monkeypatch):
    def prepare(self, run):
        with user_sql("true"):
            raise duckdb.InvalidInputException("reading the schema failed: KeyboardInterrupt:")

    monkeypatch.setattr(Tag, "prepare", prepare)
    result = cli.run("tag", "first")
    assert result.status == 130 and "SQL" not in result.stderr
    assert [row["status"] for row in db.log()] == ["interrupted"]
