"""Writers that are killed, or get Ctrl-C, at random moments. Run `python -m tests.soak.kills`.

After each, the database must open and verify, hold every revision that the writer had finished,
and hold all or none of the one that it was writing. What Ctrl-C says must be true.
"""

import argparse
import multiprocessing
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from engine.runtime import Runtime, using
from gravdb import Database
from tests.synthetic import survey, take_in

ROWS = 2000
KILLS_PER_DATABASE = 10
PRELOADED = [
    *("tests.synthetic", "gravdb.database", "gravdb.audit.rerun", "gravdb.runner.running"),
    *("gravdb.operations.importing.import_observations", "gravdb.operations.curation.editing"),
    "scipy.linalg",
]


def write_for_ever(path, seed, pipe):
    """Send each command's name before it starts, and the newest revision when it has ended."""
    chance, db = random.Random(seed), Database(path)
    commands = {
        "import": lambda n: take_in(db, f"s{n}", survey(n, ROWS)),
        "edit": lambda n: db.edit(where="true", set="height_m=height_m + 1", reason="test"),
        "select": lambda n: db.select(out=f"chosen{n % 2}"),
        "rerun": lambda n: db.rerun(),
        "gc": lambda n: db.gc(),
        "backup": lambda n: db.backup(path.with_name(f"backup{n}")),
    }
    with using(Runtime(warn=lambda message: None)):
        while True:
            name = chance.choice(list(commands))
            pipe.send(name)
            commands[name](chance.randrange(2**31))
            pipe.send(len(db.history()))


def check(path, finished):
    """Each survey is whole, and has been raised by one metre for each later edit."""
    db = Database(path)
    assert db.verify()["faults"] == []
    assert len(db.history()) >= finished
    surveys = db.sql(
        """SELECT count(*) AS n, min(height_m) AS low, max(height_m) AS high,
        (SELECT count(*) FROM operation_log l
            WHERE operation = 'edit' AND l.revision > s.revision) AS edits
        FROM observations JOIN surveys s USING (survey_id) GROUP BY s.revision"""
    )
    assert all(x["n"] == ROWS and x["low"] == x["high"] == x["edits"] for x in surveys)
    for backup in path.parent.glob("backup*[0-9]"):
        assert Database(backup).verify()["ok"]
        backup.unlink()
    return len(db.history())


def new_database(folder):
    shutil.rmtree(folder)
    folder.mkdir()
    db = Database.create(folder / "gravity.duckdb")
    take_in(db, "first", survey(0, ROWS))
    return db.path


def kill_writers(kills, chance, folder):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    hit = Counter()
    for number in range(kills):
        if number % KILLS_PER_DATABASE == 0:
            path = new_database(folder)
        receiver, sender = context.Pipe(duplex=False)
        writer = context.Process(target=write_for_ever, args=(path, chance.random(), sender))
        writer.start()
        messages = [receiver.recv()]
        time.sleep(chance.uniform(0, 0.5))
        writer.kill()
        writer.join()
        assert writer.exitcode == -signal.SIGKILL, "The writer failed by itself."
        while receiver.poll():
            messages.append(receiver.recv())
        hit[[each for each in messages if isinstance(each, str)][-1]] += 1
        hit["left a write-ahead log"] += Path(f"{path}.wal").exists()
        check(path, max((each for each in messages if isinstance(each, int)), default=0))
    return hit


def interrupt_commands(presses, chance, folder):
    """How often the command stopped or ended, and with how many new revisions."""
    path, outcomes = new_database(folder), Counter()
    words = ["--db", path, "edit", "--where", "true", "--set", "height_m=height_m+1", "--reason=r"]
    script = "import sys; from gravdb.cli import main; print(flush=True); sys.exit(main())"
    revisions, seconds = 1, None
    for _ in range(presses + 1):
        process = subprocess.Popen(
            [sys.executable, "-c", script, *words],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        process.stdout.readline()
        began = time.monotonic()
        if seconds:  # The first run is left alone, to show how long one takes.
            time.sleep(0.005 + seconds * chance.random() ** 0.5)
            process.send_signal(signal.SIGINT)
        said = process.communicate()[1]
        seconds = seconds or time.monotonic() - began
        before, revisions = revisions, check(path, revisions)
        assert "Traceback" not in said and process.returncode in (0, 130), said
        assert ("stored nothing" in said) == (revisions == before), said
        outcomes["stopped" if process.returncode else "ended", revisions - before] += 1
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--presses", type=int, default=100, help="How many times to send Ctrl-C.")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    chance = random.Random(given.seed)
    with tempfile.TemporaryDirectory() as scratch, using(Runtime(warn=lambda message: None)):
        print(
            f"{given.presses} times Ctrl-C:",
            dict(interrupt_commands(given.presses, chance, Path(scratch))),
        )
        print(f"{given.kills} kills:", dict(kill_writers(given.kills, chance, Path(scratch))))
