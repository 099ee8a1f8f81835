"""`qc crossovers` on a million airborne samples: `python -m benchmarks.crossovers [PICTURE]`."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from gravdb import Database

LINES, TIES, SAMPLES = 220, 30, 4000


def flights() -> tuple[pd.DataFrame, pd.Series]:
    """A block of 4° across 180°, with 1 mGal of noise, biases of 2 mGal and some bad stretches."""
    random, count = np.random.default_rng(1), LINES + TIES
    line = np.repeat(np.arange(count), SAMPLES)
    along = np.tile(np.linspace(-2, 2, SAMPLES), count)
    offsets = np.append(np.linspace(-1.9, 1.9, LINES), np.linspace(-1.9, 1.9, TIES))
    across = offsets[line] + 0.003 * np.sin(5 * along + line)
    y, x = np.where(line < LINES, [across, along], [along, across])
    bias = random.normal(0, 2, count)
    errors = bias[line] + random.normal(0, 1, len(line))
    errors += 30 * np.repeat(random.random(len(line) // 50) < 0.002, 50)
    rows = {
        "line": line,
        "lat": y - 40,
        "lon": (x + 360) % 360 - 180,
        "ellipsoidal_height_m": 5000 + random.normal(0, 50, count)[line],
        "gravity_disturbance_mgal": 30 * np.sin(3 * x) * np.cos(4 * y) + errors,
    }
    return pd.DataFrame(rows), pd.Series(bias - bias.mean(), np.arange(count).astype(str))


def main(folder: Path) -> None:
    rows, bias = flights()
    database = Database.create(folder / "db")
    database.import_observations(rows, survey="air", platform="airborne", sigma=1)
    database.reduce("air", out="reduced")
    wall, cpu = time.perf_counter(), time.process_time()
    summary = database.qc_crossovers("reduced", out="crossovers").summary
    print(f"{time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU")
    print(pd.DataFrame(summary["statistics"]).round(2).to_string(index=False))
    lines = database.load("crossovers.lines")
    error = lines["bias_mgal"] - bias[lines["line"]].to_numpy()
    stated = np.sqrt(np.mean(lines["bias_sigma_mgal"] ** 2))
    print(f"Biases: {np.sqrt(np.mean(error**2)):.3f} mGal RMS from the truth, {stated:.3f} stated")
    for picture in sys.argv[1:]:
        database.plot("crossovers", picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
