"""`explain` against the change that a rerun makes, for each kind of product."""

import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from engine.sampling import sample
from gravdb import Database
from gravdb.store.connection import held_open
from tests.flown import Buried, lines, stations
from tests.mountains import put_grid, put_places
from tests.synthetic import put_model, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

DEM = GridGeometry(-1.5, -1.5, 0.025, 0.025, 121, 121)
HEIGHTS = 1500 + 500 * np.sin(6 * DEM.lat[:, None]) * np.cos(5 * DEM.lon)
PLACE = {"lat": 0.07, "lon": -0.12}
PATCH = "abs(lat - 0.1) < 0.2 AND abs(lon + 0.15) < 0.2"
NODES = {"region": "-0.3/0.3/-0.3/0.3", "spacing": 0.05}
KERNEL = {"dem": "dem", "model": "model", "cap": 0.4}
FIXED = {"long_wave_error": 0, "modification": "wg"}
WIDE = {"region": "-0.8/0.8/-0.8/0.8", "spacing": 0.05, "dem": "dem", "model": "model"}


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    db = Database.create(tmp_path_factory.mktemp("explain") / "gravity.duckdb")
    random, field = np.random.default_rng(0), Buried(count=200)
    with held_open(db.path):
        put_grid(db, "dem", DEM, HEIGHTS)
        put_model(db, 100)
        rows = stations(random, 1500, 0.9)
        rows["height_m"] = sample(DEM, HEIGHTS, rows.lat, rows.lon)
        values = 3 * field(rows.lat, rows.lon, rows.height_m) + 0.11 * (rows.height_m - 1500)
        rows["free_air_mgal"] = values + random.normal(0, 1, len(rows))
        take_in(db, "west", rows[rows.lon < 0], sigma=1)
        take_in(db, "east", rows[rows.lon >= 0], sigma=1, access="restricted")
        air = lines([-0.1, 0.0, 0.1], np.arange(-0.6, 0.6, 0.02)).assign(height_m=4000.0)
        air["free_air_mgal"] = 3 * field(air.lat, air.lon, 4000.0) + random.normal(0, 1, len(air))
        take_in(db, "air", air, platform="airborne", sigma=1)
        db.select(survey=["west", "east"], out="land")
    return db.path


@pytest.fixture
def db(country, tmp_path):
    (path := tmp_path / "gravity.duckdb").write_bytes(country.read_bytes())
    return Database(path)


def from_points(db, **options):
    db.geoid(options.pop("points", "land"), out="x", **KERNEL | NODES | FIXED | options)


def helmert_with_flights(db):
    from_points(db, points="all", orthometric="helmert")


def at_places_by_hotine(db):
    put_places(db, "marks", pd.DataFrame([PLACE | {"height_m": 900.0}]))
    options = {"surface": "quasigeoid", "quantity": "disturbance", "at": "marks"}
    db.geoid("land", out="x", **KERNEL | FIXED | options)


def a_gravity_grid_of_means(db):
    db.filter("land", spacing=0.06, method="weighted-mean", out="means")
    db.grid("means", out="x", **WIDE)


def from_a_grid(db):
    db.grid("land", out="gravity", **WIDE)
    db.geoid("gravity", region=NODES["region"], out="x", **KERNEL)


def a_hybrid(db):
    db.geoid("land", surface="quasigeoid", out="zeta", **KERNEL | NODES | FIXED)
    marks = stations(np.random.default_rng(1), 30, 0.3, gap=0.25).assign(height_m=1500.0)
    zeta = db.load("zeta")
    marks["height_anomaly_m"] = sample(zeta.geometry, zeta.values, marks.lat, marks.lon)
    marks["height_anomaly_m"] += np.random.default_rng(2).normal(0, 0.3, len(marks))
    marks["sigma_m"] = 0.001  # Or else the corrector would weigh them anew after the edit.
    marks.to_csv(path := db.path.with_name("control.csv"), index=False)
    db.import_control(path, surface="quasigeoid", tide_system="zero", name="control")
    db.hybrid("zeta", control="control", half_length_km=30, out="x")


def value_at_the_place(db):
    found = db.load("x")
    if found.kind == "points":
        return found[found.meta["value"]][0]
    return sample(found.geometry, found.values, *PLACE.values())


SLOWER = helmert_with_flights, at_places_by_hotine, from_a_grid, a_hybrid


@pytest.mark.parametrize(
    "make",
    [
        from_points,
        a_gravity_grid_of_means,
        *(pytest.param(x, marks=pytest.mark.accuracy) for x in SLOWER),
    ],
)
def test_the_sensitivities_predict_a_rerun_and_the_parts_add_up(db, make):
    make(db)
    why, before = db.explain("x", out="why", **PLACE).load(), value_at_the_place(db)
    unit = "mgal" if make is a_gravity_grid_of_means else "m"
    summary, scale = why.meta["summary"], 1 if unit == "mgal" else 1000
    parts = {each["part"]: each[f"value_{unit}"] for each in summary["parts"]}
    assert summary[f"value_{unit}"] == pytest.approx(before, abs=0.02)
    assert sum(parts.values()) == pytest.approx(summary[f"value_{unit}"], abs=1e-3)
    assert parts["survey west"] and abs(parts["air, tides and other terms"]) < 0.06

    raised = db.select(where=PATCH, out="patch").load()["observation_id"]
    predicted = why.rows[why.meta["value"]][why.rows["observation_id"].isin(raised)].sum()
    db.edit(where=PATCH, set="free_air_mgal=free_air_mgal + 1", reason="a test")
    db.rerun("x")
    assert predicted > 0.5
    assert predicted == pytest.approx(scale * (value_at_the_place(db) - before), rel=0.05)


def test_the_command_names_files_and_lines_and_keeps_restricted_rows_in(country, db, cli):
    from_points(db, atmosphere=False)
    said = cli("explain", "x", "--lat", 0.07, "--lon", 359.99, "--out", "why").stdout
    why = db.load("why")
    first = why.meta["summary"]["matter_most"][0]
    assert first["sensitivity_mm_per_mgal"] == round(why["sensitivity_mm_per_mgal"].max(), 4)
    row = why.rows.set_index("observation_id").loc[first["observation_id"]]
    line = country.with_name(first["file"]).read_text().splitlines()
    assert float(line[first["file_line"] - 1].split(",")[0]) == pytest.approx(row["lat"])
    assert "survey east" in said and first["file"] in said and "error_budget" in said
    stated = sample(db.load("x").geometry, db.load("x")["sigma_m"], 0.07, -0.01)
    assert why.meta["summary"]["error_budget"]["total_mm"] == pytest.approx(1000 * stated, rel=0.05)
    assert abs(why.meta["summary"]["parts"][-1]["value_m"]) < 2e-4
    assert "restricted surveys (east)" in cli("export", "why", db.path.with_name("why.csv")).stderr
    assert set(pd.read_csv(db.path.with_name("why.csv"))["survey"]) == {"west"}
    assert "restricted surveys (east)" in cli("plot", "why", db.path.with_name("why.png")).stderr

    place = "--lat", 0.07, "--lon", 0
    assert "is outside 'x', which covers" in cli.fails("explain", "x", "--lat", 5, "--lon", 0)
    assert "made outside gravdb" in cli.fails("explain", "dem", *place)
    assert "only a part of 'x'" in cli.fails("explain", "x.remainder", *place)
    db.grid("land", method="spline", out="spline", **NODES)
    assert "--method spline" in cli.fails("explain", "spline", *place)
    db.raster_smooth("x", sigma_km=10, out="smooth")
    assert "made by `raster smooth`" in cli.fails("explain", "smooth", *place)
    db.raster_cut("x", region="-0.1/0.1/-0.1/0.1", out="cut")
    cut = db.explain("cut", lat=0.07, lon=-0.01).load()
    np.testing.assert_allclose(
        cut["sensitivity_mm_per_mgal"], why["sensitivity_mm_per_mgal"], atol=1e-9
    )
