"""Interpolation on the spherical Delaunay triangulation. Nodes outside its hull are unknown.

The stereographic projection keeps circles and angles. So the triangulation in its plane is the
spherical one, and round any place its distances are true but for one factor.
"""

import math

import numpy as np
from scipy.interpolate import CloughTocher2DInterpolator
from scipy.spatial import Delaunay

from engine.errors import InputError
from engine.geometry import METRES_PER_DEGREE, GridGeometry, local_axes, unit_vectors
from engine.interpolation.collocation import tension_length
from engine.interpolation.samples import Samples
from engine.jit import kernel, prange
from engine.runtime import track
from engine.units import MEAN_RADIUS

_COINCIDENT = 0.1
"""Metres within which points count as one."""


def linear(samples: Samples, nodes: GridGeometry) -> np.ndarray:
    """Interpolate `samples` to the grid `nodes` by a plane through each triangle's corners.

    The result has the grid's shape and the samples' unit, and is NaN outside their hull.
    """
    return _interpolate(samples.merged(_COINCIDENT), nodes, None)


def in_tension(samples: Samples, nodes: GridGeometry, tension: float) -> np.ndarray:
    """A surface with continuous slopes, by the side-vertex method (Nielson 1979, Renka 1997).

    The slopes at the points make the network of sides as straight as can be. Each side, and each
    line from a corner to the opposite side, is a spline in tension: the longer, the tauter.
    Points closer than the grid can tell apart are merged first.

    Parameters
    ----------
    samples : Samples
        At least three points that are not on one line.
    nodes : GridGeometry
        The grid.
    tension : float
        From 0 to 1: see `tension_length`.

    Returns
    -------
    array (rows, columns)
        In the unit of the samples, and NaN outside their hull.
    """
    merged = samples.merged(nodes.lat_step * METRES_PER_DEGREE / 2)
    return _interpolate(merged, nodes, tension_length(nodes, tension))


def _interpolate(samples: Samples, nodes: GridGeometry, length: float | None) -> np.ndarray:
    samples.require(3, "A triangulation")
    axes = local_axes(samples.points.mean(axis=0, keepdims=True) + 1e-3)[0]

    def projected(vectors: np.ndarray) -> np.ndarray:
        local = vectors @ axes.T
        return 2 * MEAN_RADIUS * local[:, :2] / np.maximum(1 + local[:, 2:], 1e-9)

    plane = projected(samples.points / MEAN_RADIUS)
    along, across = np.linalg.svd(plane - plane.mean(axis=0), compute_uv=False)
    if across < 1e-7 * along:
        raise InputError("The points lie on one line, so they make no triangle. Use --method lsc.")
    mesh = Delaunay(plane)
    if length is not None:
        slopes = CloughTocher2DInterpolator(mesh, samples.values).grad[:, 0]
        corners = np.column_stack([mesh.points, samples.values, slopes])
    values = np.empty(nodes.shape)
    for tile in track(nodes.tiles(512), "Interpolating"):
        places = projected(unit_vectors(*nodes.part(*tile).mesh()).reshape(-1, 3))
        found = mesh.find_simplex(places, tol=1e-9)
        inside, result = found >= 0, np.full(len(places), np.nan)
        transform, triangles = mesh.transform[found[inside]], mesh.simplices[found[inside]]
        shares = np.einsum("nij,nj->ni", transform[:, :2], places[inside] - transform[:, 2])
        shares = np.clip(np.column_stack([shares, 1 - shares.sum(axis=1)]), 1e-12, 1)
        part = (shares * samples.values[triangles]).sum(axis=1)
        if length is not None:
            _side_vertex(corners, triangles, shares, length, part)
        result[inside] = part
        values[tile] = result.reshape(values[tile].shape)
    return values


@kernel()
def _hermite(rise: float, first: float, last: float, taut: float, t: float) -> tuple[float, float]:
    """The value and slope at t of the solution of y'''' = taut²·y'' that climbs by `rise` from
    t = 0 to 1, with the slopes `first` and `last` at the ends."""
    even, odd, u = (last - first) / 2, (last + first) / 2 - rise, t - 0.5
    if taut < 0.02:
        bend = even * (u * u - 0.25) + odd * 2 * u * (u * u - 0.25)
        return rise * t + bend, rise + even * 2 * u + odd * (6 * u * u - 0.5)
    # Hyperbolic functions over exp(taut/2), which cannot overflow.
    a, b, c = math.exp(taut * (u - 0.5)), math.exp(-taut * (u + 0.5)), math.exp(-taut)
    even, odd = even / (1 - c), odd / (taut * (1 + c) - 2 * (1 - c))
    bend = even * (a + b - 1 - c) / taut + odd * (a - b - 2 * u * (1 - c))
    return rise * t + bend, rise + even * (a - b) + odd * (taut * (a + b) - 2 * (1 - c))


@kernel()
def _from_corner(
    corner: np.ndarray, a: np.ndarray, b: np.ndarray, along: float, out: float, length: float
) -> float:
    """The value at the share `out` of the way from a corner to the place `along` the side ab."""
    sx, sy = b[0] - a[0], b[1] - a[1]
    side = math.hypot(sx, sy)
    first, last = a[3] * sx + a[4] * sy, b[3] * sx + b[4] * sy
    rise, slope = _hermite(b[2] - a[2], first, last, side / length, along)
    extra = (slope - first - along * (last - first)) / side**2
    gx, gy = a[3] + along * (b[3] - a[3]) + extra * sx, a[4] + along * (b[4] - a[4]) + extra * sy
    dx, dy = a[0] + along * sx - corner[0], a[1] + along * sy - corner[1]
    first, taut = corner[3] * dx + corner[4] * dy, math.hypot(dx, dy) / length
    return corner[2] + _hermite(a[2] + rise - corner[2], first, gx * dx + gy * dy, taut, out)[0]


@kernel(parallel=True)
def _side_vertex(
    corners: np.ndarray, triangles: np.ndarray, shares: np.ndarray, length: float, out: np.ndarray
) -> None:
    """A row of `corners` holds x, y, the value and its two slopes."""
    for n in prange(len(out)):
        total = weights = 0.0
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            own, a, b = corners[triangles[n, i]], corners[triangles[n, j]], corners[triangles[n, k]]
            weight, rest = shares[n, j] * shares[n, k], shares[n, j] + shares[n, k]
            total += weight * _from_corner(own, a, b, shares[n, k] / rest, rest, length)
            weights += weight
        out[n] = total / weights
