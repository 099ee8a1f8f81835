"""The whole chain at national scale, through the command line: python -m benchmarks.national"""

import argparse
import shlex
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks import measure, nordic
from gravdb import Database

DEMS = "--dem dem --coarse-dem coarse"
IMPORTS = {
    "import surveys": "run {folder}/surveys.toml",
    "import DEM": "import grid {tiles} --quantity elevation --name dem",
    "import coarse DEM": "import grid {folder}/coarse.tif --quantity elevation --name coarse",
    "import model": "import model {folder}/model.gfc --name model",
    "find outliers": "qc outliers all --out outliers",
    "exclude them": "qc apply outliers --reason blunders",
}
PROCESSING = {
    "reduce": "reduce all --out anomalies",
    "filter": "filter anomalies --spacing 0.02/0.01 --out thinned",
    "grid": f"grid thinned --region {nordic.DATA} --spacing 0.02/0.01 --via rtm {DEMS} "
    "--fill-voids coarse --model model --out gravity",
    "geoid": "geoid gravity --dem gravity.heights --model model --surface quasigeoid --cap 2 "
    "--region 0/34/53/73 --out quasigeoid",
    "export": "export quasigeoid {folder}/quasigeoid.tif",
}
CORRECTION = "edit --where \"survey = 's7'\" --set 'height_m=height_m + 3' --reason 'wrong datum'"


def run(database: Path, steps: dict[str, str]) -> float:
    """Print each step's time and peak memory, and return the seconds of all."""
    folder, figures = database.parent, []
    tiles = shlex.join(map(str, sorted(folder.glob("dem-*.tif"))))
    for name, line in steps.items():
        words = shlex.split(line.format(folder=shlex.quote(str(folder)), tiles=tiles))
        figures.append(measure.gravdb(database, *words))
        print(f"{name:30}{figures[-1][0]:7.1f} s{figures[-1][1]:6.2f} GB", flush=True)
        if name == "grid":
            log = Database(database).log()
            for step in (row for row in log if row["parent"] == log[-1]["run"]):
                print(f"  {step['outputs'][-1]['name']:28}{step['seconds']:7.1f} s")
    seconds, memory = zip(*figures, strict=True)
    print(f"{'in all':30}{sum(seconds):7.1f} s{max(memory):6.2f} GB")
    print(f"The database is {database.stat().st_size / 1e9:.2f} GB.\n", flush=True)
    return sum(seconds)


def main(folder: Path, options: argparse.Namespace) -> None:
    with ProcessPoolExecutor(1) as pool:  # Children would inherit this process's peak memory.
        cells = pool.submit(nordic.write, folder, options.observations).result()
    print(f"{options.observations:,} observations, and a DEM of {cells:,} cells\n")
    db = Database.create(folder / "national.duckdb")
    if options.points_only:
        run(db.path, IMPORTS | {name: PROCESSING[name] for name in ("reduce", "filter")})
        return
    first = run(db.path, IMPORTS | PROCESSING)
    again = run(db.path, {"correct one survey": CORRECTION, "rerun": "rerun"})
    print(f"The rerun is {first / again:.1f} times as fast.\n")
    if options.fresh:
        fresh = Database.create(folder / "fresh.duckdb")
        run(fresh.path, IMPORTS | {"correct one survey": CORRECTION} | PROCESSING)
        same = fresh.info("quasigeoid").hash == db.info("quasigeoid").hash
        print(f"A fresh run gives {'the same' if same else 'ANOTHER'} quasigeoid.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=520_000)
    parser.add_argument("--fresh", action="store_true", help="check the rerun against a new run")
    parser.add_argument("--points-only", action="store_true", help="stop before gridding")
    parser.add_argument("--keep", type=Path, help="work in this empty folder, and leave it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(arguments.keep or Path(scratch), arguments)
