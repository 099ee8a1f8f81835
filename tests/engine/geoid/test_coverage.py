import numpy as np
import pytest
from scipy.spatial.distance import cdist

from engine.geoid.coverage import within_reach
from engine.geometry import GridGeometry, unit_vectors
from engine.units import MEAN_RADIUS


@pytest.mark.parametrize(("south", "west"), [(70, 10), (-31, 178)])
def test_nodes_within_reach_are_those_of_all_distances(south, west):
    nodes = GridGeometry(south, west, 0.03, 0.05, 60, 80)
    lat, lon = np.random.default_rng(0).uniform([-0.3, -1], [2.1, 5], (40, 2)).T
    lat, lon = lat + south, (lon + west + 180) % 360 - 180
    chords = cdist(unit_vectors(*nodes.mesh()).reshape(-1, 3), unit_vectors(lat, lon))
    expected = (MEAN_RADIUS * chords.min(axis=1) < 15e3).reshape(nodes.shape)
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(within_reach(nodes, lat, lon, 15e3), expected)
