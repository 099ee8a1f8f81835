"""Time `adjust` on a simulated network: python -m benchmarks.adjustment [STATIONS]."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from gravdb import Database
from gravdb.cli import main as gravdb


def main(count: int = 10_000) -> None:
    """Each day's loop starts and ends at an earlier station, ties to another, and adds ten."""
    random = np.random.default_rng(1)
    gravity, rows = random.uniform(0, 200, count + 10), []
    for day, first in enumerate(range(1, count, 10)):
        base, tie = random.integers(first, size=2)
        for hour, station in enumerate([base, *range(first, first + 10), tie, base]):
            value = gravity[station] + 0.002 * hour + random.normal(0, 0.005)
            rows.append(
                (station, pd.Timestamp("2020-01-01") + pd.Timedelta(hours=24 * day + hour), value)
            )
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "readings.csv")
        pd.DataFrame(rows, columns=["station", "time", "reading_mgal"]).to_csv(table, index=False)
        db = ["--db", str(Database.create(Path(folder, "network.duckdb")).path)]
        gravdb([*db, "import", "readings", str(table), "--name", "raw", "--timezone", "UTC"])
        start = time.perf_counter()
        gravdb([*db, "adjust", "raw", "--fix", "0=0", "--out", "network"])
        print(f"adjust: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
