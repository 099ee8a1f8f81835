"""`airborne`, on fields whose decay with height has a closed form."""

import math

import numpy as np
import pytest

from engine.geometry import GridGeometry
from gravdb.operations.reduction.declarations import Airborne
from tests.in_memory import GM, RADIUS, compute, grid_of, normal_earth, observations

FLIGHT = {
    "platform": "airborne",
    "height_m": 1200.0,
    "ellipsoidal_height_m": 1240.0,
    "flight_height_m": 1000.0,
    "free_air_mgal": 5.0,
    "gravity_disturbance_mgal": 17.0,
}


@pytest.mark.parametrize(("elevation", "ground"), [(200, 200), (-500, 0)])
def test_a_model_brings_anomalies_down_to_the_land_or_the_sea(elevation, ground):
    """On the equator, a sectorial harmonic has Δg = GM/r²·(n − 1)·(a/r)ⁿ·C·P̄ₙₙ·cos nλ."""
    n, model = 60, normal_earth(degree=60)
    model["c"][n, n] = 1e-8
    legendre = math.sqrt(2 * (2 * n + 1) * math.comb(2 * n, n) / 4**n)

    def anomaly(height):
        r = RADIUS + height
        return GM / r**2 * (n - 1) * (RADIUS / r) ** n * 1e-8 * legendre * 1e5

    flights = observations(*(FLIGHT | {"lat": 0.0, "lon": lon} for lon in (0.0, 3.0)))
    dem = grid_of("elevation", elevation, GridGeometry(-1, -1, 1, 1, 3, 6))
    operation = Airborne(points="s", dem="dem", model="model")
    result = compute(operation, s=flights, dem=dem, model=model)
    change = anomaly(ground) - anomaly(1200)
    assert result["continuation_mgal"] == pytest.approx([change, -change], rel=1e-3)
    assert result["height_m"].tolist() == [ground, ground]


def test_a_gradient_moves_every_column_of_a_flight_and_no_other_row():
    """A wave of length L grows downward by 2π/L: 10 mGal and 22,239 m give 2.8253 mGal in a km."""
    nodes = GridGeometry(59.5025, 9.5, 0.005, 0.25, 200, 5)
    wave = 10 * np.cos(2 * np.pi * (nodes.mesh()[0] - 59.5) / 0.2)
    rows = FLIGHT | {"lat": 59.9}, FLIGHT | {"lat": 60.0}, FLIGHT | {"platform": "land"}
    inputs = {"dem": grid_of("elevation", 200), "g": grid_of("free-air", wave, nodes, unit="mGal")}
    result = compute(Airborne(points="s", dem="dem", gravity="g"), s=observations(*rows), **inputs)
    change = np.array([2.8253, -2.8253, 0]) * math.cos(2 * math.pi * 0.0025 / 0.2)  # Between nodes.
    expected = {
        "free_air_mgal": 5 + change,
        "gravity_disturbance_mgal": 17 + change,
        "simple_bouguer_mgal": 5 + change - 0.11196876 * np.array([200, 200, 1200]),
        "height_m": [200, 200, 1200],
        "sea_level_height_m": [200, 200, 1200],
        "ellipsoidal_height_m": [240, 240, 1240],
        "flight_height_m": [0, 0, 1000],
    }
    for column, values in expected.items():
        assert result[column] == pytest.approx(values, abs=1e-4), column
    assert not result.has("terrain_correction_mgal")
