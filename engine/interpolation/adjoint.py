"""The way back through collocation: from weights on a grid's nodes to weights on the points."""

import numpy as np

from engine.geometry import GridGeometry, unit_vectors
from engine.interpolation.covariance import Covariance, correlate
from engine.interpolation.fitting import VaryingCovariance
from engine.interpolation.patches import cover, weighted_tiles
from engine.interpolation.samples import Samples
from engine.interpolation.solver import patch_weights
from engine.runtime import track
from engine.units import MEAN_RADIUS


def point_weights(
    samples: Samples,
    model: Covariance,
    varying: VaryingCovariance | None,
    nodes: GridGeometry,
    weights: np.ndarray,
) -> np.ndarray:
    """The transpose of `collocate`, for a Markov or a spherical covariance.

    Parameters
    ----------
    samples, model, varying, nodes
        As for `collocate`.
    weights : array (rows, columns)
        On the nodes.

    Returns
    -------
    array (points,)
        Their sum with any values equals that of `weights` with the grid of those values.
    """
    total = np.zeros(len(samples))
    for tile in track(weighted_tiles(weights, nodes), "Tracing the interpolation"):
        part = nodes.part(*tile)
        patches, places = cover(samples, part), MEAN_RADIUS * unit_vectors(*part.mesh())
        centres, shares, start = patches.points, patch_weights(patches, part, weights[tile]), 0
        parameters = varying.at(centres) if varying else [model.parameters] * len(centres)
        each = samples.neighbours(centres), patches.spans(part), model.axes(centres), parameters
        for chosen, (south, north, west, east), axes, own in zip(*each, strict=True):
            targets = places[south:north, west:east].reshape(-1, 3)
            on_nodes, start = shares[start : start + len(targets)], start + len(targets)
            if on_nodes.any():
                given = samples.points[chosen] @ axes.T, samples.sigma[chosen], targets @ axes.T
                total[chosen] += _of_patch(model, own, *given, on_nodes)
    return total


def _of_patch(
    model: Covariance,
    parameters: np.ndarray,
    points: np.ndarray,
    sigma: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    variance, length, nugget, rough = parameters
    both = (np.vstack([points, targets]) - points[0]) / length
    norms = (both**2).sum(axis=1)
    links = np.abs(norms[:, None] + norms[: len(points)] - 2 * both @ both[: len(points)].T)
    links[np.diag_indices(len(points))] = 0.0
    correlate(int(model.family), rough / variance, links.reshape(-1))
    matrix = links[: len(points)] + np.diag((sigma**2 + nugget) / variance + 1e-9)
    sides = np.column_stack([weights @ links[len(points) :], np.ones(len(points))])
    found, of_mean = np.linalg.solve(matrix, sides).T
    if model.local_mean:
        found += of_mean * (weights.sum() - found.sum()) / of_mean.sum()
    return found
