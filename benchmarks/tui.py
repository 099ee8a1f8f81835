"""The queries behind the terminal interface: `python -m benchmarks.tui [OBSERVATIONS]`."""

import asyncio
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from engine.geometry import Region
from gravdb import Database
from tui import layers
from tui.app import GravdbApp
from tui.panes.observations import ANOMALY, page


def generated(folder: Path, count: int) -> Database:
    random, db = np.random.default_rng(1), Database.create(folder / "large.duckdb")
    ranges = {"lat": (53, 73), "lon": (0, 34), "height_m": (0, 900), "free_air_mgal": (-50, 50)}
    rows = {name: random.uniform(*limits, count).round(4) for name, limits in ranges.items()}
    pd.DataFrame(rows).to_parquet(folder / "large.parquet")
    frame = {"height_type": "normal", "gravity_datum": "absolute", "tide_system": "zero"}
    db.import_observations(folder / "large.parquet", survey="large", **frame)
    return db


async def first_screen(db: Database) -> None:
    app = GravdbApp(db)
    async with app.run_test():
        while not app.query_one("Overview MapView").image.size:
            await asyncio.sleep(0.02)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        db = generated(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 5_000_000)
        layer = layers.observations(db, "true", ANOMALY, "")
        for name, job in {
            "first screen, with its map": lambda: asyncio.run(first_screen(db)),
            "page": lambda: page(db, "true", "observation_id", 100),
            "sort": lambda: page(db, "true", "height_m DESC", 0),
            "map, whole": lambda: layer.pixels(layer.extent, 100, 60),
            "map, zoomed": lambda: layer.pixels(Region(10, 14, 60, 62), 100, 60),
        }.items():
            start = time.perf_counter()
            job()
            print(f"{name:28} {1000 * (time.perf_counter() - start):6.0f} ms")
