"""The whole chain at national scale, through the command line: python -m benchmarks.national"""

import argparse
import shlex
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks import measure, nordic
from gravdb import Database

DEMS = "--dem dem --coarse-dem coarse --fill-voids coarse"
IMPORTS = {
    "import surveys": "run {folder}/surveys.toml",
    "import DEM": "import grid {tiles} --quantity elevation --name dem",
    "import coarse DEM": "import grid {folder}/coarse.tif --quantity elevation --name coarse",
    "import model": "import model {folder}/model.gfc --name model",
    "find outliers": "qc outliers all --out outliers",
    "exclude them": "qc apply outliers --reason blunders",
}
SURFACE = "--model model --surface quasigeoid --cap 2 --region 0/34/53/73 --out quasigeoid"
EXPORT = {"export": "export quasigeoid {folder}/quasigeoid.tif"}
FROM_POINTS = {"geoid": f"geoid all {DEMS} --spacing 0.02/0.01 {SURFACE}", **EXPORT}
THINNING = {
    "reduce": "reduce all --out anomalies",
    "filter": "filter anomalies --spacing 0.02/0.01 --out thinned",
}
THROUGH_A_GRID = {
    **THINNING,
    "grid": f"grid thinned --region {nordic.DATA} --spacing 0.02/0.01 --via rtm {DEMS} "
    "--model model --out gravity",
    "geoid": f"geoid gravity --dem gravity.heights {SURFACE}",
    **EXPORT,
}
CORRECTION = {
    "correct one station": "edit --where 'observation_id = 1000' --set 'height_m=height_m + 3' "
    "--reason 'misread height'"
}


def run(database: Path, steps: dict[str, str], checkout: Path | None = None) -> float:
    """Print each step's time and peak memory, and return the seconds of all."""
    folder, figures = database.parent, []
    tiles = shlex.join(map(str, sorted(folder.glob("dem-*.tif"))))
    for name, line in steps.items():
        words = shlex.split(line.format(folder=shlex.quote(str(folder)), tiles=tiles))
        figures.append(measure.gravdb(database, *words, checkout=checkout))
        print(f"{name:30}{figures[-1][0]:7.1f} s{figures[-1][1]:6.2f} GB", flush=True)
        if name in ("grid", "geoid", "rerun") and not checkout:
            log = Database(database).log()
            for step in (row for row in log if row["parent"] == log[-1]["run"]):
                print(f"  {step['outputs'][-1]['name']:36}{step['seconds']:7.1f} s")
    seconds, memory = zip(*figures, strict=True)
    print(f"{'in all':30}{sum(seconds):7.1f} s{max(memory):6.2f} GB")
    print(f"The database is {database.stat().st_size / 1e9:.2f} GB.\n", flush=True)
    return sum(seconds)


def main(folder: Path, options: argparse.Namespace) -> None:
    if not (folder / "surveys.toml").exists():
        with ProcessPoolExecutor(1) as pool:  # Children would inherit this process's peak memory.
            cells = pool.submit(nordic.write, folder, options.observations, options.alpine).result()
        print(f"{options.observations:,} observations, and a DEM of {cells:,} cells\n")
    processing = THROUGH_A_GRID if options.through_a_grid else FROM_POINTS
    if options.points_only:
        processing = THINNING
    db = Database.create(folder / "national.duckdb")
    seconds = run(db.path, IMPORTS | processing)
    if options.explain:
        run(db.path, {"explain one place": "explain quasigeoid --lat 62 --lon 14 --out why"})
    if options.rerun or options.fresh:
        run(db.path, CORRECTION | {"rerun": "rerun quasigeoid"})
    if options.fresh:
        fresh = Database.create(folder / "fresh.duckdb")
        run(fresh.path, IMPORTS | CORRECTION | processing)
        same = fresh.info("quasigeoid").hash == db.info("quasigeoid").hash
        print(f"A fresh run gives {'the same' if same else 'ANOTHER'} quasigeoid.\n")
    if options.beside:
        steps = {"create": "init"} | IMPORTS | THROUGH_A_GRID
        other = run(folder / "other.duckdb", steps, options.beside)
        print(f"The chain takes {seconds / other:.2f} of the time of that checkout's.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--observations", type=int, default=520_000)
    add("--alpine", action="store_true", help="cover the country with high mountains")
    add("--through-a-grid", action="store_true", help="compute the geoid from a gravity grid")
    add("--points-only", action="store_true", help="only reduce and filter the observations")
    add("--explain", action="store_true", help="then explain one place")
    add("--rerun", action="store_true", help="then correct one station, and rerun")
    add("--fresh", action="store_true", help="check that rerun against a new run")
    add("--beside", type=Path, metavar="CHECKOUT", help="time another release, through a grid")
    add("--keep", type=Path, help="work in this folder and leave it; its input files are reused")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main((arguments.keep or Path(scratch)).absolute(), arguments)
