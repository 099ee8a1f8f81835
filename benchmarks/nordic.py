"""The files of a synthetic country with the size of the Nordic-Baltic gravity database."""

from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from benchmarks.gridding import waves
from engine.geometry import GridGeometry, Region
from engine.reference.ellipsoid import GRS80
from engine.sampling import sample
from gravdb import Database
from tests.engine.terrain.prisms import mountains

DATA = Region(-2, 36, 52, 74)
COARSE = GridGeometry.over(Region(-5, 39, 51, 75), 0.02, 0.01)
LAND_SURVEYS, CRUISES, DEGREE = 220, 80, 300


class Terrain:
    """A peninsula of 1.3 million km², with mountains along one side, in a shelf sea.

    With `alpine`, mountains cover all of it, and are twice as high and steep.
    """

    def __init__(self, alpine: bool) -> None:
        lat, lon = COARSE.mesh()
        along, across = (lat - 63) / 8.5, (lon - 18 - 0.55 * (lat - 63)) / 9
        inland = np.clip(2.5 * (1 - np.hypot(along, across)), -1, 1)
        rough = mountains(2401, 1)[:, : COARSE.columns]
        self.ruggedness = 0.1 + np.exp(-(((across + 0.5) / 0.3) ** 2)) * np.maximum(inland, 0)
        if alpine:
            self.ruggedness = 0.1 + 2 * np.maximum(inland, 0)
        self.coarse = 250 * inland + self.ruggedness * 280 * (rough - 1)
        detail = mountains(2000, 1)
        detail -= gaussian_filter(detail, 5, mode="wrap")
        self.detail = 40 * detail / detail.std()

    def at(self, lat, lon):
        rows, columns = np.rint(lat / 0.001).astype(int), np.rint(lon / 0.002).astype(int)
        height, rugged = (sample(COARSE, x, lat, lon) for x in (self.coarse, self.ruggedness))
        return height + rugged * self.detail[rows % 2000, columns % 2000] * (height > 0)


def write_tiff(path: Path, nodes: GridGeometry, values: np.ndarray) -> None:
    box = nodes.extent
    place = rasterio.Affine(nodes.lon_step, 0, box.west, 0, -nodes.lat_step, box.north)
    shape = {"height": nodes.rows, "width": nodes.columns, "count": 1, "dtype": "int16"}
    with rasterio.open(path, "w", crs=4326, transform=place, compress="deflate", **shape) as file:
        file.write(np.rint(values[::-1]).astype("int16"), 1)


def write_dems(folder: Path, terrain: Terrain) -> int:
    """A coarse DEM, and tiles of 0.001° × 0.002° wherever there is land. Returns their cells."""
    write_tiff(folder / "coarse.tif", COARSE, terrain.coarse)
    cells = 0
    for south in range(52, 74):
        for west in range(-2, 36, 2):
            tile = GridGeometry(south, west, 0.001, 0.002, 1000, 1000)
            if terrain.at(tile.lat[::20, None], tile.lon[::20]).max() > 0:
                heights = terrain.at(tile.lat[:, None], tile.lon)
                write_tiff(folder / f"dem-{south}-{west}.tif", tile, heights)
                cells += tile.size
    return cells


def write_model(path: Path) -> None:
    random, (n, m) = np.random.default_rng(3), np.tril_indices(DEGREE + 1)
    c, s = random.normal(size=(2, n.size)) * 7e-6 / np.maximum(n, 1) ** 2 * (n > 1)
    c[m == 0] += GRS80.zonals(GRS80.gm, 6378137, DEGREE)
    sigma = 1e-12 * np.exp(n / 65)
    head = (
        f"modelname synthetic\nearth_gravity_constant {GRS80.gm}\nradius 6378137\n"
        f"max_degree {DEGREE}\nerrors formal\ntide_system zero_tide\nend_of_head"
    )
    rows = np.column_stack([n, m, c, s * (m > 0), sigma, sigma])
    np.savetxt(path, rows, "gfc %d %d %.15e %.15e %.3e %.3e", header=head, comments="")


def observations(folder: Path, terrain: Terrain, count: int) -> pd.DataFrame:
    """Three quarters on land and the rest along ship tracks, with one blunder in a thousand."""
    random = np.random.default_rng(4)
    lat, lon = random.uniform(52, 74, 5 * count), random.uniform(-2, 36, 5 * count)
    ashore = np.flatnonzero(terrain.at(lat, lon) > 1)[: 3 * count // 4]
    land = pd.DataFrame({"lat": lat[ashore], "lon": lon[ashore]})
    land["survey"] = KDTree(land[:LAND_SURVEYS] * [2, 1]).query(land * [2, 1])[1]
    tracks, steps = [], np.linspace(0, 1, count // 5000)
    while sum(map(len, tracks)) < count - len(land):
        lat, lon = np.array([random.uniform(52, 74), random.uniform(-2, 36)])[:, None] + np.outer(
            random.normal(0, [1, 2]), steps
        )
        track = pd.DataFrame(
            {"lat": lat, "lon": lon, "survey": LAND_SURVEYS + len(tracks) % CRUISES}
        )
        tracks.append(track[DATA.contains(lat, lon) & (terrain.at(lat, lon) < -1)])
    rows = pd.concat([land, *tracks])[:count].round(6)
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    ground = terrain.at(lat, lon)
    residual = ground - sample(COARSE, gaussian_filter(terrain.coarse, 20), lat, lon)
    db = Database.create(folder / "scratch.duckdb")
    db.import_model(folder / "model.gfc", name="model")
    nodes = {"region": str(DATA), "spacing": 0.1, "functional": "gravity-anomaly"}
    model = db.synth("model", out="field", **nodes).load()
    anomaly = sample(model.geometry, model.values, lat, lon) + 0.4 * waves(lat, lon)
    anomaly += np.where(ground > 0, 0.112, 0.069) * residual + random.normal(0, 0.7, count)
    anomaly += 50 * (random.random(count) < 0.001)
    depth = np.where(ground < 0, -ground, np.nan)
    columns = {"height_m": np.maximum(ground, 0), "water_depth_m": depth, "free_air_mgal": anomaly}
    return rows.assign(**{name: values.round(2) for name, values in columns.items()})


def write(folder: Path, count: int, alpine: bool = False) -> int:
    """All the files, and surveys.toml to import the observations. Returns the fine DEM's cells."""
    terrain, steps = Terrain(alpine), []
    write_model(folder / "model.gfc")
    for number, rows in observations(folder, terrain, count).groupby("survey"):
        rows.drop(columns="survey").dropna(axis=1).to_csv(folder / f"s{number}.csv", index=False)
        platform = "land" if number < LAND_SURVEYS else "marine"
        steps.append(
            f'[[step]]\noperation = "import observations"\nfiles = "s{number}.csv"\n'
            f'survey = "s{number}"\nsigma = 0.7\nheight_type = "normal"\ntide_system = "zero"\n'
            f'gravity_datum = "absolute"\nplatform = "{platform}"\n'
        )
    cells = write_dems(folder, terrain)
    (folder / "surveys.toml").write_text("\n".join(steps))
    return cells
