"""After an import, a gross misfit with the stored DEM or model is named with its cause."""

import shutil

import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from gravdb import Database, Grid
from tests.mountains import World, fading, normal_gravity, put_grid, rugged
from tests.synthetic import take_in

CELLS = GridGeometry(44, 9, 0.025, 0.025, 160, 160)
HEIGHT = np.maximum(900 + rugged(CELLS.shape, 2, 150), 1) * fading(CELLS.shape)

pytestmark = pytest.mark.usefixtures("kept_open")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A plateau on a root, so that its anomalies are not simply those of a plate."""
    random = np.random.default_rng(0)
    buried = random.uniform([44, 9, 40e3, -1.5e6], [48, 13, 60e3, 0.5e6], (40, 4))
    truth = World(CELLS, [(0, HEIGHT, 2670)], buried, reach=4)
    row, column = random.integers(30, 130, (2, 150))
    rows = truth.stations(CELLS.lat[row], CELLS.lon[column], HEIGHT[row, column])
    rows["gravity_mgal"] = rows.free_air_mgal + 1e5 * normal_gravity(rows.lat, rows.height_m)
    db = Database.create(tmp_path_factory.mktemp("screening") / "gravity.duckdb")
    put_grid(db, "dem", CELLS, HEIGHT)
    db.put("model", truth.model(240))
    return db, rows


@pytest.fixture
def db(world, tmp_path):
    return Database(shutil.copyfile(world[0].path, tmp_path / "gravity.duckdb"))


def causes(result):
    return [each for each in result.warnings if " miss " in each or " lie " in each]


def misread(rows, value):
    """By the words that must name it, each way in which a file can be wrong."""
    rows = rows[["lat", "lon", "height_m", value]]
    wrong = {
        "like feet": rows.assign(height_m=rows.height_m / 0.3048),
        "longitudes look": rows.assign(lon=-rows.lon),
        "latitudes look": rows.assign(lat=-rows.lat),
        "Potsdam": rows.assign(**{value: rows[value] + 14}),
    }
    if value == "free_air_mgal":
        wrong["axes look"] = rows.assign(lat=rows.lon, lon=rows.lat)
        wrong["Bouguer"] = rows.assign(**{value: rows[value] - 0.1119 * rows.height_m})
    return rows, wrong


@pytest.mark.parametrize("value", ["gravity_mgal", "free_air_mgal"])
def test_each_misreading_is_named_and_a_right_file_is_not(db, world, value):
    right, wrong = misread(world[1], value)
    assert not causes(take_in(db, "right", right, dry_run=True))
    for words, rows in wrong.items():
        [warning] = causes(take_in(db, "wrong", rows, dry_run=True))
        assert words in warning and "wrong.csv" in warning
    assert not causes(take_in(db, "old", wrong["Potsdam"], gravity_datum="potsdam", dry_run=True))


def test_a_model_alone_serves_and_may_come_after_the_observations(world, tmp_path):
    db = Database.create(tmp_path / "other.duckdb")
    wrong = misread(world[1], "gravity_mgal")[1]
    take_in(db, "feet", wrong["like feet"])
    take_in(db, "west", wrong["longitudes look"])
    world[0].export("model", tmp_path / "model.gfc")
    feet, west = causes(db.import_model(tmp_path / "model.gfc", name="model"))
    assert "like feet" in feet and "survey 'feet'" in feet and "longitudes look" in west


def test_a_dem_in_feet_a_bouguer_grid_and_control_points_in_feet(db, world):
    take_in(db, "right", misread(world[1], "gravity_mgal")[0])
    marks = world[1][["lat", "lon"]].assign(height_m=world[1].height_m / 0.3048, geoid_m=1.0)
    assert "like feet" in causes(db.import_control(marks, surface="geoid", name="marks"))[0]

    nodes = CELLS.subgrid(40, 40, 80, 80)
    grid = db.synth(
        "model", region=str(nodes.region), spacing=0.025, functional="gravity-anomaly", out="g"
    )
    ground = HEIGHT[40:120, 40:120]
    free_air = grid.load().values + 0.1119 * (ground - ground.mean())
    for values, count in ((free_air, 0), (free_air - 0.1119 * ground, 1)):
        given = Grid(nodes, {"free_air_mgal": values}).to_xarray()
        found = causes(db.import_grid(given, quantity="free-air", name="grid"))
        assert sum("Bouguer" in each for each in found) == len(found) == count

    in_feet = Grid(CELLS, {"height_m": HEIGHT / 0.3048}).to_xarray()
    [warning] = causes(db.import_grid(in_feet, quantity="elevation", name="dem"))
    assert "The DEM looks like feet" in warning


@pytest.mark.parametrize("region", ["colorado", "southern-africa"])
def test_real_stations(tmp_path, data, region):
    db = Database.create(tmp_path / "real.duckdb")
    if region == "colorado":
        names = ["lat", "lon", "height_m", "gravity_mgal"]
        rows = pd.read_csv(
            data / "colorado/gravity.dat.xz", sep=r"\s+", usecols=range(4), names=names
        )
        rows["lon"] -= 360
        dem = data / "colorado/dem-15s.tif"
    else:
        rows = pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz")
        rows.columns = ["lon", "lat", "height_m", "gravity_mgal"]
        rows, dem = rows[rows.lon.between(25, 32) & rows.lat.between(-27, -23)], None
    db.import_model(data / "models/GGM05G.gfc", name="model")
    db.import_grid(
        dem or data / "southern-africa/bushveld_topography.nc", quantity="elevation", name="dem"
    )
    rows = rows[:: len(rows) // 400]
    rows = rows.assign(
        free_air_mgal=rows.gravity_mgal - 1e5 * normal_gravity(rows.lat, rows.height_m)
    )
    right, wrong = misread(rows, "free_air_mgal")
    assert not causes(take_in(db, "right", right, dry_run=True))
    for words, rows in wrong.items():
        if words != "axes look" or region != "colorado":  # The reader refuses a latitude of −105°.
            [warning] = causes(take_in(db, "wrong", rows, dry_run=True))
            assert words in warning
