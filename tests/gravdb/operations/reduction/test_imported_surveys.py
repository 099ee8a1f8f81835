"""What a survey states at import reaches `unify` and `reduce`."""

import boule
import numpy as np
import pandas as pd
import pytest

from tests.in_memory import grid_of
from tests.synthetic import COARSE_NODES, survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

STATION = pd.DataFrame({"lat": [45.0], "lon": 10.0, "height_m": 1000.0, "gravity_mgal": 980350.0})


def gamma(height):
    return float(boule.GRS80.normal_gravity((10.0, 45.0, height)))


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
    db.put("uplift", grid_of("uplift", 5.0, COARSE_NODES))
    db.put("geoid", grid_of("geoid", 40.0, COARSE_NODES))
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
