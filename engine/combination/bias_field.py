"""What the errors of the biases amount to on a grid: their size at each node, and their reach."""

import numpy as np

from engine.combination.combination import Combination
from engine.geometry import GridGeometry, unit_vectors
from engine.sampling import sample
from engine.units import MEAN_RADIUS

_NEIGHBOURS, _MOST_NODES, _COMPARED = 8, 100_000, 600
_EDGES = 2000 * 2 ** np.arange(0, 7.6, 0.5)
"""Of classes of distance, in metres."""


def bias_field(found: Combination, nodes: GridGeometry) -> tuple[np.ndarray, float] | None:
    """The standard error in mGal at the `nodes`, and the metres at which it correlates by a half.

    A node shares the errors of the observations nearest to it. The result is None if the biases
    of `found` have no errors.
    """
    if found.biases is None or not found.biases.solution[:, 1:].any():
        return None
    stride = int(np.sqrt(nodes.size / _MOST_NODES)) + 1
    coarse = nodes.subgrid(0, 0, nodes.rows + stride, nodes.columns + stride)
    coarse = coarse.strided(stride, stride)
    places = MEAN_RADIUS * unit_vectors(*coarse.mesh()).reshape(-1, 3)
    near = found.index.everything.tree.nearest(places, _NEIGHBOURS)[1]
    design, errors = found.biases.design, found.biases.solution[:, 1:]
    draws = sum(design[column] @ errors for column in near.T) / near.shape[1]
    sigma = np.linalg.norm(draws, axis=1).reshape(coarse.shape)
    return sample(coarse, sigma, nodes.lat[:, None], nodes.lon), _half_length(places, draws)


def _half_length(places: np.ndarray, draws: np.ndarray) -> float:
    some = np.random.default_rng(0).permutation(np.flatnonzero(draws.any(axis=1)))[:_COMPARED]
    first, second = (some[each] for each in np.triu_indices(len(some), 1))
    which = np.searchsorted(_EDGES, np.linalg.norm(places[first] - places[second], axis=1))
    sizes = np.linalg.norm(draws, axis=1)
    products = np.bincount(which, np.einsum("pd,pd->p", draws[first], draws[second]), len(_EDGES))
    fallen = products < np.bincount(which, sizes[first] * sizes[second], len(_EDGES)) / 2
    return float(_EDGES[max(int(fallen.argmax()) - 1, 0)] if fallen.any() else _EDGES[-1])
