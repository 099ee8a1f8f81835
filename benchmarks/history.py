"""What a long history and many reruns cost: python -m benchmarks.history

The long history is ten real revisions, of which the last edit and the last run are then copied in
SQL. Its hashes do not verify, which none of the timed commands looks at.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import duckdb

from benchmarks.start_up import seconds
from engine.runtime import Runtime, using
from gravdb import Database
from tests.synthetic import survey, take_in

ROUNDS = 3
FIRST_SCREEN = """
import asyncio, sys
from gravdb import Database
from tui.app import GravdbApp

async def first_screen():
    app = GravdbApp(Database(sys.argv[1]))
    async with app.run_test():
        await app.workers.wait_for_complete()

asyncio.run(first_screen())
"""
COPIES = """
CREATE TEMP TABLE copies AS SELECT range AS n, 11 + 2 * range AS edit FROM range({count});
CREATE TEMP TABLE last AS SELECT max(run) AS run FROM operation_log;
INSERT INTO revisions SELECT r.* REPLACE (edit + r.revision - 9 AS revision)
    FROM revisions r, copies WHERE r.revision >= 9 ORDER BY 1;
INSERT INTO operation_log
    SELECT l.* REPLACE (l.run + 2 * n + 2 AS run, edit + l.revision - 9 AS revision,
        replace(l.outputs, '"version": 2', '"version": ' || (n + 3)) AS outputs)
    FROM operation_log l, copies WHERE l.revision >= 9 ORDER BY 1;
INSERT INTO product_versions
    SELECT v.* REPLACE (n + 3 AS version, edit + 1 AS revision, v.run + 2 * n + 2 AS run)
    FROM product_versions v, copies WHERE v.revision = 10 ORDER BY n;
UPDATE observation_versions SET closed_in = edit FROM copies WHERE observation_id = n + 100;
INSERT INTO observation_versions
    SELECT * REPLACE (closed_in AS revision, NULL AS closed_in, free_air_mgal + 1 AS free_air_mgal)
    FROM observation_versions WHERE closed_in > 10 ORDER BY revision;
"""


def correct(db: Database, number: int) -> None:
    db.edit(where=f"observation_id = {number}", set="free_air_mgal=free_air_mgal + 1", reason="a")


def gridded(path: Path, observations: int) -> Database:
    db = Database.create(path)
    take_in(db, "land", survey(1, observations).round(4))
    db.reduce("all", out="anomalies")
    db.filter("anomalies", spacing=0.002, out="thinned")
    db.grid("thinned", region="10/11/45/46", spacing=0.01, out="gravity")
    return db


def long_history(db: Database, revisions: int) -> None:
    db.raster_scale("gravity", offset=1, out="scaled")
    for number in range(1, 5):
        correct(db, number)
    db.raster_scale("gravity", offset=2, out="scaled")
    long = shutil.copyfile(db.path, db.path.with_name("long.duckdb"))
    with duckdb.connect(long) as connection:
        connection.execute(COPIES.format(count=(revisions - 10) // 2))
    out = db.path.with_name("out.nc")
    for name in ("status", "log", "export", "first screen"):
        times = []
        for path in (db.path, long):
            command = ["-m", "gravdb", "--db", path, name, *(["scaled", out] * (name == "export"))]
            if name == "first screen":
                command = ["-c", FIRST_SCREEN, path]
            times.append(min(seconds(command) for _ in range(ROUNDS)))
        (few, few_cpu), (many, many_cpu) = times
        ratios = f"{many / few:.2f} times, and {many_cpu / few_cpu:.2f} in processor time"
        print(f"{name:14}{few:5.2f} s with 10, {many:5.2f} s with {revisions:,}: {ratios}")


def growth(db: Database) -> None:
    first = db.path.stat().st_size
    for number in range(1, 11):
        correct(db, 1000 * number)
        db.rerun()
    times = db.path.stat().st_size / first
    print(f"Ten reruns take the file from {first / 1e6:.1f} MB to {times:.2f} times that.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=60_000)
    parser.add_argument("--revisions", type=int, default=10_000)
    parser.add_argument("--only", choices=["history", "growth"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, using(Runtime(warn=lambda message: None)):
        db = gridded(Path(scratch, "gravity.duckdb"), given.observations)
        if given.only != "growth":
            long_history(
                Database(shutil.copyfile(db.path, Path(scratch, "short"))), given.revisions
            )
        if given.only != "history":
            growth(db)
