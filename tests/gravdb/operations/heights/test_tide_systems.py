"""A surface of 40 m meets points in another tide system, at 60°N."""

import numpy as np
import pandas as pd
import pytest

from gravdb import Points
from gravdb.operations.heights.declarations import Hybrid, SeaSurface, Validate
from tests.in_memory import NODES, compute, grid_of

pytestmark = pytest.mark.parametrize(
    ("of_grid", "of_points", "converted"),
    [  # The mean-tide geoid is 0.123 m below the zero-tide one, and the tide-free 0.0369 m above.
        ("zero", "mean", 39.877),
        ("free", "zero", 39.9631),
        ("mean", "free", 40.1599),
        ("unknown", "mean", 40),
    ],
)


def inputs(of_grid, of_points):
    rows = pd.DataFrame({"lat": 60.0, "lon": np.linspace(9.2, 10.8, 6), "geoid_m": 40.5})
    meta = {"quantity": "control", "surface": "geoid", "tide_system": of_points}
    return {"n": grid_of("geoid", 40.0, tide_system=of_grid), "marks": Points(rows, meta)}


def test_validate_takes_the_grid_to_the_control_points(of_grid, of_points, converted):
    result = compute(Validate(grid="n", control="marks"), **inputs(of_grid, of_points))
    assert result["grid_m"] == pytest.approx(converted, abs=1e-9)
    assert result["residual_m"] == pytest.approx(40.5 - converted, abs=1e-9)


def test_a_hybrid_has_the_tides_slope_where_no_point_shows_it(of_grid, of_points, converted):
    """The marks are on one parallel. From 60° to 61°, sin²φ grows by 0.0149596."""
    operation = Hybrid(grid="n", control="marks", half_length_km=50)
    result = compute(operation, **inputs(of_grid, of_points))
    at_60, at_61 = (result.values[lat == NODES.lat] for lat in (60, 61))
    assert at_60 == pytest.approx(40.5, abs=1e-6)
    assert at_61 - at_60 == pytest.approx((converted - 40) * 0.296 * 0.0149596 / 0.123, abs=1e-6)
    assert result.frame.tide_system == of_points


def test_sea_surface_topography_is_above_the_converted_geoid(of_grid, of_points, converted):
    place = {"lat": 60.0, "lon": 10.0}
    track = pd.DataFrame({**place, "time": ["2024-02-17T10:00"], "ellipsoidal_height_m": 42.7})
    hours = ["2024-02-17T09:00", "2024-02-17T11:00"]
    gauges = pd.DataFrame({**place, "time": hours, "height_m": [0.1, 0.3]})
    options = {"antenna_height": 2, "geoid": "n", "tide_system": of_points}
    operation = SeaSurface(points="track", gauges="gauges", **options)
    geoid = grid_of("geoid", 40.0, tide_system=of_grid)
    result = compute(operation, track=Points(track), gauges=Points(gauges), n=geoid)
    assert result["sea_surface_topography_m"] == pytest.approx(40.5 - converted, abs=1e-9)
