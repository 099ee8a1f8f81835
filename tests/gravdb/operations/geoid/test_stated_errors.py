"""Whether `sigma_m` is true, with biases, height errors, gaps and an erring model."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import error_worlds
from engine.geometry import GridGeometry
from engine.reference.ellipsoid import normal_gravity
from gravdb import Grid
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.gridding.declarations import GridPoints
from tests.in_memory import compute, normal_earth, observations

CELLS = GridGeometry(-2, 8, 0.05, 0.05, 81, 81)
GIVEN = {
    "dem": Grid(CELLS, {"height_m": np.full(CELLS.shape, 500.0)}, {"quantity": "elevation"}),
    "model": normal_earth(degree=120),
}
OPTIONS = {"dem": "dem", "model": "model", "surface": "quasigeoid", "atmosphere": False, "cap": 0.4}
REGION = "9.9/10.1/-0.1/0.1"


def stations(**columns):
    """On a plateau, in the normal field."""
    lat, lon = np.random.default_rng(0).uniform([-0.7, 9.3], [0.7, 10.7], (300, 2)).T
    usual = {"height_m": 500.0, "free_air_mgal": 0.0, "sigma_mgal": 0.1, "tide_system": "zero"}
    return observations(
        *pd.DataFrame({"lat": lat, "lon": lon} | usual | columns).to_dict("records")
    )


def geoid(source, **options):
    operation = Geoid(grid="source", region=REGION, **OPTIONS | options)
    return compute(operation, source=source, **GIVEN)


@pytest.mark.parametrize(
    ("platform", "height", "factor"), [("land", 500, 0.197), ("airborne", 3000, 0.3086)]
)
def test_a_height_error_is_stated_as_large_as_it_acts(db, kept_open, platform, height, factor):
    """Gravity was measured at the true height, and the height is recorded wrongly."""
    wrong = np.random.default_rng(1).normal(0, 4, 300)
    columns = {"platform": platform, "height_sigma_m": 4.0, "free_air_mgal": np.nan}
    points = stations(height_m=height + wrong, **columns)
    points.rows["gravity_mgal"] = 1e5 * normal_gravity(points["lat"], height)
    for name, product in (GIVEN | {"points": points}).items():
        db.put(name, product)
    db.geoid("points", region=REGION, out="geoid", **OPTIONS)
    left = db.load("geoid.remainder")
    assert np.polyfit(wrong, left["remainder_mgal"], 1)[0] == pytest.approx(factor, rel=0.03)
    assert np.median(left["sigma_mgal"]) == pytest.approx(4 * factor, rel=0.03)


def test_a_stated_bias_counts_as_much_as_it_would_move_the_geoid_by_either_route():
    def gridded(points, **options):
        nodes = {"region": "8.8/11.2/-1.2/1.2", "spacing": "0.1"}
        return compute(GridPoints(points="points", **nodes, **options), points=points)

    plain, raised = stations(), stations(free_air_mgal=2.0)
    stated = geoid(gridded(plain, survey_bias=2))
    moved = geoid(gridded(raised)).values - geoid(gridded(plain)).values
    added = np.sqrt(stated["sigma_m"] ** 2 - geoid(gridded(plain))["sigma_m"] ** 2)
    np.testing.assert_allclose(added, np.abs(moved), rtol=0.15)
    budgets = [geoid(plain, survey_bias=x).meta["summary"]["error_budget"] for x in (None, 2)]
    assert budgets[0]["biases_mm"] == 0 < budgets[1]["biases_mm"]


@pytest.mark.accuracy
def test_errors_and_those_of_differences_hold_in_a_few_worlds(db):
    """Errors are correlated over a whole gap, so six worlds can only show a gross fault."""
    rows = error_worlds.survey(db, range(200, 206))
    found = error_worlds.summary(rows, ["where", "km"])
    print(found.round(2))
    assert len(found) == 6 and found["rms_of_error_over_sigma"].between(0.7, 1.35).all()
    assert 90 < found["within_percent"].mean() < 99
