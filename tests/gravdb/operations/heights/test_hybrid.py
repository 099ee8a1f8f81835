"""`hybrid`: a surface fitted to a distorted height system."""

import numpy as np
import pytest

from engine.geoid.corrector import Corrector, Misfits
from tests.gravdb.operations.heights.country import NODES, places, surface

pytestmark = pytest.mark.usefixtures("kept_open")


def distortion(lat, lon):
    return 0.4 + 0.02 * (lat - 58) + 0.04 * np.sin(2.5 * lat) * np.sin(1.5 * lon)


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
