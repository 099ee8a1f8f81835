"""A grid's values at other places."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from engine.geometry import GridGeometry

_ROUNDING = 1e-7
_BAND = 32_768


def sample(
    geometry: GridGeometry, values: np.ndarray, lat: ArrayLike, lon: ArrayLike
) -> np.ndarray:
    """Interpolate a grid bilinearly to points.

    The values are held constant across the half cells beyond the outer nodes.

    Parameters
    ----------
    geometry : GridGeometry
        The grid's nodes.
    values : array (rows, columns)
        In any unit.
    lat, lon : arrays that broadcast together
        The points, in degrees.

    Returns
    -------
    array
        In the unit of `values`, with the points' shape. It is NaN outside the grid's cells, and
        where a node that contributes is NaN.
    """
    (south, north, up), (west, east, right) = _surrounding_nodes(geometry, lat, lon)
    if np.shape(lat)[1:] == (1,) and np.shape(lon)[:-1] in ((), (1,)) and right.size > 1:
        return _sample_grid(
            values, (south.ravel(), north.ravel(), up), (west.ravel(), east.ravel(), right.ravel())
        )
    lower = values[south, west] * (1 - right) + values[south, east] * right
    upper = values[north, west] * (1 - right) + values[north, east] * right
    return lower * (1 - up) + upper * up


def sample_bicubic(
    geometry: GridGeometry, values: np.ndarray, lat: ArrayLike, lon: ArrayLike
) -> np.ndarray:
    """Interpolate a grid to points by cubic convolution (Keys 1981).

    `geometry`, `values`, `lat`, `lon` and the result are as for `sample`. Next to NaN nodes, the
    interpolation is bilinear.
    """
    (south, _, up), (west, _, right) = _surrounding_nodes(geometry, lat, lon)
    if geometry.period:
        padded = np.pad(values[:, : geometry.period], ((0, 0), (1, 2)), "wrap")
    else:
        padded = np.pad(values, ((0, 0), (1, 2)), "reflect", reflect_type="odd")
    padded = np.pad(padded, ((1, 2), (0, 0)), "reflect", reflect_type="odd")
    total = np.zeros(np.broadcast_shapes(up.shape, right.shape))
    for i, across in enumerate(_cubic_weights(up)):
        for j, along in enumerate(_cubic_weights(right)):
            total += across * along * padded[south + i, west + j]
    return np.where(np.isnan(total), sample(geometry, values, lat, lon), total)


def scatter(
    geometry: GridGeometry,
    weights: np.ndarray,
    lat: np.ndarray,
    lon: np.ndarray,
    bicubic: bool = False,
) -> np.ndarray:
    """The transpose of `sample`: the weights on the nodes that give a weighted sum at points.

    Parameters
    ----------
    geometry : GridGeometry
        The nodes of a grid that does not wrap round the Earth.
    weights, lat, lon : arrays (points,)
        The points must lie on the grid.
    bicubic : bool
        Whether it is the transpose of `sample_bicubic`.
    """
    from scipy import sparse

    def along(sides: tuple, count: int) -> Any:
        before, after, share = sides
        nodes, shares = np.array([before, after]), np.array([1 - share, share])
        if bicubic:
            nodes, shares = before + np.arange(-1, 3)[:, None], np.array(_cubic_weights(share))
            # Beyond an edge, a value is twice that on the edge less its mirror image.
            edge = nodes.clip(0, count - 1)
            mirror = (2 * edge - nodes).clip(0, count - 1)
            nodes, shares = np.vstack([edge, mirror]), np.vstack([2 * shares, -shares])
        points = np.broadcast_to(np.arange(len(before)), nodes.shape)
        entries = shares.ravel(), (points.ravel(), nodes.ravel())
        return sparse.csr_array(entries, shape=(len(before), count))

    rows, columns = _surrounding_nodes(geometry, lat, lon)
    down, across = along(rows, geometry.rows), along(columns, geometry.columns)
    return (down.T @ across.multiply(weights[:, None])).toarray()


def resample(
    geometry: GridGeometry, values: np.ndarray, target: GridGeometry, bicubic: bool = False
) -> np.ndarray:
    """Interpolate a grid to another grid, after averaging over its cells where they are larger.

    Parameters
    ----------
    geometry : GridGeometry
        The nodes of `values`.
    values : array (rows, columns)
        In any unit.
    target : GridGeometry
        The nodes of the result.
    bicubic : bool
        Whether to use `sample_bicubic` in place of `sample`.

    Returns
    -------
    array of the target's shape
        In the unit of `values`.
    """
    from scipy.ndimage import convolve1d

    ratios = target.lat_step / geometry.lat_step, target.lon_step / geometry.lon_step
    for axis, ratio in enumerate(ratios):
        if ratio > 1 + 1e-6:
            reach = int(np.ceil(ratio / 2 - 0.5 - _ROUNDING))
            weights = np.clip(ratio / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
            weights /= weights.sum()
            if axis == 0 and not bicubic:  # Only the target's rows are needed.
                values = _averaged_rows(geometry, values, target, weights)
                south, step = target.south, target.lat_step
                geometry = replace(geometry, south=south, lat_step=step, rows=target.rows)
            else:
                values = convolve1d(values, weights, axis=axis, mode="nearest")
    sampler = sample_bicubic if bicubic else sample
    return sampler(geometry, values, target.lat[:, None], target.lon[None, :])


def _averaged_rows(
    geometry: GridGeometry, values: np.ndarray, target: GridGeometry, weights: np.ndarray
) -> np.ndarray:
    """The weighted means of neighbouring rows, interpolated to the target's latitudes."""
    (south, _, up), _ = _surrounding_nodes(geometry, target.lat, geometry.west)
    out, reach = np.empty((target.rows, geometry.columns)), weights.size // 2
    for row, first, share in zip(out, south - reach, up, strict=True):
        blend = np.convolve(weights, [1 - share, share]) if share else weights
        rows = values.take(first + np.arange(blend.size), axis=0, mode="clip")
        row[:] = np.einsum("i,ij->j", blend, rows)
    return out


def _sample_grid(values: np.ndarray, rows: tuple, columns: tuple) -> np.ndarray:
    """`sample` where the points form a grid, in bands of rows that fit in the processor's cache."""
    (south, north, up), (west, east, right) = rows, columns
    used, index = np.unique([south, north], return_inverse=True)
    along = values[used]
    along = along.take(west, axis=1) * (1 - right) + along.take(east, axis=1) * right
    (below, above), out = index.reshape(2, -1), np.empty((up.size, right.size), along.dtype)
    step = max(_BAND // right.size, 1)
    for band in (slice(start, start + step) for start in range(0, up.size, step)):
        np.multiply(along[below[band]], 1 - up[band], out=out[band])
        out[band] += along[above[band]] * up[band]
    return out


def _cubic_weights(t: np.ndarray) -> list[np.ndarray]:
    s = 1 - t
    return [-t * s * s / 2, s + t * s * (1 - 1.5 * t), t + t * s * (1 - 1.5 * s), -s * t * t / 2]


def _surrounding_nodes(
    geometry: GridGeometry, lat: ArrayLike, lon: ArrayLike
) -> tuple[tuple, tuple]:
    row = (np.asarray(lat, dtype=float) - geometry.south) / geometry.lat_step
    column = (geometry.region.unwrap(lon) - geometry.west) / geometry.lon_step
    return _nodes_either_side(row, geometry.rows, None), _nodes_either_side(
        column, geometry.columns, geometry.period
    )


def _nodes_either_side(
    position: np.ndarray, count: int, period: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes on each side of a position, and the second one's weight (NaN outside)."""
    inside = np.abs(position - (count - 1) / 2) <= (np.inf if period else count / 2 + 1e-3)
    position = np.where(inside, position, 0.0)
    if not period:
        position = np.clip(position, 0, count - 1)
    nearest = np.round(position)
    position = np.where(np.abs(position - nearest) < _ROUNDING, nearest, position)
    before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
    weight = np.where(inside, position - before, np.nan)
    if period:
        return before % period, after % period, weight
    return before, after, weight
