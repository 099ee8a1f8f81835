"""A geoid from a million airborne samples and half a million stations.

python -m benchmarks.airborne

The country is that of `benchmarks.national`. Flights cover its land from the south, as far as
their number of samples reaches, at 5,000 m on lines 0.06° apart.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq
from scipy.ndimage import gaussian_filter

from benchmarks import national, nordic
from benchmarks.gridding import waves
from engine.sampling import sample
from gravdb import Database

LINE_SPACING, SAMPLE_SPACING, LINE_LENGTH = 0.06, 0.006, 5.0
"""In degrees. Samples are about 300 m apart, and lines 250 km long."""


def flights(count: int) -> pd.DataFrame:
    """The samples' places and errors."""
    random, along = np.random.default_rng(5), np.arange(0, LINE_LENGTH, SAMPLE_SPACING)
    line = np.arange(count) // along.size
    lat = 54.5 + LINE_SPACING * (line // 4)
    lon = 8 + 0.55 * (lat - 63) + LINE_LENGTH * (line % 4) + np.resize(along, count)
    bias = random.normal(0, 2, line.max() + 1)
    rows = pd.DataFrame({"line": line, "lat": lat, "lon": lon, "height_m": 5000.0})
    return rows.assign(error=bias[line] + random.normal(size=count)).round(6)


def write_flights(folder: Path, count: int) -> None:
    """Their gravity is that of the model, of the waves under the stations, and of the terrain."""
    rows, db = flights(count), Database(folder / "scratch.duckdb")
    nodes = {"region": str(nordic.DATA), "spacing": 0.1, "functional": "gravity-anomaly"}
    model = db.synth("model", height=5000, out="aloft", **nodes).load()
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    terrain = nordic.Terrain(False).coarse
    relief = np.where(terrain > 0, 0.112, 0.069) * (terrain - gaussian_filter(terrain, 20))
    step = 1000 * 111.195 * nordic.COARSE.lat_step  # Its cells are about square.
    waves_per_metre = np.hypot(fftfreq(len(relief), step)[:, None], rfftfreq(len(relief.T), step))
    aloft = irfft2(rfft2(relief) * np.exp(-2 * np.pi * waves_per_metre * 4700), relief.shape)
    anomaly = sample(model.geometry, model.values, lat, lon) + 0.4 * waves(lat, lon, 4700)
    rows["free_air_mgal"] = anomaly + sample(nordic.COARSE, aloft, lat, lon) + rows.pop("error")
    rows.round({"free_air_mgal": 2}).to_csv(folder / f"flights-{count}.csv", index=False)


def main(folder: Path, options: argparse.Namespace) -> None:
    with ProcessPoolExecutor(1) as pool:  # Children would inherit this process's peak memory.
        if not (folder / "surveys.toml").exists():
            pool.submit(nordic.write, folder, options.observations).result()
        if not (folder / f"flights-{options.samples}.csv").exists():
            pool.submit(write_flights, folder, options.samples).result()
    db = Database.create(folder / "airborne.duckdb")
    flown = (
        f"import observations {{folder}}/flights-{options.samples}.csv --survey air --sigma 1 "
        "--platform airborne --height-type normal --tide-system zero --gravity-datum absolute"
    )
    national.run(db.path, national.IMPORTS | {"import flights": flown})
    national.run(db.path, {"geoid": national.FROM_POINTS["geoid"]})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--samples", type=int, default=1_000_000)
    add("--observations", type=int, default=520_000)
    add("--keep", type=Path, help="work in this folder and leave it; its input files are reused")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main((arguments.keep or Path(scratch)).absolute(), arguments)
