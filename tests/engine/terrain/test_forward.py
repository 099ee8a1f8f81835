import numpy as np
import pytest

from engine.filtering.smoothing import gaussian
from engine.geometry import GridGeometry
from engine.reduction.anomalies import plate, spherical_cap
from engine.terrain import forward
from engine.terrain.bodies import prism
from engine.terrain.effects import Relief, Settings, Stations, terrain_effect
from engine.terrain.forward import Layer, layer_effect
from engine.units import GRAVITATIONAL_CONSTANT, MGAL
from tests.engine.terrain.prisms import every_prism, mountains

STEP = 1 / 1200
MERIDIAN = 6_367_494
"""The radius of curvature at 45.1°."""
GRID = GridGeometry(45, 179.9, STEP, STEP, 241, 241)


def station(*values):
    return [np.array([float(x)]) for x in values]


@pytest.mark.parametrize(
    ("density", "width", "length", "depth", "centimetres"),
    [
        (-1700, 1, 1, 0.1, -0.4),
        (-1700, 1, 1, 0.2, -0.7),
        (-1700, 4, 4, 0.1, -1.6),
        (-1700, 4, 4, 0.2, -3.1),
        (-1700, 10, 2, 0.2, -2.9),
        (-1700, 10, 5, 0.2, -5.4),
        (-500, 4, 2, 0.5, -1.4),
        (-500, 10, 2, 0.5, -2.0),
        (-500, 2, 10, 0.5, -2.0),
        (-500, 10, 5, 0.5, -3.8),
    ],
)
def test_table_1_of_hirt_2010(density, width, length, depth, centimetres):
    x, y = 500.0 * width, 500.0 * length
    potential = GRAVITATIONAL_CONSTANT * density * prism(-x, x, -y, y, -1e3 * depth, 0.0)[0]
    assert round(100 * potential / 9.81, 1) == centimetres


@pytest.mark.parametrize("at", [(0, 0, 0), (1, 0, 0), (1, 2, 0), (1, 2, 1), (-3, 0, 0), (0, 0, 9)])
def test_a_prism_agrees_with_choclo_on_its_corners_edges_and_faces(at):
    theirs = pytest.importorskip("choclo.prism")
    bounds = np.array([0, 3, 0, 4, 0, 5.0]) - np.repeat(at, 2)
    potential, up, north, east = (
        field(0.0, 0.0, 0.0, *bounds, 1 / GRAVITATIONAL_CONSTANT)
        for field in (theirs.gravity_pot, theirs.gravity_u, theirs.gravity_n, theirs.gravity_e)
    )
    for shift in (0.0, 1e-9):
        assert prism(*(bounds + shift)) == pytest.approx((potential, -up, north, east), abs=1e-6)


@pytest.mark.parametrize("lift", [np.nan, 0.0])
def test_flat_terrain_gives_the_spherical_cap_and_the_slab(lift):
    grid = GridGeometry(43, 7, 0.01, 0.01, 401, 601)
    top = layer_effect(Layer(grid, 0, 1000, 2670), *station(45, 10.003, 1000), 166_735, lift=lift)
    assert (spherical_cap(1000.0) - plate(1000.0)) / MGAL == pytest.approx(1.111, abs=0.002)
    assert top[1, 0] == pytest.approx(spherical_cap(1000.0), abs=0.05 * MGAL)
    within = layer_effect(Layer(grid, 0, 20, 2670), *station(45, 10, 15), 10e3, lift=lift)
    assert within[1, 0] == pytest.approx(plate(15 - 5), abs=0.01 * MGAL)


def assert_close_to_harmonica(layer, stations, radius, fields):
    pytest.importorskip("harmonica")
    exact = every_prism(layer, *stations, radius, fields)
    error = layer_effect(layer, *stations, radius)[: len(fields)] - exact
    assert np.abs(error[0]).max() / 9.81 < 1e-3
    assert np.sqrt(np.mean(error[1:] ** 2)) < 0.03 * MGAL
    assert np.abs(error[1:]).max() < 0.15 * MGAL


def test_agrees_with_harmonica_across_180_with_varying_density():
    heights, random = mountains(241), np.random.default_rng(1)
    layer = Layer(GRID, 900.0, heights, 2400 + 0.3 * heights[::-1])
    row, column = random.integers(200, 280, (2, 6)) / 2
    height = heights[row.astype(int), column.astype(int)] + [0, 0, 0, -40, 1, 2000]
    stations = 45 + STEP * row, STEP * column - 180.1, height
    assert_close_to_harmonica(layer, stations, 6e3, ("potential", "g_z", "g_n", "g_e"))


def test_agrees_with_harmonica_on_the_srtm_tile(data):
    grid = GridGeometry(44, -72, STEP, STEP, 1201, 1201)
    heights = np.fromfile(data / "grids/N44W072.hgt", ">i2").reshape(grid.shape)[::-1] * 1.0
    summit = np.unravel_index(heights.argmax(), grid.shape)
    row, column = np.array([summit, (250, 700), (600, 600)]).T
    layer = Layer(grid, gaussian(grid, heights, 4000), heights, 2670)
    stations = grid.lat[row], grid.lon[column], heights[row, column]
    assert_close_to_harmonica(layer, stations, 30e3, ("potential", "g_z"))


def test_smooth_inner_zone_follows_an_inclined_plane_where_flat_cells_fail():
    slope, radius = 0.4, 3000.0
    north = np.radians(GRID.mesh()[0] - 45.1) * MERIDIAN
    relief = Relief(GRID, 5000 + slope * north, 2670.0)
    lat = 45.1 + STEP * np.array([0, 0.2, 0.45])
    height = 5000 + slope * np.radians(lat - 45.1) * MERIDIAN
    stations = Stations(lat, np.full(3, 180.0), height, height)
    ray = 1 - 1 / np.hypot(1, slope * np.cos(np.linspace(0, np.pi, 90, endpoint=False)))
    expected = plate(radius) * ray.mean()
    smooth, flat = (
        -terrain_effect([relief], stations, Settings("correction", radius, choice))["down"]
        for choice in (True, False)
    )
    assert np.abs(smooth - expected).max() < 0.05 * MGAL
    assert np.abs(flat - expected).max() > 0.5 * MGAL


def test_the_far_zone_by_fft_agrees_with_harmonica(monkeypatch):
    pytest.importorskip("harmonica")
    grid, heights = GridGeometry(68, 179.5, 0.01, 0.02, 61, 61), mountains(61)
    lat, lon = (x.ravel() for x in grid.mesh())
    place = np.array([lat + 0.003, lon - 0.004, heights.ravel() + 5])
    layer = Layer(grid, 0.0, heights, 2670 + heights.T / 10)
    calls, far_zone = [], forward.far_zone.far_zone
    monkeypatch.setattr(forward.far_zone, "far_zone", lambda *x: calls.append(x) or far_zone(*x))
    monkeypatch.setitem(forward.far_zone._SECONDS, "descent", 1.0)
    found = layer_effect(layer, *place, 90e3, on_grid=True)[:, ::311]
    error = found - every_prism(layer, *place[:, ::311], 90e3)
    assert len(calls) == 1
    assert np.abs(error[0]).max() / 9.81 < 1e-3
    assert np.sqrt(np.mean(error[1:] ** 2)) < 0.03 * MGAL


@pytest.mark.parametrize("kind", ["topography", "correction", "roots"])
def test_the_far_zone_by_fft_equals_the_descent(monkeypatch, kind):
    grid, heights = GridGeometry(68, 179.5, 0.01, 0.02, 61, 61), mountains(61)
    lat, lon = (x.ravel() for x in grid.mesh())
    place = lat + 0.003, lon - 0.004, heights.ravel() + 5
    layer = Layer(grid, 0.0, heights, 2670 + heights.T / 10)
    if kind == "roots":
        layer = Layer(grid, -30e3, -30e3 - 4.45 * heights, 600.0)
    options = {"base": place[2], "lift": 5.0} if kind == "correction" else {}
    calls, far_zone = [], forward.far_zone.far_zone
    monkeypatch.setattr(forward.far_zone, "far_zone", lambda *x: calls.append(x) or far_zone(*x))
    monkeypatch.setitem(forward.far_zone._SECONDS, "descent", 1.0)

    def errors(radius):
        """In millimetres of height anomaly, and in mGal."""
        fast = layer_effect(layer, *place, radius, on_grid=True, **options)
        exact = layer_effect(layer, *place, radius, 1e-4 * MGAL, **options)
        return (fast - exact) / [[9.81e-3], [MGAL], [MGAL], [MGAL]]

    assert np.all(np.abs(errors(90e3)).max(axis=1) < [1, 0.03, 0.03, 0.03])
    assert len(calls) == 1
    # Cells on the circle's rim count in part. Where gravity would feel that, the descent is used.
    for radius in (12e3, 25e3):
        assert np.sqrt(np.mean(errors(radius)[1] ** 2)) < 0.03
