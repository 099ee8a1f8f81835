"""A geoid from points is computed in bands, and a rerun copies those that an edit cannot reach."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from engine.geoid import corrections, estimator, smooth_field
from engine.geoid.area import Area
from engine.geoid.modification import Formula, modify
from engine.geoid.spectra import DegreeVariances, kaula
from engine.geometry import GridGeometry
from engine.harmonics.series import Series
from engine.reference.ellipsoid import GRS80, WGS84
from engine.units import MGAL
from gravdb import Grid
from gravdb.operations.geoid import smooth_bands
from gravdb.store.contents import seal
from tests.mountains import put_grid
from tests.synthetic import put_model, survey, take_in

AREA = Area.around(GridGeometry(44.0, 10.0, 0.05, 0.07, 75, 9), 0.3, GRS80)
KERNEL = modify(Formula(), "wg", 0.3, 20, 20, DegreeVariances(*[kaula()] * 3))
MODEL = Series(np.diag([0, 0, 1e-6, 1e-6]), np.zeros((4, 4)), GRS80.gm, GRS80.semimajor_axis)
GRAVITY = np.random.default_rng(0).normal(0, 10, AREA.window.shape)
LEVEL = 1500 + 1000 * np.sin(np.add(*AREA.window.mesh()) * 5)


@pytest.fixture
def computed(monkeypatch):
    """The southern edge of each band of ten rows that is computed."""
    souths, from_gravity = [], smooth_field.from_gravity

    def noted(area, *others):
        souths.append(round(area.target.south, 6))
        return from_gravity(area, *others)

    monkeypatch.setattr(smooth_field, "from_gravity", noted)
    monkeypatch.setattr(smooth_bands, "_ROWS", 10)
    return souths


def in_bands(earlier=None, area=AREA, kernel=KERNEL, model=MODEL, gravity=GRAVITY, level=LEVEL):
    kept = []
    run = SimpleNamespace(previous=lambda *_: earlier, keep=lambda _, grid: kept.append(grid))
    remainder = Grid(area.window, {"remainder_mgal": gravity, "level_m": level})
    smooth_bands.smooth_field_in_bands(run, area, kernel, model, remainder)
    return kept[0]


def test_bands_join_to_the_integral_over_the_whole(computed):
    found = in_bands(model=replace(MODEL, c=0 * MODEL.c))
    parts = estimator.remove_compute_restore(AREA, KERNEL, GRAVITY * MGAL, LEVEL, None)
    assert len(computed) == 8 and parts["downward_continuation"].std() > 1e-4
    assert found["smooth_height_anomaly_m"] == pytest.approx(sum(parts.values()), abs=1e-6)
    gradient = corrections.vertical_gradient(AREA, GRAVITY * MGAL)
    gradient = smooth_field.gaussian(AREA.window, gradient, 1000)[AREA.inside]
    assert found["smooth_gradient_eotvos"] == pytest.approx(1e9 * gradient, abs=2e-3)


@pytest.mark.parametrize("row", [0, 33, 39, 74])
def test_only_bands_within_reach_are_computed_and_the_hash_is_a_fresh_runs(computed, row):
    first, edited = in_bands(), GRAVITY.copy()
    edited[AREA.inside][row, 4] += 30
    computed.clear()
    again = in_bands(first, gravity=edited)
    distances = np.abs(np.array(computed) + 0.225 - AREA.target.lat[row])
    assert 0 < len(computed) <= 5 and distances.max() < 0.3 + 0.5 + 0.225 + 0.2
    assert seal(again).hash == seal(in_bands(gravity=edited)).hash != seal(first).hash


@pytest.mark.parametrize(
    "change",
    [
        {"kernel": replace(KERNEL, parameters=KERNEL.parameters / 2)},
        {"kernel": replace(KERNEL, formula=Formula(hotine=True))},
        {"model": replace(MODEL, s=MODEL.c)},
        {"level": LEVEL + 100},
        {"area": replace(AREA, ellipsoid=WGS84)},
    ],
)
def test_no_band_is_copied_if_anything_else_has_changed(computed, change):
    in_bands(in_bands(), **change)
    assert len(computed) == 16


def test_a_rerun_copies_bands_and_a_replay_does_not(db, kept_open, computed):
    put_model(db, 60)
    put_grid(db, "dem", GridGeometry(44, 9, 0.1, 0.1, 31, 31), np.zeros((31, 31)))
    rows = survey(1)
    rows.loc[0, "lat"] = 48.0
    take_in(db, "land", rows)
    options = {"dem": "dem", "model": "model", "region": "10.3/10.7/45.3/45.7", "cap": 0.3}
    first = db.geoid("all", out="geoid", **options).info.hash
    bands = len(computed)

    db.edit(where="lat = 48", set="free_air_mgal=50", reason="beyond every cap")
    assert [each.status for each in db.rerun("geoid")] == ["ok"]
    assert len(computed) == bands > 0 and db.info("geoid").hash == first

    db.edit(where="observation_id = 20", set="free_air_mgal=free_air_mgal + 1", reason="misread")
    db.rerun("geoid")
    assert db.info("geoid").hash != first
    computed.clear()
    assert db.replay("geoid")["identical"] and len(computed) == bands
