"""Import speed beside DuckDB's bare load, and start-up: `python -m benchmarks.importing`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import tomli_w

from gravdb import Database

ROWS = 1_000_000
SURVEYS, SURVEY_ROWS, HELD_ROWS = 300, 1_700, 500_000


def best_of_three(job) -> float:
    times = []
    for number in range(3):
        start = time.perf_counter()
        job(number)
        times.append(time.perf_counter() - start)
    return min(times)


def many_surveys(folder: Path, rows: pd.DataFrame, frame: dict[str, str]) -> None:
    """One recipe of small imports, into an empty database and into a filled one."""
    steps = []
    for number in range(SURVEYS):
        rows[number * SURVEY_ROWS :][:SURVEY_ROWS].to_csv(folder / f"{number}.csv", index=False)
        step = {"operation": "import observations", "files": f"{number}.csv", **frame}
        steps.append({**step, "survey": f"s{number}"})
    (folder / "many.toml").write_text(tomli_w.dumps({"step": steps}))
    rows[-HELD_ROWS:].to_csv(folder / "held.csv", index=False)
    for held in (0, HELD_ROWS):
        database = Database.create(folder / f"many{held}")
        if held:
            database.import_observations(folder / "held.csv", survey="held", **frame)
        start = time.perf_counter()
        database.run_recipe(folder / "many.toml")
        print(f"{SURVEYS} surveys on {held:,} observations: {time.perf_counter() - start:.1f} s")


def main(folder: Path) -> None:
    random, file = np.random.default_rng(1), folder / "survey.csv"
    ranges = {"lat": (53, 73), "lon": (0, 34), "height_m": (0, 900), "free_air_mgal": (-50, 50)}
    rows = {name: random.uniform(*limits, ROWS).round(5) for name, limits in ranges.items()}
    pd.DataFrame(rows).to_csv(file, index_label="station")
    frame = {"height_type": "normal", "gravity_datum": "absolute", "tide_system": "zero"}

    def bare(number: int) -> None:
        with duckdb.connect(folder / f"bare{number}") as connection:
            connection.execute("CREATE TABLE t AS FROM read_csv(?)", [str(file)])

    def whole(number: int) -> None:
        Database.create(folder / f"db{number}").import_observations(file, survey="s", **frame)

    floor, ours = best_of_three(bare), best_of_three(whole)
    print(f"DuckDB {floor:.2f} s, gravdb {ours:.2f} s: {ours / floor:.1f} times")
    for word in ("--help", "log"):
        command = [sys.executable, "-m", "gravdb", "--db", folder / "db0", word]
        took = best_of_three(lambda _, c=command: subprocess.run(c, capture_output=True))
        print(f"gravdb {word}: {took:.2f} s")
    many_surveys(folder, pd.read_csv(file), frame)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
