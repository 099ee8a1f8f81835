"""The files that the synthetic country's agencies would deliver."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry, Region
from engine.units import MGAL
from gravdb.database import Database
from gravdb.demo.country import TERRAIN, Country
from gravdb.errors import InputError
from gravdb.files import write_text
from gravdb.formats.writing import About, write
from gravdb.products import Grid

OLD_SURVEY_BIAS = 2.0
"""In mGal."""
_TARGET = GridGeometry.over(Region(8, 12, 44, 47), 1 / 30, 1 / 30)
_METADATA = """\
organisation = "Synthetic"
notes = "Synthetic data from gravdb demo. It describes no real place."
crs = "EPSG:4326"
height_type = "normal"
gravity_datum = "absolute"
tide_system = "zero"
atmosphere = "excluded"
"""


def prepare(folder: Path) -> Database:
    """Write the input files and the recipe, and make the database. An earlier demo is reused."""
    recipe = Path(__file__).with_name("recipe.toml").read_text(encoding="utf-8")
    path, copy = folder / "gravity.duckdb", folder / "recipe.toml"
    if path.exists() or copy.exists():
        if not (copy.is_file() and copy.read_text(encoding="utf-8") == recipe):
            raise InputError(f"{folder} holds another database or recipe. Name a new folder.")
    else:
        (folder / "input").mkdir(parents=True, exist_ok=True)
        _write_inputs(folder / "input")
        write_text(copy, recipe)
    return Database(path) if path.exists() else Database.create(path)


def _write_inputs(folder: Path) -> None:
    random = np.random.default_rng(2017)
    country = Country(random)
    about = About({"comment": "Synthetic data from gravdb demo", "tide_system": "zero"})
    write_text(folder / "survey.toml", _METADATA)
    write(Grid(TERRAIN, {"height_m": country.elevation}), folder / "dem.nc", about)
    truth = Grid(_TARGET, {"height_anomaly_m": country.at_surface(*_TARGET.mesh())[1]})
    write(truth, folder / "truth.nc", about)
    write(country.model(200, random), folder / "model.gfc", about)
    for name, lat, lon, sigma in _surveys(random):
        elevation = country.elevation_at(lat, lon)
        kept = elevation < -10 if name == "ship" else elevation > 0
        lat, lon = lat[kept].round(6), lon[kept].round(6)
        height, anomaly, gravity = country.at_surface(lat, lon)
        error = random.normal(0, sigma, lat.size) + OLD_SURVEY_BIAS * (name == "land-old")
        stations = [f"{name}-{number}" for number in range(1, lat.size + 1)]
        rows = pd.DataFrame(
            {"station": stations, "lat": lat, "lon": lon, "height_m": height.round(3)}
        )
        if name == "control":
            rows["height_anomaly_m"] = (anomaly + error).round(4)
        else:
            rows["gravity_mgal"] = (gravity / MGAL + error).round(3)
        if name == "ship":
            rows["water_depth_m"] = -elevation[kept].round(1)
        write_text(folder / f"{name}.csv", rows.to_csv(index=False, lineterminator="\n"))


def _surveys(random: np.random.Generator) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """The places and noise of each survey, before the coast cuts them off."""
    for name, count, (west, east, south, north), sigma in (
        ("land-north", 6500, (6.3, 13.7, 45.6, 48.2), 0.2),
        ("land-south", 2200, (10.4, 13.7, 42.8, 45.7), 0.5),
        ("land-old", 3000, (6.3, 11.0, 42.8, 46.0), 1.0),
        ("control", 80, (8.0, 12.0, 44.0, 47.0), 0.005),
    ):
        yield name, random.uniform(south, north, count), random.uniform(west, east, count), sigma
    lon, lat = np.meshgrid(np.arange(6.3, 13.7, 0.03), np.arange(42.83, 46, 0.09))
    tie_lat, tie_lon = np.meshgrid(np.arange(42.8, 46, 0.022), np.arange(6.61, 13.7, 0.8))
    yield "ship", np.append(lat, tie_lat), np.append(lon, tie_lon), 1.5
