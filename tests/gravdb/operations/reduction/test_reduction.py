import boule
import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from gravdb import Grid, Points
from tests.synthetic import survey, take_in

NODES = GridGeometry(44, 9, 0.5, 0.5, 7, 7)
STATION = pd.DataFrame({"lat": [45.0], "lon": 10.0, "height_m": 1000.0, "gravity_mgal": 980350.0})


def gamma(height):
    return float(boule.GRS80.normal_gravity((10.0, 45.0, height)))


def constant(db, name, quantity, layer, value, **meta):
    db.put(name, Grid(NODES, {layer: np.full(NODES.shape, value)}, {"quantity": quantity, **meta}))


def test_each_platform_gets_its_reduction(db):
    at_sea = STATION.assign(height_m=0.0, gravity_mgal=980630.0, water_depth_m=100.0)
    take_in(db, "land", STATION, height_sigma=2)
    take_in(db, "gnss", STATION, height_type="ellipsoidal", again=True)
    take_in(db, "ship", at_sea, platform="marine")
    take_in(db, "bottom", at_sea.assign(height_m=-100.0), platform="sea-bottom")
    take_in(db, "air", STATION.assign(flight_height_m=600.0), platform="airborne")
    take_in(db, "ice", STATION.assign(ice_thickness_m=300.0), platform="ice")
    rows = db.reduce("all", out="r").load().rows.set_index("survey")
    land, sea = 980350 - gamma(1000), 980630 - gamma(0)
    free_air = [land, np.nan, sea, sea - 0.2222 * 100, land, land]
    np.testing.assert_allclose(rows["free_air_mgal"], free_air, atol=0.005)
    plates = np.array([2670e3, np.nan, -1640e2, -1640e2, 2670 * 400, 2670 * 700 + 917 * 300])
    np.testing.assert_allclose(
        rows["simple_bouguer_mgal"], free_air - 4.19359e-5 * plates, atol=0.005
    )
    assert rows["gravity_disturbance_mgal"]["gnss"] == pytest.approx(land, abs=1e-4)
    assert rows["anomaly_sigma_mgal"]["land"] == pytest.approx(np.hypot(0.2, 0.6172))


@pytest.mark.parametrize(
    ("frame", "options", "gravity", "height"),
    [
        ({"gravity_datum": "potsdam"}, {}, -14, 0),
        ({"gravity_datum": "potsdam", "gravity_offset": 13.9}, {}, -13.9, 0),
        ({"tide_system": "mean"}, {}, -0.0152, -0.049),
        ({"tide_system": "free"}, {}, 0.16 * 0.0152, -0.3 * 0.049),
        ({"tide_system": "mean", "gravity_datum": "igsn71"}, {"honkasalo": True}, -0.01855, -0.049),
        ({"atmosphere": "included"}, {}, -0.77856, 0),
        ({"epoch": 1980}, {"epoch": 2000, "uplift": "uplift"}, -0.0163, 0.1),
        ({"height_type": "ellipsoidal"}, {"geoid": "geoid"}, 0, -40),
    ],
)
def test_unify_applies_the_published_conversions(db, frame, options, gravity, height):
    constant(db, "uplift", "uplift", "uplift_mm_yr", 5.0)
    constant(db, "geoid", "geoid", "geoid_m", 40.0)
    take_in(db, "s", STATION, **frame)
    unified = db.unify("s", out="u", **options).load()
    assert unified["gravity_mgal"][0] - 980350 == pytest.approx(gravity, abs=1e-8)
    assert unified["height_m"][0] - 1000 == pytest.approx(height, abs=1e-9)


def test_conflicting_frames_are_unified_before_reduction(db):
    take_in(db, "new", survey(1, 5), crs="EPSG:4326")
    take_in(db, "old", STATION, crs="EPSG:4230", gravity_datum="potsdam")
    old = db.reduce("all", out="r").load().rows.iloc[-1]
    assert old["gravity_mgal"] == 980336 and old["crs"] == "EPSG:4326"
    assert -0.0012 < old["lat"] - 45 < -0.0006  # ED50 lies about 100 m from WGS 84 in Italy.


def test_grid_restores_the_terrain_and_names_what_the_dem_lacks(cli, db):
    constant(db, "dem", "elevation", "height_m", 500.0)
    rows = survey(1, noise=0).assign(height_m=np.linspace(0, 900, 150))
    take_in(db, "s", rows.assign(free_air_mgal=7 + 0.111969 * rows["height_m"]))
    words = "grid", "s", "--spacing", "15m", "--dem", "dem", "--out", "g", "--region"
    cli(*words, "10/11/45/46")
    np.testing.assert_allclose(db.load("g").values, 7 + 0.111969 * 500, atol=1e-3)
    assert "east from 12.25° to 13°" in cli.fails(*words, "10/13/45/46")
    assert "GB" in cli.fails(
        "grid", "s", "--spacing", "1e-6", "--region", "10/11/45/46", "--out", "g"
    )


def test_validation_fits_a_datum_shift_and_minds_surface_and_tide(cli, db):
    constant(db, "zeta", "height-anomaly", "height_anomaly_m", 40.0, tide_system="zero")
    rows = survey(1, 30)[["lat", "lon"]]
    phi, lam = np.radians(rows["lat"]), np.radians(rows["lon"])
    shift = 0.3 + 9 * np.cos(phi) * np.sin(lam)
    rows["height_anomaly_m"] = 40 + shift + 0.099 - 0.296 * np.sin(phi) ** 2
    meta = {"quantity": "control", "surface": "quasigeoid", "tide_system": "mean"}
    db.put("control", Points(rows, meta))
    fits = cli.json("validate", "zeta", "--control", "control")["fits"]
    assert fits["0"]["mean_m"] == pytest.approx(shift.mean())
    assert fits["1"]["std_m"] == pytest.approx(shift.std()) and fits["4"]["std_m"] < 1e-9
    constant(db, "geoid", "geoid", "geoid_m", 40.0)
    assert "lie on the quasigeoid" in cli.fails("validate", "geoid", "--control", "control")


def test_validation_reports_groups_baselines_and_outliers(db):
    constant(db, "geoid", "geoid", "geoid_m", 40.0)
    lat = 45 + 0.05 * np.arange(21)
    tilt = 1e-6 * 111_195 * (lat - 45)
    rows = pd.DataFrame({"lat": lat, "lon": 10.0, "geoid_m": 40 + tilt, "group": lat > 45.52})
    meta = {"quantity": "control", "surface": "geoid", "tide_system": "unknown"}
    db.put("tilted", Points(rows, meta))
    summary = db.validate("geoid", control="tilted").summary
    np.testing.assert_allclose([each["ppm"] for each in summary["baselines"]], 1, rtol=0.04)
    means = [each["mean_m"] for each in summary["groups"]]
    np.testing.assert_allclose(means, [tilt[:11].mean(), tilt[11:].mean()])
    assert summary["fits"]["3"]["std_m"] < 1e-9 and summary["outliers"] == []
    rows.loc[10, "geoid_m"] += 0.5
    db.put("spoiled", Points(rows, meta))
    assert [
        each["lat"] for each in db.validate("geoid", control="spoiled").summary["outliers"]
    ] == [45.5]
