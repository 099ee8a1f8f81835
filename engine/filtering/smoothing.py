"""Smoothing a grid over true distances."""

import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.runtime import track
from engine.units import MEAN_RADIUS

_ROWS_AT_ONCE = 32


def gaussian(geometry: GridGeometry, values: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth a grid with a Gaussian filter.

    Unknown values and the outside of the grid have no weight, so edges are not drawn to zero.

    Parameters
    ----------
    geometry : GridGeometry
        The grid's nodes.
    values : array (rows, columns)
        In any unit, and NaN where unknown.
    sigma : float
        The filter's standard deviation in metres. The filter is cut off at 4σ.

    Returns
    -------
    array (rows, columns)
        In the unit of `values`, and NaN where no known node is within reach.
    """
    known = np.isfinite(values)
    layers = np.stack([np.where(known, values, 0.0), known.astype(float)])
    along = geometry.lon_step * METRES_PER_DEGREE * np.cos(np.radians(geometry.lat))
    layers = _smoothed_rows(layers, sigma / np.maximum(along, 1e-3))
    across = np.array([sigma / (geometry.lat_step * METRES_PER_DEGREE)])
    total, weight = _smoothed_rows(layers.transpose(0, 2, 1), across).transpose(0, 2, 1)
    return np.divide(total, weight, out=np.full(values.shape, np.nan), where=weight > 1e-6)


def _smoothed_rows(layers: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Filter along the last axis. `sigma` is in nodes: one for all rows, or one for each."""
    from scipy.fft import next_fast_len

    _, rows, columns = layers.shape
    smoothed = np.empty(layers.shape)
    for start in range(0, rows, _ROWS_AT_ONCE):
        band = slice(start, start + _ROWS_AT_ONCE)
        widths = (sigma if sigma.size == 1 else sigma[band])[:, None]
        reach = np.minimum(np.ceil(4 * widths), columns)
        length = next_fast_len(columns + int(reach.max()) + 1, real=True)
        offset = np.abs(np.fft.fftfreq(length, 1 / length)).round()
        bell = np.exp(-0.5 * (np.minimum(offset, reach) / widths) ** 2) * (offset <= reach)
        response = np.fft.rfft(bell / bell.sum(axis=1, keepdims=True)).real
        spectra = np.fft.rfft(layers[:, band], length) * response
        smoothed[:, band] = np.fft.irfft(spectra, length)[..., :columns]
    return smoothed


def moving_average(geometry: GridGeometry, values: np.ndarray, radius: float) -> np.ndarray:
    """The mean of the known nodes within `radius` metres of each node, weighted by area.

    `geometry`, `values` and the result are as for `gaussian`.
    """
    known, angle = np.isfinite(values), min(radius / MEAN_RADIUS, np.pi)
    lat, columns = np.radians(geometry.lat), np.arange(geometry.columns)
    layers = np.stack([np.where(known, values, 0.0), known.astype(float)])
    layers *= np.cos(lat)[:, None]
    running, sums = np.pad(layers.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))), np.zeros(layers.shape)
    for row in track(range(geometry.rows), "Averaging"):
        left = np.sin(angle / 2) ** 2 - np.sin((lat - lat[row]) / 2) ** 2
        for other in np.flatnonzero(left >= 0):
            sine = np.sqrt(min(left[other] / (np.cos(lat[row]) * np.cos(lat[other])), 1))
            reach = int(2 * np.degrees(np.arcsin(sine)) / geometry.lon_step)
            sums[:, row] += running[:, other].take(columns + reach + 1, axis=1, mode="clip")
            sums[:, row] -= running[:, other].take(columns - reach, axis=1, mode="clip")
    return np.divide(sums[0], sums[1], out=np.full(values.shape, np.nan), where=sums[1] > 0)


def block_means(
    geometry: GridGeometry, values: np.ndarray, rows: int, columns: int
) -> tuple[GridGeometry, np.ndarray]:
    """Average the known nodes in blocks, counted from the south-west. Partial blocks are dropped.

    Parameters
    ----------
    geometry : GridGeometry
        The grid's nodes.
    values : array of the grid's shape
        In any unit, and NaN where unknown.
    rows, columns : int
        The size of a block, in nodes.

    Returns
    -------
    centres : GridGeometry
        The centres of the blocks.
    means : array of that grid's shape
        NaN for a block without a known node.
    """
    centres = block_centres(geometry, rows, columns)
    shape = centres.shape
    blocks = values[: shape[0] * rows, : shape[1] * columns].reshape(shape[0], rows, -1, columns)
    with np.errstate(invalid="ignore"):
        return centres, np.nansum(blocks, axis=(1, 3)) / np.isfinite(blocks).sum(axis=(1, 3))


def block_centres(geometry: GridGeometry, rows: int, columns: int) -> GridGeometry:
    """The centres of the whole blocks of `rows` × `columns` nodes of the grid `geometry`."""
    south = geometry.south + geometry.lat_step * (rows - 1) / 2
    west = geometry.west + geometry.lon_step * (columns - 1) / 2
    steps = geometry.lat_step * rows, geometry.lon_step * columns
    return GridGeometry(south, west, *steps, geometry.rows // rows, geometry.columns // columns)
