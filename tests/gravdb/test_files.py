"""Every file is written whole or not at all, and no copy is more readable than its database."""

import os
import resource
import stat
import threading
from contextlib import contextmanager

import pytest

from gravdb import Database, InputError
from gravdb.files import draft_of, write_text
from gravdb.store.connection import connect

pytestmark = pytest.mark.usefixtures("usual_umask")


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@contextmanager
def room_for(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_no_command_loses_or_leaves_a_file_on_a_full_disk(db, cli, gridded, tmp_path, monkeypatch):
    db.dump(tmp_path / "dump")
    db.recipe("western", tmp_path / "sources")
    monkeypatch.chdir(tmp_path)
    replacing = [
        "export all old.csv",
        "plot gravity old.pdf",
        "report gravity old.html",
    ]
    for command in replacing:
        (tmp_path / command.split()[-1]).write_text("old")
    new = ["backup copy", "dump again", "--db new load dump", "--db new init"]
    before = contents(tmp_path)
    for command in [*replacing, *new, "recipe western --files sources"]:
        with room_for(2000):
            message = cli.fails(*command.split())
        assert message.startswith("Error: Cannot write ") and message.count("\n") == 1, message
        assert "draft" not in message and contents(tmp_path) == before, command


def test_a_load_whose_log_fits_but_whose_database_does_not_is_an_error(db, cli, gridded, tmp_path):
    db.dump(tmp_path / "dump")
    before = contents(tmp_path)
    with room_for(2**20):
        assert "Cannot write" in cli.fails("--db", tmp_path / "new", "load", tmp_path / "dump")
    assert contents(tmp_path) == before


def test_a_link_is_written_through_and_the_old_permissions_stay(tmp_path):
    (real := tmp_path / "real.csv").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and mode(real) == 0o640


def test_a_pipe_and_standard_output_get_the_content_and_are_not_replaced(tmp_path, capfd):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    writer = threading.Thread(target=write_text, args=(pipe, "through"))
    writer.start()
    assert pipe.read_text() == "through" and pipe.is_fifo()
    writer.join()
    (link := tmp_path / "out.csv").symlink_to("/dev/stdout")
    os.write(1, b"first, ")
    write_text(link, "second")
    assert capfd.readouterr().out == "first, second" and link.is_symlink()


def test_the_database_and_its_log_are_never_a_target(db, tmp_path):
    (link := tmp_path / "link.csv").symlink_to(db.path)
    with pytest.raises(InputError, match="is a database"):
        write_text(link, "text")
    with pytest.raises(InputError, match="write-ahead log"):
        db.backup(f"{db.path}.wal")


def test_a_draft_is_out_of_reach_of_others(tmp_path):
    with draft_of(tmp_path / "file") as draft:
        draft.touch()
        assert mode(draft.parent) == 0o700
    assert mode(tmp_path / "file") == 0o644


@pytest.mark.parametrize("allowed", [0o600, 0o640])
def test_copies_have_the_permissions_of_the_database(db, gridded, tmp_path, allowed):
    db.path.chmod(allowed)
    (copies := tmp_path / "copies").mkdir()
    db.backup(copies / "backup")
    db.dump(copies / "dump")
    db.recipe("western", copies / "sources")
    Database.from_dump(copies / "dump", copies / "loaded")
    files = [path for path in copies.rglob("*") if path.is_file()]
    assert len(files) > 15 and {mode(path) for path in files} == {allowed}
    assert mode(copies / "dump") == allowed | (allowed & 0o440) >> 2
    with connect(db.path, write=True) as connection:
        connection.execute("INSERT INTO tags VALUES ('x', 0, 0)")
        assert mode(tmp_path / "gravity.duckdb.wal") == allowed
    assert os.umask(0o022) == 0o022


def test_gc_through_a_link_keeps_the_link_and_the_permissions(db, tmp_path):
    db.path.chmod(0o660)
    (link := tmp_path / "link").symlink_to(db.path)
    before = db.path.stat().st_ino
    Database(link).gc()
    assert link.is_symlink() and db.path.stat().st_ino != before and mode(db.path) == 0o660
