"""Collocation, kriging and splines on a grid, by blending local solutions."""

import math
from dataclasses import replace

import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry, unit_vectors
from engine.interpolation import solver
from engine.interpolation.covariance import Covariance, Family
from engine.interpolation.fitting import VaryingCovariance
from engine.interpolation.patches import Patches, cover
from engine.interpolation.samples import Samples
from engine.runtime import map_tiles
from engine.units import MEAN_RADIUS

_TILE = 512
PRIOR_POINTS = 20.0
"""The weight of a varying covariance, as a number of points, against a patch's own misfit."""


def collocate(
    samples: Samples,
    nodes: GridGeometry,
    model: Covariance,
    varying: VaryingCovariance | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Predict a grid by least squares collocation.

    Parameters
    ----------
    samples : Samples
        The points, their values and their standard errors.
    nodes : GridGeometry
        The grid.
    model : Covariance
        The covariance.
    varying : VaryingCovariance or None
        If given, each patch takes its own parameters in place of the model's, and its errors are
        scaled by how well those suit its points.

    Returns
    -------
    values, sigma : arrays (rows, columns)
        The predictions and their standard errors, in the unit of the samples. The errors include
        the nugget.
    """
    patches = cover(samples, nodes)
    spans, data = patches.spans(nodes), np.column_stack([samples.points, samples.values])
    data = np.column_stack([data, samples.sigma**2])
    form = int(model.family), model.local_mean, PRIOR_POINTS if varying else np.inf

    def arguments(rows: slice, columns: slice) -> tuple:
        south, north, west, east = spans.T
        inside = (south < rows.stop) & (north > rows.start)
        own = patches[inside & (west < columns.stop) & (east > columns.start)]
        centres = own.points
        chosen = samples.neighbours(centres)
        is_used = np.zeros(len(samples), bool)
        is_used[chosen] = True
        used, renumbered = np.flatnonzero(is_used), np.empty(len(samples), np.int64)
        renumbered[used] = np.arange(len(used))
        same = np.tile(model.parameters, (len(centres), 1))
        parameters = varying.at(centres) if varying else same
        axes = model.axes(centres) / parameters[:, 1, None, None]
        tile = nodes.part(rows, columns)
        return tile, own, data[used], renumbered[chosen], axes, parameters, form

    tiles, values, sigma = nodes.tiles(_TILE), np.empty(nodes.shape), np.empty(nodes.shape)
    results = map_tiles(
        _collocate_tile, (arguments(*tile) for tile in tiles), "Interpolating", len(tiles)
    )
    for index, result in enumerate(results):
        values[tiles[index]], sigma[tiles[index]] = result
    return values, sigma


def _collocate_tile(
    nodes: GridGeometry,
    patches: Patches,
    data: np.ndarray,
    chosen: np.ndarray,
    axes: np.ndarray,
    parameters: np.ndarray,
    form: tuple[int, bool, float],
) -> tuple[np.ndarray, np.ndarray]:
    spans, sums = patches.spans(nodes), np.zeros((3, *nodes.shape))
    starts = np.append(0, np.cumsum((spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2])))
    places, parts = unit_vectors(nodes.lat[:, None], nodes.lon), np.empty((starts[-1], 2))
    places *= MEAN_RADIUS
    solver.predict(data, chosen, axes, parameters, form, places, spans, starts, parts)
    solver.blend(patches.centre, patches.size, spans, nodes.lat, nodes.lon, parts, sums)
    return sums[0] / sums[2], np.sqrt(sums[1] / sums[2])


def tension_length(nodes: GridGeometry, tension: float) -> float:
    """The length in metres below which curvature outweighs tension.

    The tension T of (1 − T)·∇⁴z − T·∇²z = 0 takes distances in north-south grid steps (Smith and
    Wessel 1990). T = 1 would put a spike at each point; on a grid it acts like T = 0.97.

    Parameters
    ----------
    nodes : GridGeometry
        The grid, whose step in latitude is the unit of distance.
    tension : float
        T, which is clipped to the range from 0.0001 to 0.97.
    """
    tension = min(max(tension, 1e-4), 0.97)
    return nodes.lat_step * METRES_PER_DEGREE * math.sqrt((1 - tension) / tension)


def spline(samples: Samples, nodes: GridGeometry, tension: float) -> np.ndarray:
    """Interpolate by a continuous curvature spline in tension.

    It is built from the Green's function of its equation (Wessel and Bercovici 1998). Points closer
    than the grid can tell apart are merged first.

    Parameters
    ----------
    samples : Samples
        At least three separate points.
    nodes : GridGeometry
        The grid.
    tension : float
        From 0 to 1: see `tension_length`.

    Returns
    -------
    array (rows, columns)
        In the unit of the samples.
    """
    samples = samples.merged(nodes.lat_step * METRES_PER_DEGREE / 2)
    samples.require(3, "A spline")
    model = Covariance(1.0, tension_length(nodes, tension), 0.0, True, Family.TENSION)
    return collocate(replace(samples, sigma=np.zeros(len(samples))), nodes, model)[0]
