"""A DEM that does not fit in memory, through the command line: python -m benchmarks.large_dem"""

import argparse
import os
import shlex
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import measure
from gravdb import Database

SOUTH, WEST, CELLS = 40, 0, 3600
"""The tiles are of one degree at 1″, and start at this corner."""
STEPS = {
    "import": "import grid {files} --quantity elevation --name dem",
    "stations": "import observations {folder}/stations.csv --survey s --height-type normal",
    "verify": "verify",
    "replay": "verify --replay dem",
    "show": "show dem",
    "plot": "plot dem {folder}/dem.png",
    "sample": "raster sample dem --points s --out sampled",
    "heights": "qc heights s --dem dem --out heights",
    "block": "raster block dem --rows 30 --out blocks",
    "resample": "raster resample dem --region {inner} --spacing 1m --out coarse",
    "cut": "raster cut dem --region 0.25/1.75/40.25/41.75 --out part",
    "tif": "export dem {folder}/export.tif",
    "nc": "export dem {folder}/export.nc",
    "dump": "dump {folder}/dump",
    "gc": "gc",
}
USUAL = [name for name in STEPS if name not in ("replay", "tif", "nc", "dump", "gc")]


def write(folder: Path, rows: int, columns: int, form: str) -> list[Path]:
    """The DEM's files and 400,000 stations on it. Each tile is the same relief at another level."""
    import netCDF4
    import rasterio

    from tests.engine.terrain.prisms import mountains

    relief = np.rint(mountains(CELLS // 2, 80)).astype("int16")
    relief = np.block([[relief, relief[:, ::-1]], [relief[::-1], relief[::-1, ::-1]]])
    tiles = [(i, j, 10 * (i + j)) for i in range(rows) for j in range(columns)]
    random = np.random.default_rng(0)
    row, column = (random.integers(0, count * CELLS, 400_000) for count in (rows, columns))
    stations = {
        "lat": SOUTH + row / CELLS,
        "lon": WEST + column / CELLS,
        "height_m": relief[row % CELLS, column % CELLS] + 10 * (row // CELLS + column // CELLS),
        "free_air_mgal": random.normal(0, 10, row.size),
    }
    pd.DataFrame(stations).round(7).to_csv(folder / "stations.csv", index=False)

    def tiff(path: Path, north: int, west: int, shape: tuple[int, int]):
        step, half = 1 / CELLS, 0.5 / CELLS
        place = {"crs": 4326, "transform": (step, 0, west - half, 0, -step, north - half)}
        if form == "projected":
            place = {"crs": 32631, "transform": (30, 0, 3e5, 0, -30, 4.4e6 + 30 * shape[0])}
        place["transform"] = rasterio.Affine(*place["transform"])
        size = {"height": shape[0], "width": shape[1], "count": 1, "dtype": "int16"}
        packing = {"compress": "zstd", "zstd_level": 1, "predictor": 2, "bigtiff": "if_safer"}
        return rasterio.open(path, "w", tiled=True, nodata=-32768, **place, **size, **packing)

    shape, path = (rows * CELLS, columns * CELLS), folder / "dem.tif"
    if form == "tiles":
        for i, j, level in tiles:
            with tiff(folder / f"dem-{i}-{j}.tif", SOUTH + i + 1, WEST + j, relief.shape) as file:
                file.write(relief[::-1] + level, 1)
        return sorted(folder.glob("dem-*.tif"))
    if form == "netcdf":
        with netCDF4.Dataset(path := folder / "dem.nc", "w") as file:
            for name, count, first in (("lat", shape[0], SOUTH), ("lon", shape[1], WEST)):
                file.createDimension(name, count)
                file.createVariable(name, "f8", name)[:] = first + np.arange(count) / CELLS
            data = file.createVariable("z", "i2", ("lat", "lon"), "zlib", complevel=1)
            for i, j, level in tiles:
                data[i * CELLS : (i + 1) * CELLS, j * CELLS : (j + 1) * CELLS] = relief + level
        return [path]
    with tiff(path, SOUTH + rows, WEST, shape) as file:
        for i, j, level in tiles:
            window = rasterio.windows.Window(j * CELLS, (rows - 1 - i) * CELLS, CELLS, CELLS)
            file.write(relief[::-1] + level, 1, window=window)
    return [path]


def main(folder: Path, options: argparse.Namespace) -> None:
    rows, columns = options.degrees
    with ProcessPoolExecutor(1) as pool:  # Children would inherit this process's peak memory.
        files = pool.submit(write, folder, rows, columns, options.form).result()
    size = sum(file.stat().st_size for file in files)
    print(f"{rows * columns * CELLS**2:,} cells in {len(files)} files of {size / 1e9:.2f} GB")
    database = Database.create(folder / "large.duckdb").path
    values = {
        "folder": shlex.quote(str(folder)),
        "files": shlex.join(map(str, files)),
        "inner": f"{WEST + 0.1}/{WEST + columns - 0.1}/{SOUTH + 0.1}/{SOUTH + rows - 0.1}",
    }
    for name in options.steps:
        before = sum(os.times()[2:4])
        seconds, memory = measure.gravdb(database, *shlex.split(STEPS[name].format(**values)))
        work = sum(os.times()[2:4]) - before
        print(f"{name:12}{seconds:7.1f} s{work:7.1f} CPU s{memory:6.2f} GB", flush=True)
    print(f"The database is {database.stat().st_size / 1e9:.2f} GB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degrees", type=int, nargs=2, default=[12, 13], help="of lat and lon")
    parser.add_argument("--form", choices=["tiles", "tiff", "netcdf", "projected"], default="tiles")
    parser.add_argument("--steps", nargs="+", choices=STEPS, default=USUAL)
    parser.add_argument("--keep", type=Path, help="work in this empty folder, and leave it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(arguments.keep or Path(scratch), arguments)
