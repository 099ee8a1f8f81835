"""Whether a geoid's stated errors are true, in simulated worlds.

    python -m benchmarks.error_worlds [FIRST_SEED COUNT]

Each world is a plateau on the equator. Its field follows a power law, which is none of gravdb's
covariances, and its roughness changes from place to place. The surveys have noise, height errors
and biases, there are gaps, and the global model errs as much as it states. `geoid` is told the
noise and the height errors, and nothing of the biases. The seeds in `SCORED` are for the published
figures alone: try changes on others.
"""

import argparse
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq
from scipy.ndimage import map_coordinates

from engine.geometry import GridGeometry
from engine.reference.ellipsoid import GRS80
from engine.runtime import Runtime, using
from gravdb import Database, Grid, Model, Points, Table
from gravdb.frames import UNKNOWN_FRAME
from gravdb.operations.base import Operation, product
from gravdb.operations.context import Context
from gravdb.operations.curation.select import COLUMNS
from gravdb.operations.geoid.error_covariance import GeoidErrors
from gravdb.store.connection import held_open

SCORED = range(1000, 1120)
OPTIONS = {
    "surface": "quasigeoid",
    "atmosphere": False,
    "region": "9.2/10.8/-0.8/0.8",
    "spacing": "2m",
}
DISTANCES_KM = 10, 100

_PLATEAU, _DEGREE, _GRAVITY = 300.0, 200, 9.7794
_KM_PER_DEGREE = np.array([110.574, 111.319])
_CENTRE = np.array([0.0, 10.0])
_SURVEYED_KM, _GAPS_WITHIN_KM, _CLEAR_OF_GAPS_KM = 210.0, 60.0, 10.0
_CELLS, _CELL_KM = 768, 1.25
_PAIRS = 400


@dataclass(frozen=True)
class World:
    """Places are kilometres north and east of the centre, shape (n, 2)."""

    gravity: np.ndarray
    """Anomalies on the ground in mGal, on a periodic lattice."""
    height_anomaly: np.ndarray
    gaps: np.ndarray
    """Rows of north, east and radius."""
    stations: pd.DataFrame
    model: Model
    bias_size: float

    @classmethod
    def of(cls, seed: int) -> "World":
        random = np.random.default_rng(seed)
        gravity, height_anomaly = _field(random)
        count = random.integers(1, 4)
        centres = random.uniform(-_GAPS_WITHIN_KM, _GAPS_WITHIN_KM, (count, 2))
        gaps = np.column_stack([centres, _log_uniform(random, 12, 45, count)])
        bias_size = float(random.choice([0, 0.3, 1, 2]))
        stations = _stations(random, gravity, gaps, bias_size)
        return cls(gravity, height_anomaly, gaps, stations, _erring_model(random), bias_size)


def at(field: np.ndarray, places: np.ndarray) -> np.ndarray:
    return map_coordinates(field, places.T / _CELL_KM, order=3, mode="grid-wrap")


def to_places(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    return (np.column_stack([lat.ravel(), lon.ravel()]) - _CENTRE) * _KM_PER_DEGREE


def outside(gaps: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The kilometres to the nearest gap, which are negative inside one."""
    return (np.linalg.norm(places[:, None] - gaps[:, :2], axis=2) - gaps[:, 2]).min(axis=1)


def _log_uniform(
    random: np.random.Generator, low: float, high: float, count: int = 1
) -> np.ndarray:
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def _field(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Gravity and the height anomaly above the model's degree. Below it the field is the normal.

    Degree variances fall as n to a power from −1, which is Kaula's rule, to −2.5. The sources
    begin 0.5 to 2 km down, and the anomalies have an RMS of 4 to 20 mGal.
    """
    shape, radius = (_CELLS, _CELLS), GRS80.semimajor_axis / 1000
    waves = 2 * np.pi * np.hypot(fftfreq(_CELLS, _CELL_KM)[:, None], rfftfreq(_CELLS, _CELL_KM))
    degree = np.maximum(waves * radius - 0.5, 2)
    provinces = irfft2(rfft2(random.normal(size=shape)) * np.exp(-((40 * waves) ** 2) / 2))
    sources = random.normal(size=shape) * np.exp(0.3 * provinces / provinces.std())
    slope, depth = random.uniform(1, 2.5), random.uniform(0.5, 2)
    size = degree ** (-(slope + 1) / 2) * np.exp(-depth * waves) * (degree > _DEGREE + 0.5)
    spectrum = rfft2(sources) * size
    spectrum *= _log_uniform(random, 4, 20) / irfft2(spectrum).std()
    return irfft2(spectrum), irfft2(
        spectrum * 1e-5 * GRS80.semimajor_axis / (degree - 1) / _GRAVITY
    )


def _stations(
    random: np.random.Generator, gravity: np.ndarray, gaps: np.ndarray, bias_size: float
) -> pd.DataFrame:
    """They are 4 to 9 km apart, in 3 to 12 surveys that overlap at their borders."""
    count = int((2 * _SURVEYED_KM / _log_uniform(random, 4, 9)[0]) ** 2)
    surveys = random.integers(3, 13)
    places = random.uniform(-_SURVEYED_KM, _SURVEYED_KM, (count, 2))
    places = places[outside(gaps, places) > 0]
    homes = random.uniform(-_SURVEYED_KM, _SURVEYED_KM, (surveys, 2))
    strayed = places + random.normal(0, random.uniform(2, 15), places.shape)
    survey = np.linalg.norm(strayed[:, None] - homes, axis=2).argmin(axis=1)
    sigma = _log_uniform(random, 0.2, 2, surveys).round(2)[survey]
    height_sigma = _log_uniform(random, 0.3, 8, surveys).round(1)[survey]
    too_high = random.normal(0, height_sigma)
    error = random.normal(0, sigma) + bias_size * random.normal(size=surveys)[survey]
    lat, lon = (_CENTRE + places / _KM_PER_DEGREE).T
    columns = {"lat": lat, "lon": lon, "height_m": _PLATEAU + too_high}
    columns["free_air_mgal"] = at(gravity, places) + error + 0.3086 * too_high
    return pd.DataFrame(
        columns | {"sigma_mgal": sigma, "height_sigma_m": height_sigma, "survey": survey}
    )


def _erring_model(random: np.random.Generator) -> Model:
    """Its errors double every 40 degrees, and add up to 3 to 25 mm of geoid height."""
    degree = np.arange(_DEGREE + 1)[:, None]
    sigma = 2 ** (degree / 40) * np.tri(_DEGREE + 1) * (degree >= 2)
    of_sines = sigma * (degree.T > 0)
    scale = (
        _log_uniform(random, 0.003, 0.025)
        / GRS80.semimajor_axis
        / np.sqrt(np.sum(sigma**2 + of_sines**2))
    )
    sigma_c, sigma_s = scale * sigma, scale * of_sines
    c, s = random.normal(0, sigma_c), random.normal(0, sigma_s)
    c[:, 0] += GRS80.zonals(GRS80.gm, GRS80.semimajor_axis, _DEGREE)
    frame = {
        "quantity": "geopotential",
        "gm": GRS80.gm,
        "radius": GRS80.semimajor_axis,
        "tide_system": "zero",
    }
    return Model({"c": c, "s": s, "sigma_c": sigma_c, "sigma_s": sigma_s}, frame)


def plateau() -> Grid:
    cells = GridGeometry(-5, 5, 0.05, 0.05, 201, 201)
    return Grid(cells, {"height_m": np.full(cells.shape, _PLATEAU)}, {"quantity": "elevation"})


def observations(world: World) -> Points:
    """The stations as `select` gives them. To import them would take as long as the geoid."""
    rows = world.stations
    stated = {"platform": "land", "height_type": "normal", "tide_system": "zero"}
    rows = rows.assign(**UNKNOWN_FRAME | stated, survey=rows["survey"].astype(str))
    rows = rows.assign(observation_id=rows.index + 1, time=pd.NaT).reindex(columns=COLUMNS)
    return Points(rows, {"quantity": "observations", "unit": "mGal"})


def pairs(places: np.ndarray, margin: np.ndarray, in_gaps: bool, km: float) -> np.ndarray:
    """Indices of nodes that are `km` apart within a tenth, shape (pairs, 2).

    In gaps, the first of a pair lies in one. Among dense data, both lie well clear of them.
    """
    random, clear = np.random.default_rng(0), margin > _CLEAR_OF_GAPS_KM
    first = random.choice(np.flatnonzero(margin < 0 if in_gaps else clear), _PAIRS)
    apart = np.linalg.norm(places[first, None] - places, axis=2)
    suits = (np.abs(apart / km - 1) < 0.1) & (in_gaps | clear)
    second = (suits * random.random(suits.shape)).argmax(axis=1)
    return np.column_stack([first, second])[suits.any(axis=1)]


def scores(db: Database, seed: int) -> pd.DataFrame:
    """For each kind of place and of error: the share within two sigma, and the mean squares."""
    world = World.of(seed)
    db.put("model", world.model)
    db.put("stations", observations(world))
    geoid = db.geoid("stations", dem="dem", model="model", out="geoid", **OPTIONS).load()
    lat, lon = (each.ravel() for each in geoid.geometry.mesh())
    places = to_places(lat, lon)
    error, margin = (
        geoid.values.ravel() - at(world.height_anomaly, places),
        outside(world.gaps, places),
    )
    nodes = pd.DataFrame({"km": 0, "error": error, "sigma": geoid["sigma_m"].ravel()})
    parts = [
        nodes[margin < 0].assign(where="in gaps"),
        nodes[margin > _CLEAR_OF_GAPS_KM].assign(where="among data"),
    ]
    paired = pd.concat(
        pd.DataFrame(pairs(places, margin, where == "in gaps", km)).assign(where=where, km=km)
        for where in ("in gaps", "among data")
        for km in DISTANCES_KM
    )
    first, second = paired.pop(0).to_numpy(), paired.pop(1).to_numpy()

    class Differences(Operation):
        command, version, reads_observations = "differences", 1, True
        geoid: str = product("grid", "The geoid.")

        def compute(self, run: Context) -> Table:
            ends = lat[first], lon[first], lat[second], lon[second]
            squares = sum(GeoidErrors.of(run, self.geoid).of_differences(*ends).values())
            return Table(pd.DataFrame({"sigma": np.sqrt(np.array([1, 1, -2]) @ squares)}))

    sigma = db.run(Differences(geoid="geoid"), out="differences").load()["sigma"]
    rows = pd.concat([*parts, paired.assign(error=error[first] - error[second], sigma=sigma)])
    score = rows["error"] / rows["sigma"]
    rows = rows.assign(error=rows["error"] ** 2, sigma=rows["sigma"] ** 2, score=score**2)
    rows = rows.assign(within=score.abs() < 2, seed=seed, bias_size=world.bias_size)
    return rows.groupby(["where", "km"], as_index=False).mean()


def survey(db: Database, seeds: Iterable[int]) -> pd.DataFrame:
    """The `scores` of many worlds."""
    with held_open(db.path), using(Runtime(warn=lambda message: None)):
        db.put("dem", plateau())
        return pd.concat([scores(db, seed) for seed in seeds], ignore_index=True)


def summary(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Each world counts alike. `doubt` is the standard error of the share."""
    groups = rows.groupby(by)
    means = groups.mean(numeric_only=True)
    return pd.DataFrame(
        {
            "within_percent": 100 * means["within"],
            "doubt": 100 * groups["within"].sem(),
            "rms_of_error_over_sigma": means["score"] ** 0.5,
            "error_mm": 1000 * means["error"] ** 0.5,
            "sigma_mm": 1000 * means["sigma"] ** 0.5,
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=SCORED.start)
    parser.add_argument("count", type=int, nargs="?", default=len(SCORED))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        database = Database.create(Path(folder) / "worlds.duckdb")
        table = survey(database, range(given.first, given.first + given.count))
    for columns in ["where", "km"], ["where", "km", "bias_size"]:
        print(summary(table, columns).round(2).to_string(), end="\n\n")
