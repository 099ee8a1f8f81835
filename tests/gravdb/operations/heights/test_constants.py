"""A zero-tide surface of 40 m at 60°N meets heights with other conventions."""

import numpy as np
import pandas as pd
import pytest

from gravdb import InputError, Points
from gravdb.operations.heights.declarations import Hybrid, Validate
from tests.in_memory import NODES, compute, grid_of

U0, IHRS = 62_636_860.85, 62_636_853.4
RISE = 7.45 / 9.819178385
"""The surface of the lower potential is this much higher."""
SURFACE = grid_of("geoid", 40.0, tide_system="zero", w0=U0, gm=3.986004415e14)


def marks(**frame):
    rows = pd.DataFrame({"lat": 60.0, "lon": np.linspace(9.2, 10.8, 6), "geoid_m": 40.5})
    return Points(rows, {"quantity": "control", "surface": "geoid", "tide_system": "zero"} | frame)


@pytest.mark.parametrize(("stated", "options"), [({"w0": IHRS}, {}), ({}, {"w0": IHRS})])
def test_validate_converts_the_potential_and_names_another_gm(stated, options):
    operation, control = Validate(grid="n", control="c", **options), marks(gm=3.986e14, **stated)
    result = compute(operation, warnings := [], n=SURFACE, c=control)
    assert result["grid_m"] == pytest.approx(40 + RISE, abs=1e-8)
    assert "The GM is" in warnings[0] and "converted from W₀" in warnings[1]


def test_two_potentials_for_the_points_are_refused():
    with pytest.raises(InputError, match="Leave --w0 out"):
        compute(Validate(grid="n", control="c", w0=U0), n=SURFACE, c=marks(w0=IHRS))


def test_a_hybrid_takes_the_potential_of_its_points():
    operation = Hybrid(grid="n", control="c", half_length_km=50, w0=IHRS)
    result = compute(operation, n=SURFACE, c=marks())
    assert result.values[NODES.lat == 60] == pytest.approx(40.5, abs=1e-6)
    assert result.frame.w0 == IHRS


def test_heights_are_converted_between_their_own_systems(db, kept_open):
    """The tide-free crust is 0.0738 m above the other, and the mean geoid 0.123 m below."""
    db.put("n", SURFACE)
    options = {"geoid": "n", "tide_system": "mean", "ellipsoidal_tide_system": "free", "w0": IHRS}
    place = pd.DataFrame({"lat": [60.0], "lon": 10.0, "height_m": 140.0})
    down = db.heights(place, height_type="ellipsoidal", out="down", **options).load()
    assert down["height_m"] == pytest.approx(100 - 0.0738 + 0.123 - RISE, abs=1e-6)
    assert (down.frame.tide_system, down.frame.w0) == ("mean", IHRS)
    place["height_m"] = down["height_m"]
    up = db.heights(place, height_type="orthometric", out="up", **options).load()
    assert up["ellipsoidal_height_m"] == pytest.approx(140, abs=1e-9)
