"""How far the errors of a gravity grid are correlated, from where its stations lie.

Among stations, the error is white on scales above their spacing, with the power that their noise
and the interpolation give it. In a gap it is correlated the further, the further the nearest
station is. The factors come from worlds of benchmarks/error_worlds.py, other than those that
are scored.
"""

from collections.abc import Iterator

import numpy as np

from engine.geoid.modification import Modification
from engine.geoid.spectra import local_covariance
from engine.geoid.uncertainty import ErrorSource
from engine.geometry import METRES_PER_DEGREE, GridGeometry, unit_vectors
from engine.interpolation.covariance import Family
from engine.interpolation.samples import Samples
from engine.units import MEAN_RADIUS

_NEIGHBOURS = 6
_TILE = 512
_CELL = 3000.0
"""Metres between the nodes at which the layout of the stations is looked at."""
_LENGTHS = 6
"""The number of correlation lengths that a node's own is interpolated between."""
_LENGTH_PER_CLEARANCE = 0.64
"""In a gap: the correlation length over the distance to the nearest station."""
_LONGEST = 1.5
"""In half lengths of the field. Its short waves shorten that, and hardly reach the geoid."""
_REACH = 0.7
"""The stations round a gap pin its error down. So it is felt only as far as an error with this
share of its correlation length would be."""


def correlation_lengths(
    nodes: GridGeometry, stations: Samples, sigma: np.ndarray, longest: float
) -> np.ndarray:
    """At each node, the distance in metres at which the grid's error correlates by a half.

    Parameters
    ----------
    nodes
        The grid's nodes.
    stations
        The points that were gridded, with their errors.
    sigma
        The grid's standard errors, in the stations' unit.
    longest
        The half length of the field itself, in metres, which limits those of the errors.
    """
    middle = np.cos(np.radians(nodes.lat.mean()))
    steps = np.array([nodes.lat_step, nodes.lon_step * middle]) * METRES_PER_DEGREE
    down, across = np.maximum(np.round(_CELL / steps), 1).astype(int)
    area, noise, least = _layout(nodes.strided(down, across), stations)
    length = np.empty(nodes.shape)
    for rows, columns in nodes.tiles(_TILE):
        own = np.ix_(np.r_[rows] // down, np.r_[columns] // across)
        # A Markov covariance of variance v and length a has the integral 6π·v·a² over the plane.
        variance = np.maximum(sigma[rows, columns] ** 2, 1e-6 * noise[own])
        # Not their sum, because the variance holds some of the noise.
        power = np.hypot(noise[own], variance) * area[own]
        found = Family.MARKOV.half * np.sqrt(power / (6 * np.pi * variance))
        length[rows, columns] = np.maximum(found, least[own])
    longest *= _LONGEST
    return np.clip(length, min(100.0, longest), longest, out=length)


def _layout(nodes: GridGeometry, stations: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each node: the area of a station, its noise variance, and the least length in a gap."""
    (clear, area, noise), weight = np.empty((3, *nodes.shape)), stations.sigma**-2
    for rows, columns in nodes.tiles(_TILE):
        places = MEAN_RADIUS * unit_vectors(nodes.lat[rows, None], nodes.lon[columns])
        distance, index = stations.tree.nearest(places.reshape(-1, 3), _NEIGHBOURS)
        distance, index = (each.reshape(*places.shape[:2], -1) for each in (distance, index))
        clear[rows, columns] = distance[..., 0]
        area[rows, columns] = np.pi * distance[..., -1] ** 2 / _NEIGHBOURS
        noise[rows, columns] = 1 / weight[index].mean(axis=-1)
    return area, noise, _LENGTH_PER_CLEARANCE * clear


def correlated_errors(
    sigma: np.ndarray, lengths: np.ndarray, modification: Modification
) -> Iterator[ErrorSource]:
    """Split a grid's errors into sources that each have one correlation length.

    Parameters
    ----------
    sigma
        The standard errors on the window, in m/s².
    lengths
        Their `correlation_lengths`, in metres.
    modification
        The kernel that the errors go through.
    """
    levels = np.geomspace(lengths.min(), 1.001 * lengths.max(), _LENGTHS)
    gain = modification.near**2
    rank, squares = np.log(lengths / levels[0]) / np.log(levels[1] / levels[0]), sigma**2
    for index, level in enumerate(levels):
        own, nearer = local_covariance(1.0, level), local_covariance(1.0, _REACH * level)
        share = np.zeros(sigma.shape)
        near = (rank > index - 1) & (rank < index + 1)
        share[near] = (1 - np.abs(rank[near] - index)) * squares[near]
        if largest := share.max():
            share /= largest
            yield ErrorSource(largest * nearer * (gain @ own) / (gain @ nearer), share)
