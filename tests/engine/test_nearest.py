"""The nearest points against a sort of all distances."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from engine.geometry import unit_vectors
from engine.nearest import PointTree, first_in_each_cube
from engine.units import MEAN_RADIUS


def on_sphere(random, count, spread):
    lat, lon = random.normal(45, spread, count), random.normal(180, spread, count)
    return MEAN_RADIUS * unit_vectors(lat, lon)


@pytest.mark.parametrize("size", [1, 16, 17, 256, 257, 5000])
@pytest.mark.parametrize("count", [1, 40, 300])
def test_clusters_repeats_and_distant_targets_give_what_sorting_gives(size, count):
    random = np.random.default_rng(size)
    sets = [on_sphere(random, 1500, spread) for spread in (1e-5, 0.1, 60)]
    points = random.permutation(np.vstack([*sets, np.repeat(sets[1][:2], 250, axis=0)]))[:size]
    targets = np.vstack([on_sphere(random, 40, 90), points[:60], sets[1][:2]])
    apart = cdist(targets, points)
    expected = np.argsort(apart, axis=1, kind="stable")[:, :count]
    tree = PointTree(points)
    distance, index = tree.nearest(targets, count)
    np.testing.assert_array_equal(index, expected)
    np.testing.assert_allclose(distance, np.take_along_axis(apart, expected, 1), rtol=1e-14)
    last = distance[:, -1] if count <= size else np.inf
    np.testing.assert_array_equal(tree.distance_to(count, targets), last)


def test_an_unknown_position_is_refused():
    points = on_sphere(np.random.default_rng(0), 20, 1)
    with pytest.raises(ValueError, match="finite"):
        PointTree(points).nearest(points * np.nan, 3)
    with pytest.raises(ValueError, match="finite"):
        PointTree(points * np.nan)


def test_each_cube_gives_its_first_point():
    points = on_sphere(np.random.default_rng(0), 3000, 60)
    expected = np.unique(np.floor(points / 7e5), axis=0, return_index=True)[1]
    assert sorted(first_in_each_cube(points, 7e5)) == sorted(expected)
