"""Small jobs as whole commands, beside importing the libraries: python -m benchmarks.start_up"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gravdb import Database
from tests.in_memory import grid_of
from tests.synthetic import survey, take_in

ROUNDS = 7


def seconds(command: list) -> tuple[float, float]:
    """On the clock, and of the processors."""
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *map(str, command)], check=True, capture_output=True)
    return time.perf_counter() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def main(folder: Path) -> None:
    db = Database.create(folder / "gravity.duckdb")
    take_in(db, "land", survey(1))
    db.put("grid", grid_of("geoid", 40.0))
    found: dict[str, list] = {}
    gravdb = ["-m", "gravdb", "--db", db.path]
    for n in range(ROUNDS):  # New parameters each time, so that nothing is reused.
        commands = {
            "import duckdb, numpy, pandas, typer": ["-c", "import duckdb, numpy, pandas, typer"],
            "raster scale": [*gravdb, "raster", "scale", "grid", "--offset", n, "--out", "scaled"],
            "reduce": [*gravdb, "reduce", "all", "--density", 2600 + n, "--out", "anomalies"],
        }
        for name, command in commands.items():
            found.setdefault(name, []).append(seconds(command))
    least = {
        name: [min(each) for each in zip(*times, strict=True)] for name, times in found.items()
    }
    clock, processors = next(iter(least.values()))
    for name, (wall, cpu) in least.items():
        ratios = f"{wall / clock:.2f} times, and {cpu / processors:.2f} in processor time"
        print(f"{name:36}{wall:5.2f} s: {ratios}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
