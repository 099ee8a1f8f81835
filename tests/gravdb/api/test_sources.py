"""DataFrames and xarray objects in the place of files."""

import json
import shlex
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gravdb import Database, InputError
from gravdb.formats.in_memory import grid_file, table_file

FRAME = {"height_type": "normal", "gravity_datum": "igsn71", "tide_system": "mean"}


def stations(first=0):
    return pd.DataFrame(
        {
            "lat": [45.1 + first, 45.2, 45.3],
            "lon": [9.1, 9.2, 9.3],
            "height_m": [100.0, 200.0, 1000 / 3],
            "gravity_mgal": [980600.123456789, 980580.5, 980560.25],
        },
        index=pd.Index(["007", "Tõrva", "c"], name="station"),
    )


def terrain(west=9):
    """100 × latitude + longitude, from the north, and with longitude as the first axis."""
    lat, lon = np.array([46, 45.5, 45]), west + np.arange(4) / 2
    return xr.DataArray(100 * lat + lon[:, None], {"longitude": lon, "latitude": lat})


def assert_is_terrain(grid, factor=1.0):
    lat, lon = grid.geometry.mesh()
    np.testing.assert_allclose(grid.values, factor * (100 * lat + lon), rtol=1e-14)


def test_observations_keep_their_index_times_categories_and_gaps(db):
    rows = stations().assign(
        time=pd.to_datetime(["2024-05-31T12:00:00.5", None, "2024-01-31T12:00:00.0"]).tz_localize(
            "Europe/Tallinn"
        ),
        sigma_mgal=pd.array([0.1, None, 0.3], dtype="Float64"),
        crew=pd.Categorical(["north", None, "south"]),
        mixed=[1, "two", [3]],
    )
    db.import_observations([rows, stations(first=0.5)], survey="land", **FRAME)
    found = db.sql("FROM observations ORDER BY observation_id")
    assert [row["station"] for row in found] == ["007", "Tõrva", "c"] * 2
    assert [row["gravity_mgal"] for row in found[:3]] == list(rows.gravity_mgal)
    times = [datetime(2024, 5, 31, 9, 0, 0, 500_000), None, datetime(2024, 1, 31, 10)]
    assert [row["time"] for row in found[:3]] == times
    assert [row["sigma_mgal"] for row in found[:3]] == [0.1, None, 0.3]
    assert [json.loads(row["extra"]) for row in found[1:3]] == [
        {"mixed": "two"},
        {"crew": "south", "mixed": "[3]"},
    ]
    db.import_observations(stations(first=0.25), survey="land")
    with pytest.raises(InputError, match="already imported"):
        db.import_observations(rows.copy(), survey="land")


def test_units_in_attributes_are_converted(db):
    dataset = xr.Dataset(
        {
            "gravity": ("point", [9.806, 9.805], {"units": "m s-2"}),
            "sigma": ("point", [0.1, 0.2], {"units": "milligal"}),
            "height": ("point", [1000.0, 2000.0], {"units": "feet"}),
        },
        {"lat": ("point", [45.0, 46.0], {"units": "degrees_north"}), "lon": ("point", [9, 10])},
    )
    db.import_observations(dataset, survey="land", **FRAME)
    rows = db.dataframe("FROM observations ORDER BY observation_id")
    np.testing.assert_allclose(rows.gravity_mgal, [980_600, 980_500], rtol=1e-14)
    np.testing.assert_allclose(rows.sigma_mgal, [0.1, 0.2])
    np.testing.assert_allclose(rows.height_m, [304.8, 609.6])
    assert rows.extra.isna().all()


@pytest.mark.parametrize("convert", ["to_dataframe", "to_xarray"])
def test_our_own_tables_come_back_with_their_frame(db, convert):
    rows = stations().assign(time=pd.Timestamp("2024-05-31T12:00"))
    frame = {**FRAME, "height_type": "ellipsoidal"} if convert == "to_xarray" else FRAME
    db.import_observations(rows, survey="a", platform="ice", epoch=2020.5, crs="EPSG:4258", **frame)
    db.import_observations(getattr(db.load("a"), convert)(), survey="b")
    first, second = (db.load(name).rows.drop(columns=["observation_id", "survey"]) for name in "ab")
    pd.testing.assert_frame_equal(first, second, check_exact=True)

    sites = db.import_points(rows, name="sites", height_type="ellipsoidal").load()
    again = db.import_points(getattr(sites, convert)(), name="again").load()
    pd.testing.assert_frame_equal(again.rows[sites.rows.columns], sites.rows, check_exact=True)
    assert again.frame == sites.frame and "row" not in again.rows
    assert "--height-type ellipsoidal" in db.log()[-1]["command"]


def test_a_stated_frame_is_not_lost_or_overridden_silently(db):
    mean, free = stations(), stations(first=0.5)
    mean.attrs["tide_system"], free.attrs["tide_system"] = "mean", "free"
    with pytest.raises(InputError, match="same tide_system"):
        db.import_observations([mean, free], survey="land")
    with pytest.warns(UserWarning, match="states tide_system free; mean was recorded"):
        db.import_observations(free, survey="land", **FRAME)
    with pytest.warns(UserWarning, match="rows differ in tide_system"):
        db.import_observations(mean.assign(tide_system=["zero", "free", "free"]), survey="mixed")
    assert [row["tide_system"] for row in db.surveys()] == ["mean", "unknown"]


def test_control_heights_and_readings(db):
    places = stations().drop(columns="gravity_mgal")
    gnss = places.set_index(["lat", "lon"]).height_m.rename("geoid_m") / 10
    control = db.import_control(gnss, name="control", surface="geoid").load()
    assert list(control["geoid_m"]) == list(gnss) and list(control["lat"]) == [45.1, 45.2, 45.3]

    geoid = db.import_grid(terrain() / 100, name="geoid", quantity="geoid")
    levelled = db.heights(places, geoid=geoid, height_type="ellipsoidal", out="levelled").load()
    expected = places.height_m - places.lat - places.lon / 100
    np.testing.assert_allclose(levelled["height_m"], expected)

    times = pd.date_range("2024-05-31T12:00", periods=3, freq="h", name="time")
    day = pd.DataFrame({"station": ["007", "c", "007"], "reading_mgal": [1.0, 2, 3]}, times)
    both = [day, day.tz_localize("+03:00").assign(meter="second")]
    readings = db.import_readings(both, stations=places, timezone="+01:00", name="loop").load()
    assert list(readings.rows.time.dt.hour) == [11, 12, 13, 9, 10, 11]
    assert list(readings["lat"]) == [45.1, 45.3, 45.1] * 2


@pytest.mark.parametrize(
    ("data", "factor"),
    [
        (terrain(), 1),
        (terrain().assign_attrs(units="feet", history=None, about={"a": 1}), 0.3048),
        (terrain().expand_dims(band=[1]).assign_coords(spatial_ref=0).to_dataset(name="z"), 1),
        (terrain().to_pandas(), 1),
        (terrain().to_series().iloc[::-1], 1),
        ((2 * terrain()).astype("int16").assign_attrs(scale_factor=0.5), 1),
        ([terrain(), terrain(west=11)], 1),
    ],
    ids=["array", "feet", "band", "wide", "long", "packed", "tiles"],
)
def test_a_grid_lies_where_its_coordinates_say(db, data, factor):
    grid = db.import_grid(data, name="dem", quantity="elevation").load()
    assert grid.values.shape == (3, 8 if isinstance(data, list) else 4)
    assert_is_terrain(grid, factor)


def test_our_own_grids_come_back_with_their_frame_and_gaps(db):
    values = (terrain() / 100).where(terrain() != 4509)
    options = {"quantity": "geoid", "tide_system": "free", "ellipsoid": "WGS84"}
    first = db.import_grid(values, name="first", **options)
    grid = first.load()
    assert np.isnan(grid.values[0, 0]) and np.isnan(grid.values).sum() == 1
    grid.layers["sigma_m"] = grid.values / 9
    for data in (grid.to_xarray(), grid.to_xarray().geoid_m, grid.to_dataframe()):
        assert db.import_grid(data, name="again", quantity="geoid").hash == first.hash


def test_the_same_data_gives_the_same_file():
    rows = stations().reset_index()
    other = pd.concat([rows[:1], rows[1:]]).astype({"station": "category"}).set_axis([5, 6, 7])
    assert table_file(other) == table_file(stations())
    assert table_file(rows.assign(height_m=np.nextafter(rows.height_m, 0))) != table_file(rows)
    packed = terrain().T.assign_attrs(b=1, a=2)
    packed.encoding = {"dtype": "int16", "scale_factor": 10}
    assert grid_file(packed) == grid_file(terrain().assign_attrs(a=2, b=1))


def test_the_source_is_kept_so_that_a_run_can_be_made_again(db, cli, tmp_path):
    made = db.import_grid(terrain(), name="dem", quantity="elevation")
    db.import_points(stations(), name="sites")
    sampled = db.raster_sample("dem", points="sites", out="sampled")
    assert db.import_grid(terrain(), name="copy", quantity="elevation").status == "reused"
    [source] = db.lineage("dem")["inputs"]
    assert source["kind"] == "file" and source["name"].startswith("dataarray-")
    assert db.replay("dem")["identical"] and db.replay("sites")["identical"] and db.verify()["ok"]

    words = shlex.split(db.log(product="dem")[0]["command"])
    assert json.loads(cli(*words[1:], "--json").stdout)["hash"] == made.hash

    (tmp_path / "recipe.toml").write_text(db.recipe("sampled", files=tmp_path / "sources"))
    elsewhere = Database.create(tmp_path / "elsewhere.duckdb")
    assert elsewhere.run_recipe(tmp_path / "recipe.toml")[-1].hash == sampled.hash
    with pytest.warns(UserWarning, match="Only this database holds"):
        db.recipe("dem")

    redone = db.rerun("sampled", {"dem.tide_system": "zero"})
    assert [each.info.reference for each in redone] == ["dem@2", "sampled@2"]
    assert_is_terrain(db.load("dem"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (xr.DataArray(np.ones((3, 3))), "Rename its axes"),
        (xr.DataArray(np.ones((3, 3)), dims=["lat", "lon"]), "no coordinates"),
        (terrain().expand_dims(time=[1, 2]), "select one value"),
        (terrain().assign_coords(latitude=("latitude", [3, 2, 1], {"units": "km"})), "is in km"),
        (terrain().assign_coords(latitude=[46, 45.7, 45]), "not evenly spaced"),
        (terrain().assign_attrs(units="mGal"), "not elevation"),
        (pd.concat([terrain().to_series()] * 2), "come twice"),
    ],
)
def test_what_is_not_a_grid_is_refused(db, data, message):
    with pytest.raises(InputError, match=message):
        db.import_grid(data, name="dem", quantity="elevation")
    assert not db.products() and not db.sql("FROM files")


def with_units(**units):
    rows = stations()
    rows.attrs["units"] = units
    return rows


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_units(height_m="ft"), "in m by its name, but in ft"),
        (with_units(height_m="fathom"), "in m by its name, but in fathom"),
        (with_units(lat="mils"), "--unit lat=UNIT"),
        (stations().assign(station="other"), "several columns named 'station'"),
        (stations().assign(lat=[45, np.nan, 45]), "line 2: it has no position"),
        (stations()[:0], "no rows"),
    ],
)
def test_a_doubtful_table_is_refused(db, data, message):
    with pytest.raises(InputError, match=message):
        db.import_observations(data, survey="land")
    assert not db.surveys() and not db.sql("FROM files")


def test_data_where_it_cannot_be_taken_gets_advice(db):
    with pytest.raises(InputError, match="Import the data first"):
        db.reduce(stations(), out="anomalies")
    with pytest.raises(InputError, match="needs the path of a file"):
        db.import_model(stations(), name="model")
