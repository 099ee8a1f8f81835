"""The fast ways of sampling onto a grid, against sampling each of its nodes as a point."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from engine.geometry import GridGeometry
from engine.sampling import resample, sample

SOURCE = GridGeometry(45, 179, 0.1, 0.1, 40, 30)


@pytest.fixture
def values():
    values = np.random.default_rng(0).normal(size=SOURCE.shape)
    values[20, 11] = np.nan
    return values


def test_a_grid_of_points_gets_the_values_of_its_points(values):
    target = GridGeometry(44.8, -181.2, 0.025, 0.04, 190, 90)
    found = sample(SOURCE, values, target.lat[:, None], target.lon)
    np.testing.assert_array_equal(found, sample(SOURCE, values, *target.mesh()))


@pytest.mark.parametrize("south", [44.7, 44.73])
def test_larger_cells_get_the_means_of_the_smaller(values, south):
    target = GridGeometry(south, 179.04, 0.3, 0.5, 16, 7)
    known = uniform_filter(np.nan_to_num(values), (3, 5), mode="nearest")
    known[19:22, 9:14] = np.nan
    expected = sample(SOURCE, known, *target.mesh())
    np.testing.assert_allclose(resample(SOURCE, values, target), expected, atol=1e-12)
