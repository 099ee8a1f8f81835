"""`survey plan` and `survey_priority`, against geoids that are computed with the new stations."""

import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry, Region
from gravdb import Database, InputError
from gravdb.store.connection import held_open
from tests.in_memory import normal_earth
from tests.mountains import put_grid
from tests.synthetic import take_in

REGION = "179.2/-179.2/-0.8/0.8"
OPTIONS = {"dem": "dem", "model": "model", "surface": "quasigeoid", "atmosphere": False}
OPTIONS |= {"cap": 0.6, "long_wave_error": 0, "model_error_scale": 0.1, "spacing": "2m"}
GAP, GAP_RADIUS = (0.1, 179.9), 0.35
COUNT = 12


def stations(lat, lon):
    """On a plateau, in a field of random waves from 25 to 180 km long."""
    random = np.random.default_rng(1)
    length, azimuth, phase = np.geomspace(25, 180, 80), *random.uniform(0, 2 * np.pi, (2, 80))
    along = np.outer(lat, np.cos(azimuth)) + np.outer(np.mod(lon, 360), np.sin(azimuth))
    field = np.cos(2 * np.pi * 111 * along / length + phase) @ (length / 50)
    noisy = field + random.normal(0, 0.5, len(lat))
    return pd.DataFrame({"lat": lat, "lon": lon, "height_m": 100.0, "free_air_mgal": noisy})


def from_gap(lat, lon):
    return np.hypot(lat - GAP[0], np.mod(lon, 360) - GAP[1])


def rms_sigma(grid):
    return np.sqrt(np.mean(grid["sigma_m"] ** 2))


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    """A survey with a gap, which ends at the geoid's eastern edge."""
    db = Database.create(tmp_path_factory.mktemp("gap") / "gravity.duckdb")
    with held_open(db.path):
        cells = GridGeometry.over(Region(177.5, 182.5, -2.5, 2.5), 0.05, 0.05)
        put_grid(db, "dem", cells, np.full(cells.shape, 100.0))
        db.put("model", normal_earth(degree=200, tide_system="zero"))
        lat, lon = np.random.default_rng(0).uniform((-1.5, 178.5), (1.5, 180.8), (1500, 2)).T
        take_in(db, "old", stations(lat, lon)[from_gap(lat, lon) > GAP_RADIUS], sigma=0.5)
        db.geoid("old", region=REGION, out="before", **OPTIONS)
        yield db


def with_stations(db, name, lat, lon):
    take_in(db, name, stations(lat, lon), sigma=0.5)
    db.select(where=f"survey IN ('old', '{name}')", out=f"with-{name}")
    return db.geoid(f"with-{name}", region=REGION, out=f"after-{name}", **OPTIONS).load()


def test_priority_is_highest_in_the_gap_and_not_at_the_rim(surveyed):
    before = surveyed.load("before")
    priority, in_gap = before["survey_priority"], from_gap(*before.geometry.mesh()) < GAP_RADIUS
    assert priority[in_gap].max() == 1
    assert priority[:, -1].max() < 0.05


@pytest.mark.accuracy
def test_the_stations_fill_the_gap_and_give_what_was_promised(surveyed):
    plan = surveyed.survey_plan("before", stations=COUNT, out="plan").load()
    lat, lon, promised = plan["lat"], plan["lon"], plan["rms_sigma_m"]
    before = rms_sigma(surveyed.load("before"))
    planned = rms_sigma(with_stations(surveyed, "planned", lat, lon))
    anywhere = np.random.default_rng(2).uniform((-0.8, 179.2), (0.8, 180.8), (COUNT, 2)).T
    at_random = rms_sigma(with_stations(surveyed, "random", *anywhere))
    apart = np.hypot(lat - lat[:, None], lon - lon[:, None]) + np.eye(COUNT)
    assert plan.meta["summary"]["before_mm"] == pytest.approx(1000 * before, rel=0.01)
    assert (from_gap(lat, lon)[:6] < GAP_RADIUS).all()
    assert apart[:6, :6].min() > GAP_RADIUS / 3 and apart.min() > 2 * 2 / 60  # Two nodes.
    assert (np.diff(promised) < 0).all()
    assert before - promised[-1] == pytest.approx(before - planned, rel=0.1)
    assert before - planned > 1.5 * (before - at_random)


def test_stations_keep_to_the_land_and_to_where_they_may_be(surveyed):
    """The geoid is from a grid here, and the southern half of the gap is sea."""
    cells = surveyed.info("dem").geometry
    put_grid(surveyed, "coast", cells, np.where(cells.mesh()[0] > GAP[0] + 0.06, 100.0, -100.0))
    surveyed.grid("old", region="178.5/181.5/-1.5/1.5", spacing=0.05, out="gravity")
    options = {"dem": "coast", "model": "model", "cap": 0.6, "region": REGION}
    before = rms_sigma(surveyed.geoid("gravity", out="coastal", **options).load())
    anywhere = surveyed.survey_plan("coastal", stations=2, at_sea=True).load()
    on_land = surveyed.survey_plan("coastal", stations=2).load()
    assert from_gap(anywhere["lat"][0], anywhere["lon"][0]) < 0.06
    assert (on_land["lat"] > GAP[0] + 0.06).all()
    assert anywhere["rms_sigma_m"][0] < on_land["rms_sigma_m"][0] < 0.95 * before
    with pytest.raises(InputError, match="add --at-sea"):
        surveyed.survey_plan("coastal", stations=2, within="179.5/180/-0.5/0")
