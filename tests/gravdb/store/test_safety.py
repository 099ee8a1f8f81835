"""Real processes that are killed, run out of disk, or meet at the lock."""

import hashlib
import re
import resource
import shutil
import signal
import subprocess
import sys
import time

import duckdb
import pytest

from engine.runtime import Runtime, using
from gravdb import Database, StoreError
from gravdb.store import migrations
from tests.synthetic import survey, take_in

COUNT = 60_000
WHEN_READY = """
import sys, gravdb.operations.importing.import_observations
import gravdb.runner.running, gravdb.store.editing
from gravdb.cli import main
print(flush=True)
sys.exit(main(sys.argv[1:]))
"""


def start(path, *words, **options):
    command = [sys.executable, "-c", WHEN_READY, "--db", *map(str, (path, *words))]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(command, **pipes, **options)
    process.stdout.readline()
    return process


def heights(path):
    return Database(path).sql("SELECT count(*) AS n, sum(height_m) AS h FROM observations")[0]


@pytest.mark.parametrize("change", ["import", "edit"])
def test_a_killed_write_leaves_all_of_it_or_none(db, tmp_path, change):
    take_in(db, "first", survey(1, COUNT))
    words = {
        "import": ("import", "observations", tmp_path / "first.csv", "--survey", "s", "--again"),
        "edit": ("edit", "--where", "true", "--set", "height_m=1", "--reason", "test"),
    }[change]
    process = start(shutil.copyfile(db.path, tmp_path / "whole"), *words)
    began = time.monotonic()
    process.stdout.readline()
    duration = time.monotonic() - began
    process.communicate()
    outcomes = [heights(db.path), heights(tmp_path / "whole")]
    assert outcomes[0] != outcomes[1]
    for share in (0.4, 0.55, 0.7, 0.8, 0.9, 0.95, 1.0):
        copy = shutil.copyfile(db.path, tmp_path / f"killed-{share}")
        process = start(copy, *words)
        time.sleep(share * duration)
        process.kill()
        process.communicate()
        assert heights(copy) in outcomes
        assert Database(copy).verify()["ok"]


def test_a_full_disk_stores_nothing(db, tmp_path):
    survey(1, COUNT).to_csv(tmp_path / "big.csv", index=False)

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    words = "import", "observations", tmp_path / "big.csv", "--survey", "s"
    process = start(db.path, *words, preexec_fn=limit)
    message = process.communicate()[1]
    assert process.returncode == 1 and "Error: " in message and "Traceback" not in message
    assert heights(db.path)["n"] == 0 and db.verify()["ok"]


def test_writers_wait_for_a_lock_and_say_so(db):
    with duckdb.connect(db.path):
        writers = [start(db.path, "tag", name) for name in ("one", "two")]
        assert all("Waiting" in writer.stderr.readline() for writer in writers)
    for writer in writers:
        writer.communicate()
    assert len(db.sql("FROM tags")) == 2 and db.verify()["ok"]


def test_others_work_during_a_computation_and_an_interruption_leaves_a_log_row(db):
    take_in(db, "s", survey(1))

    def interrupt(label, done, total):
        assert "import observations" in start(db.path, "log").communicate()[0]
        raise KeyboardInterrupt

    with using(Runtime(progress=interrupt)), pytest.raises(KeyboardInterrupt):
        db.grid("all", region="10/11/45/46", spacing=0.1, out="g")
    assert [row["status"] for row in db.log()] == ["ok", "interrupted"]
    assert db.products() == [] and len(db.history()) == 1 and db.verify()["ok"]


def test_a_newer_format_is_refused_untouched(db):
    with duckdb.connect(db.path) as connection:
        connection.execute("INSERT INTO migrations VALUES (999, now(), '9')")
    before = db.path.read_bytes()
    with pytest.raises(StoreError, match="newer gravdb"):
        Database(db.path)
    assert db.path.read_bytes() == before


def test_migration_makes_a_backup_and_keeps_the_chain(db, tmp_path, monkeypatch):
    take_in(db, "s", survey(1))
    before, script = db.path.read_bytes(), tmp_path / "next.sql"
    script.write_text("ALTER TABLE observation_versions ADD COLUMN novelty DOUBLE")
    scripts = {**migrations.scripts(), max(migrations.scripts()) + 1: script}
    monkeypatch.setattr(migrations, "scripts", lambda: scripts)
    with pytest.warns(UserWarning, match="Migrated"):
        migrated = Database(db.path)
    assert [path.read_bytes() for path in tmp_path.glob("*.bak")] == [before]
    assert migrated.sql("SELECT count(novelty) AS n FROM observation_versions") == [{"n": 0}]
    assert migrated.verify()["ok"]


def test_a_released_migration_is_never_edited():
    """Databases exist that it made. Change the schema in a new file. Comments may change."""
    sql = re.sub(r"--.*|\s", "", migrations.scripts()[1].read_text(encoding="utf-8"))
    assert hashlib.sha256(sql.encode()).hexdigest()[:16] == "292277f73cd673e4"
