"""The lanes, the pyramid and the descent, beyond what `layer_effect` shows of them."""

import numba
import numpy as np
import pytest

from engine.geometry import GridGeometry
from engine.terrain.bodies import GRAVITY, POTENTIAL
from engine.terrain.descent import descend_all, stations_in
from engine.terrain.forward import Layer, layer_effect
from engine.terrain.pyramid import build
from engine.units import GRAVITATIONAL_CONSTANT, MGAL
from tests.engine.terrain.prisms import every_prism, mountains

GRID = GridGeometry(78, 179.8, 1 / 1200, 1 / 400, 203, 181)
HEIGHTS = mountains(203, 500)[:, :181]
LAYER = Layer(GRID, 700.0, HEIGHTS, 2400 + 0.3 * HEIGHTS[::-1])


def scattered(count, beyond=0):
    """Stations on the ground, in the rock and in the air, up to `beyond` cells off the grid."""
    random = np.random.default_rng(3)
    row, column = (random.uniform(-beyond, size - 1 + beyond, count) for size in GRID.shape)
    ground = HEIGHTS[row.round().astype(int).clip(0, 202), column.round().astype(int).clip(0, 180)]
    height = ground + np.resize([0, 0, -30, 2, 400, 6000], count)
    return GRID.south + row * GRID.lat_step, GRID.west + column * GRID.lon_step, height


def test_nodes_keep_the_mass_and_moments_of_their_cells():
    cos, density = np.cos(np.radians(GRID.lat)), np.where(HEIGHTS > 900, LAYER.density, 0)
    nodes, levels = build(0.3 * HEIGHTS[::-1], HEIGHTS, density, cos)
    assert levels[[0, -1], 1:].tolist() == [[51, 46], [1, 1]]
    mass, (row, column) = density * cos[:, None], np.indices(GRID.shape)
    for first, rows, columns in levels:
        level = nodes[first : first + rows * columns]
        rows, columns, bottom, top = np.split(level[:, :16], 4, axis=1)
        for of_lines, of_cells in (
            (1 + 0 * top, 1),
            (bottom, 0.3 * HEIGHTS[::-1]),
            (top**2, HEIGHTS**2),
            (top * rows, HEIGHTS * row),
            (top * columns, HEIGHTS * column),
            (columns**2, column**2 + 1 / 12),
        ):
            assert level[:, 16] @ of_lines.mean(axis=1) == pytest.approx(np.sum(mass * of_cells))


def test_agrees_with_harmonica_far_north_at_the_edges_and_beyond():
    pytest.importorskip("harmonica")
    stations = scattered(12, beyond=25)
    assert not GRID.extent.contains(*stations[:2]).all()
    exact = every_prism(LAYER, *stations, 5e3, ("potential", "g_z"))
    error = layer_effect(LAYER, *stations, 5e3)[:2] - exact
    assert np.abs(error[0]).max() / 9.81 < 3e-4
    assert np.sqrt(np.mean(error[1] ** 2)) < 0.03 * MGAL


def test_cells_beyond_the_circle_do_not_matter_even_where_the_grid_ends_just_outside_it():
    grid, heights = GridGeometry(45, 9, 1 / 1200, 1 / 1200, 700, 1000), 3000.0
    lat, lon = np.full(5, grid.lat[347]), grid.lon[480:520:8]
    whole, cut = (
        layer_effect(Layer(cells, 0.0, heights, 2670.0), lat, lon, 0 * lat + heights, 30e3)
        for cells in (grid, grid.subgrid(0, 0, 347 + 327, 1000))
    )
    assert np.abs(whole - cut)[0].max() / 9.81 < 2e-4


@pytest.mark.parametrize("lift", [np.nan, 3.0])
def test_single_precision_rounds_far_below_its_finest_tolerance(lift):
    stations = scattered(60, beyond=5)
    single, double = (
        layer_effect(LAYER, *stations, 1e6, tolerance * MGAL, lift=lift)
        for tolerance in (0.002, 0.0019999999)
    )
    assert not np.array_equal(single, double)
    assert np.abs(single - double)[0].max() / 9.81 < 1e-5
    assert np.abs(single - double)[1:].max() < 0.001 * MGAL


def test_fewer_components_have_the_same_values():
    stations = scattered(30)
    whole = layer_effect(LAYER, *stations, 1e6, lift=0.0)
    for wanted, kept in ((GRAVITY, [1]), (POTENTIAL, [0, 1])):
        part = layer_effect(LAYER, *stations, 1e6, lift=0.0, wanted=wanted)
        np.testing.assert_allclose(part[kept], whole[kept], rtol=1e-5)
        assert np.isnan(np.delete(part, kept, axis=0)).all()


def test_a_value_depends_neither_on_the_threads_nor_on_other_stations():
    stations, threads = np.array(scattered(1500)), numba.get_num_threads()
    together = layer_effect(LAYER, *stations, 6e3)
    numba.set_num_threads(1)
    try:
        some = layer_effect(LAYER, *stations[:, ::-7], 6e3)
    finally:
        numba.set_num_threads(threads)
    np.testing.assert_array_equal(some, together[:, ::-7])


def test_the_descent_takes_a_table_of_nodes_and_plain_arrays():
    lat, lon, height = scattered(6)
    fields = np.full(GRID.shape, 700.0), HEIGHTS, LAYER.density
    place = (lat - GRID.south) / GRID.lat_step, (lon - GRID.west) / GRID.lon_step
    stations, out = stations_in(GRID, lat, *place, height, np.nan, np.nan), np.empty((6, 4))
    descend_all(
        stations, *fields, *build(*fields, np.cos(np.radians(GRID.lat))), (0, 0), 5e3, 4, out
    )
    expected = layer_effect(LAYER, lat, lon, height, 5e3)
    np.testing.assert_allclose(GRAVITATIONAL_CONSTANT * out.T, expected, 1e-5, 1e-3 * MGAL)
