"""Hybrid models, height conversion and the sea surface."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from engine.geoid.corrector import Corrector, Misfits
from engine.geometry import GridGeometry, Region
from gravdb.products import Grid

NODES = GridGeometry.over(Region(22, 26, 57, 60), 0.04, 0.02)


def surface(lat, lon):
    return 20 + np.sin(3 * lat) * np.cos(2 * lon)


def distortion(lat, lon):
    return 0.4 + 0.02 * (lat - 58) + 0.04 * np.sin(2.5 * lat) * np.sin(1.5 * lon)


@pytest.fixture
def table(db):
    meta = {"quantity": "height-anomaly", "unit": "m", "tide_system": "zero", "ellipsoid": "GRS80"}
    db.put("quasigeoid", Grid(NODES, {"height_anomaly_m": surface(*NODES.mesh())}, meta))

    def write(name, **columns):
        pd.DataFrame(columns).to_csv(path := db.path.with_name(f"{name}.csv"), index=False)
        return path

    return write


def places(count):
    return np.random.default_rng(2).uniform((57, 22), (60, 26), (count, 2)).T


@pytest.mark.parametrize("trend", [1, 4])
def test_hybrid_recovers_a_distorted_height_system(db, cli, table, trend):
    lat, lon = places(150)
    noise = np.random.default_rng(4).normal(0, 0.01, lat.size)
    path = table("gnss", lat=lat, lon=lon, zeta=surface(lat, lon) + distortion(lat, lon) + noise)
    db.import_control(path, surface="quasigeoid", tide_system="mean", name="gnss")
    cli("hybrid", "quasigeoid", "--control", "gnss", "--trend", trend, "--out", "hybrid")
    hybrid = db.load("hybrid")
    error = hybrid.values - surface(*NODES.mesh()) - distortion(*NODES.mesh())
    assert np.sqrt(np.mean(error**2)) < 0.007
    assert np.mean(np.abs(error) < 2 * hybrid["sigma_m"]) > 0.9
    assert hybrid.meta["tide_system"] == "mean"
    summary = hybrid.meta["summary"]
    assert summary["noise_m"] == pytest.approx(0.01, rel=0.2)
    assert summary["fitted_rms_m"] < 0.01 < summary["leave_one_out_rms_m"] < 0.014


def test_leave_one_out_is_what_leaving_a_point_out_gives():
    """A point with a huge stated error is as good as absent, and the fit is then repeated."""
    lat, lon = places(30)
    values, sigma = distortion(lat, lon), np.full(30, 0.005)
    sigma[7] = 1e3
    whole = Corrector(Misfits(lat, lon, values, sigma), 3, 80e3)
    others = np.arange(30) != 7
    without = Corrector(Misfits(lat[others], lon[others], values[others], sigma[others]), 3, 80e3)
    expected = values[7] - without.predict(lat[7:8], lon[7:8])[0, 0]
    assert whole.leave_one_out[7] == pytest.approx(expected, abs=2e-4)
    assert abs(expected) > 1e-3


def test_hybrid_refuses_too_few_points(db, cli, table):
    lat, lon = places(6)
    db.import_control(
        table("few", lat=lat, lon=lon, zeta=lat / 3), surface="quasigeoid", name="few"
    )
    words = "hybrid", "quasigeoid", "--control", "few", "--trend", "4", "--out", "hybrid"
    assert "at least 8" in cli.fails(*words)


@pytest.mark.parametrize("suffix", [".tif", ".gtx"])
def test_proj_gives_the_same_heights_from_the_exported_file(db, cli, table, suffix):
    lat, lon = places(50)
    path = table("gnss", lat=lat, lon=lon, ellipsoidal_height_m=lat + lon)
    cli("heights", path, "--geoid", "quasigeoid", "--out", "levelled")
    cli("export", "quasigeoid", exported := path.with_suffix(suffix))
    proj = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={exported} +multiplier=-1")
    result = db.load("levelled")
    np.testing.assert_allclose(
        result["height_m"], proj.transform(lon, lat, lat + lon)[2], atol=1e-5
    )
    assert result.meta["height_type"] == "normal"


def test_heights_go_back_and_are_never_guessed(db, cli, table):
    words = "heights", table("bench", lat=[58], lon=[24], height=[7.0]), "--geoid", "quasigeoid"
    cli(*words, "--height-type", "normal", "--out", "back")
    assert db.load("back")["ellipsoidal_height_m"][0] == pytest.approx(7 + surface(58, 24))
    assert "--height-type ellipsoidal" in cli.fails(*words, "--out", "x")
    assert "normal heights" in cli.fails(*words, "--height-type", "orthometric", "--out", "x")
    outside = table("far", lat=[61], lon=[24], ellipsoidal_height=[7.0])
    assert "latitude 61" in cli.fails("heights", outside, "--geoid", "quasigeoid", "--out", "x")


def test_sea_surface_takes_out_antenna_ice_and_sea_level(db, cli, table):
    """The sea rises 2 cm an hour and slopes 10 cm a degree between two gauges on a meridian."""
    gauges = table(
        "gauges",
        lat=[58, 58, 59, 59],
        lon=23.0,
        time=["2024-02-17T08:00", "2024-02-17T12:00"] * 2,
        height=[0.10, 0.18, 0.20, 0.28],
    )
    lat, level = np.array([58.0, 58.3, 58.8]), np.array([0.12, 0.18, 0.26])
    times = ["2024-02-17T11:00+02:00", "2024-02-17T10:30:00Z", "2024-02-17 12:00"]
    height = surface(lat, 23) + 0.15 + level + [0.04, 0.06, 0.06] + 2.1
    columns = {"lat": lat, "lon": 23.0, "time": times, "freeboard_m": [0.04, None, None]}
    db.import_points(table("track", **columns, ellipsoidal_height=height), name="track")
    db.import_points(gauges, name="gauges")
    db.put("sst", Grid(NODES, {"height_m": np.full(NODES.shape, 0.15)}, {"quantity": "elevation"}))
    words = "sea-surface", "track", "--gauges", "gauges", "--freeboard", "0.06", "--out", "sea"
    assert "--antenna-height" in cli.fails(*words)
    words += "--antenna-height", "2.1"
    cli(*words, "--geoid", "quasigeoid", "--sea-topography", "sst")
    sea = db.load("sea")
    np.testing.assert_allclose(sea["sea_level_m"], level, atol=1e-5)
    np.testing.assert_allclose(sea["sea_surface_topography_m"], 0.15, atol=1e-5)
    checked = db.validate("quasigeoid", control="sea").load()
    np.testing.assert_allclose(checked["residual_m"], 0, atol=1e-5)
    assert "2024-02-17 09:00" in cli.fails(*words, "--gap-hours", "1")
