"""`validate`: its fits, groups, baselines and outliers."""

import numpy as np
import pandas as pd
import pytest

from gravdb import Grid, Points
from tests.in_memory import grid_of
from tests.synthetic import COARSE_NODES, survey

pytestmark = pytest.mark.usefixtures("kept_open")


def test_validation_fits_a_datum_shift_and_minds_surface_and_tide(cli, db):
    db.put("zeta", grid_of("height-anomaly", 40.0, COARSE_NODES, tide_system="zero"))
    rows = survey(1, 30)[["lat", "lon"]]
    phi, lam = np.radians(rows["lat"]), np.radians(rows["lon"])
    shift = 0.3 + 9 * np.cos(phi) * np.sin(lam)
    rows["height_anomaly_m"] = 40 + shift + 0.099 - 0.296 * np.sin(phi) ** 2
    meta = {"quantity": "control", "surface": "quasigeoid", "tide_system": "mean"}
    db.put("control", Points(rows, meta))
    fits = cli.json("validate", "zeta", "--control", "control")["fits"]
    assert fits["0"]["mean_m"] == pytest.approx(shift.mean())
    assert fits["1"]["std_m"] == pytest.approx(shift.std()) and fits["4"]["std_m"] < 1e-9
    db.put("geoid", grid_of("geoid", 40.0, COARSE_NODES))
    assert "lie on the quasigeoid" in cli.fails("validate", "geoid", "--control", "control")


def test_validation_reports_groups_baselines_and_outliers(db):
    db.put("geoid", grid_of("geoid", 40.0, COARSE_NODES))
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


def test_control_points_keep_their_unit_sign_and_surface(db, cli, surfaces, marks):
    options = "--name", "c", "--surface", "geoid"
    cli("import", "control", marks(N=100.0, sigma=0.1), *options, "--height-unit", "ft")
    np.testing.assert_allclose(db.load("c").rows[["geoid_m", "sigma_m"]], [[30.48, 0.03048]] * 12)
    cli("import", "control", marks(h=100.0, H=140.0), *options)
    assert "not swapped" in cli("validate", "n", "--control", "c").stderr
    words = "validate", "zeta", "--control", "c", "--layer", "height_anomaly_m"
    assert "surface convert" in cli.fails(*words)
    db.put(
        "g",
        Grid(
            COARSE_NODES, {"free_air_mgal": np.ones(COARSE_NODES.shape)}, {"quantity": "free-air"}
        ),
    )
    words = "validate", "g", "--control", "c", "--layer", "free_air_mgal"
    assert cli.fails(*words).rstrip().endswith("holds free_air_mgal.")
