"""Collocation's errors in gaps, checked in holes that are cut into the data.

A covariance is fitted to near neighbours, so nothing holds it to the truth across a gap. Where the
points in holes are predicted clearly worse than it says, the errors in gaps as deep are raised.
"""

import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry, unit_vectors
from engine.interpolation import solver
from engine.interpolation.collocation import PRIOR_POINTS
from engine.interpolation.covariance import Covariance
from engine.interpolation.fitting import VaryingCovariance
from engine.interpolation.samples import NEAREST, Samples
from engine.nearest import PointTree
from engine.sampling import sample
from engine.units import MEAN_RADIUS

_FEWEST_POINTS, _FEWEST_HOLES, _MOST_HOLES, _PER_HOLE = 500, 12, 150, 12
_LARGEST_RADIUS = 2.0**16
_APART, _SURROUNDINGS = 3.0, 8.0
"""In radii: between holes that are cut at once, and how far round a hole points are kept."""
_DEPTH = 0.6
"""In radii: how far the points that a hole is judged by lie from its rim, on average."""
_LARGEST_SCORE = 5.0
"""A blunder counts as no more than so many standard errors."""
_SIGNIFICANT = 2.0
_STEP = 1.05
"""Factors are rounded to powers of this, so that a change in one point seldom alters them."""


def gap_factors(
    samples: Samples, nodes: GridGeometry, model: Covariance, varying: VaryingCovariance
) -> np.ndarray | float:
    """What the standard errors of `collocate` are to be multiplied by. It is 1 among the points.

    `samples`, `nodes`, `model` and `varying` are as for `collocate`.
    """
    if len(samples) < _FEWEST_POINTS:
        return 1.0
    some = samples.points[samples.spread_out(_MOST_HOLES)]
    least = 2 ** np.floor(np.log2(max(np.median(samples.distance_to(NEAREST // 2, some)), 1.0)))
    step = METRES_PER_DEGREE * max(nodes.lat_step, nodes.lon_step)
    # A rough look tells how wide the holes must be. Most grids need no more.
    deepest = _depths(samples, nodes, max(int(least / step), 1))[1].max()
    radii, factors = [least / 2], [1.0]
    while _DEPTH * radii[-1] < deepest and radii[-1] < _LARGEST_RADIUS:
        squares = _mean_squares(samples, model, varying, 2 * radii[-1])
        if len(squares) < _FEWEST_HOLES:
            break
        excess, doubt = squares.mean() - 1, squares.std(ddof=1) / np.sqrt(len(squares))
        # What narrower holes have shown is not given up only because wide ones are few.
        counts = excess > (_SIGNIFICANT * doubt if factors[-1] == 1 else 0)
        # An excess that passes a test tends to be overrated, so its own error is taken off.
        excess = max(excess - doubt, 0.0) if counts else 0.0
        factors.append(_STEP ** np.round(np.log1p(excess) / np.log(_STEP) / 2))
        radii.append(2 * radii[-1])
    if max(factors) == 1:
        return 1.0
    coarse, depth = _depths(samples, nodes, max(int(least / (2 * step)), 1))
    factor = np.interp(depth, _DEPTH * np.array(radii), factors)
    return sample(coarse, factor, nodes.lat[:, None], nodes.lon)


def _depths(samples: Samples, nodes: GridGeometry, stride: int) -> tuple[GridGeometry, np.ndarray]:
    """Every so many of the nodes, and their distances in metres from the nearest point."""
    coarse = nodes.subgrid(0, 0, nodes.rows + stride, nodes.columns + stride)
    coarse = coarse.strided(stride, stride)
    places = MEAN_RADIUS * unit_vectors(coarse.lat[:, None], coarse.lon).reshape(-1, 3)
    return coarse, samples.distance_to(1, places).reshape(coarse.shape)


def _mean_squares(
    samples: Samples, model: Covariance, varying: VaryingCovariance, radius: float
) -> np.ndarray:
    """For each of many holes, the mean square of its points' errors, in standard errors."""
    members = samples.thinned(round(np.log2(radius)))
    members = np.random.default_rng(0).permutation(np.sort(members))[: 4 * _MOST_HOLES]
    centres = _spaced(samples.points[members], radius)[0][:_MOST_HOLES]
    found = [np.zeros(0)]
    while len(centres):
        holes, centres = _spaced(centres, _APART * radius)
        distance, hole = (x[:, 0] for x in PointTree(holes).nearest(samples.points, 1))
        kept = samples[(distance >= radius) & (distance < _SURROUNDINGS * radius)]
        if len(kept) < 2 * NEAREST:
            continue
        inside = np.flatnonzero(distance < (1 - _DEPTH) * 1.5 * radius)
        inside = inside[:: len(inside) // (_PER_HOLE * len(holes)) + 1]
        squares = np.minimum(_scores(kept, samples[inside], model, varying) ** 2, _LARGEST_SCORE**2)
        counts = np.bincount(hole[inside])
        found.append(np.bincount(hole[inside], squares)[counts > 0] / counts[counts > 0])
    return np.concatenate(found)


def _spaced(points: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Those that are not within `distance` of an earlier one that was taken, and the others."""
    taken, is_open = np.zeros(len(points), bool), np.ones(len(points), bool)
    while is_open.any():
        first = is_open.argmax()
        taken[first] = True
        is_open &= np.linalg.norm(points - points[first], axis=1) >= distance
    return points[taken], points[~taken]


def _scores(
    samples: Samples, held: Samples, model: Covariance, varying: VaryingCovariance
) -> np.ndarray:
    """By how many standard errors the `samples` miss each point that was `held` out."""
    targets, number = held.points, np.arange(len(held) + 1)
    data = np.column_stack([samples.points, samples.values, samples.sigma**2])
    parameters, out = varying.at(targets), np.empty((len(held), 2))
    axes = model.axes(targets) / parameters[:, 1, None, None]
    # Each point is a patch of its own, on a grid of one column.
    spans = np.column_stack([number[:-1], number[1:], np.tile([0, 1], (len(held), 1))])
    form = int(model.family), model.local_mean, PRIOR_POINTS
    chosen, nodes = samples.neighbours(targets), targets.reshape(-1, 1, 3)
    solver.predict(data, chosen, axes, parameters, form, nodes, spans, number, out)
    return (held.values - out[:, 0]) / np.sqrt(out[:, 1] + held.sigma**2)
