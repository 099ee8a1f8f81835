"""Integrals over a spherical cap round every node of a grid, by 1-D FFT along the parallels.

Between two parallels an isotropic kernel depends only on the difference in longitude, so the sum
is a convolution and the FFT gives it exactly (Haagmans et al. 1993). Long parallels are
cut into overlapping pieces.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product

import numba
import numpy as np
from scipy import fft

from engine.geometry import GridGeometry
from engine.jit import kernel
from engine.runtime import track

_TABLE_STEPS = 8192
_TARGET_ROWS = 8
_SOURCE_ROWS = 8
"""Parallels that are handled together, so that their spectra stay in the processor's cache."""
_TRANSFORM_COST = 12
"""The time to transform a row of weights, over that to multiply one spectrum by it."""


@dataclass(frozen=True)
class CapKernel:
    """A kernel K = table(t)/t^power of the chord t = 2·sin(ψ/2), for (1/2π) ∬ K·g dσ.

    Attributes
    ----------
    radius : float
        The cap's radius in degrees.
    table : 1-D array
        K·t^power at equal steps of the chord, from the centre to the edge.
    power : int
        The order of the singularity at the centre: 0, 1 or 3.
    total : float
        The integral of a field of ones. The central node's weight is chosen to give this.
    """

    radius: float
    table: np.ndarray
    power: int
    total: float

    @classmethod
    def tabulate(
        cls, function: Callable[[np.ndarray], np.ndarray], radius: float, power: int, total: float
    ) -> "CapKernel":
        """Tabulate a kernel `function` of the spherical distance ψ in radians.

        It may grow as ψ^-power towards the centre. `radius`, `power` and `total` become the
        attributes of the same names.
        """
        chords = np.maximum(np.linspace(0, chord(radius), _TABLE_STEPS + 1), 1e-12)
        return cls(radius, function(2 * np.arcsin(chords / 2)) * chords**power, power, total)


def chord(angle: float) -> float:
    """The chord of the unit sphere that spans `angle` degrees."""
    return 2 * math.sin(math.radians(angle) / 2)


@dataclass(frozen=True)
class Lattice:
    """A grid's nodes on the unit sphere. Its parallels need not be evenly spaced.

    Attributes
    ----------
    lat, lat_steps : arrays (rows,)
        The latitude of each row, and the north-south size of its cells, in radians.
    lon_step : float
        The spacing of the columns in radians.
    """

    lat: np.ndarray
    lat_steps: np.ndarray
    lon_step: float

    @classmethod
    def of(cls, geometry: GridGeometry, eccentricity_squared: float = 0.0) -> "Lattice":
        """The lattice of the grid `geometry` at geocentric latitudes.

        There, distances are true to the local radius of the ellipsoid with the given
        `eccentricity_squared`. The default of 0 keeps the latitudes as they are.
        """
        half = geometry.lat_step / 2
        south, middle, north = (
            np.arctan((1 - eccentricity_squared) * np.tan(np.radians(geometry.lat + shift)))
            for shift in (-half, 0, half)
        )
        return cls(middle, north - south, math.radians(geometry.lon_step))

    def reach(self, radius: float, rows: slice) -> tuple[int, int, int]:
        """The nodes that caps of `radius` degrees round the nodes of `rows` can touch.

        Returns
        -------
        first, end : int
            The first row, and the row after the last.
        columns : int
            The number of columns to each side.
        """
        lat, angle = self.lat[rows], math.radians(radius)
        first, end = np.searchsorted(self.lat, [lat[0] - angle, lat[-1] + angle])
        ratio = math.sin(angle + self.lat_steps.max()) / math.cos(np.abs(lat).max())
        columns = int(math.asin(min(ratio, 1.0)) / self.lon_step) + 1
        return max(int(first) - 1, 0), min(int(end) + 1, self.lat.size), columns

    def weights(self, cap: CapKernel, rows: slice, sources: slice, out: np.ndarray) -> np.ndarray:
        """Fill `out` with the weights K·dσ/2π between target rows and source rows.

        Parameters
        ----------
        cap : CapKernel
            The kernel.
        rows, sources : slice
            The rows of the computation points, and the rows of the data.
        out : array (source rows, target rows, FFT length)
            Receives the weights by column offset. Negative offsets count from the end.

        Returns
        -------
        array (target rows,)
            The sum of each target row's weights.
        """
        columns = self.reach(cap.radius, rows)[2]
        east = (2 * np.sin(np.arange(columns + 1) * self.lon_step / 2)) ** 2
        return _fill_weights(
            self.lat[rows],
            self.lat[sources],
            self.lat_steps[sources],
            self.lon_step,
            east,
            cap.table,
            cap.power,
            chord(cap.radius),
            out,
        )

    def neighbour_weights(self, cap: CapKernel, row: int) -> tuple[float, float]:
        """Extra weights for the four nodes next to the kernel's singularity.

        They make the sum exact for a field with curvature: they are the amounts by which the
        lattice misses the second moments of the singular part, found under a smooth window.

        Parameters
        ----------
        cap : CapKernel
            The kernel.
        row : int
            The row of the computation point.

        Returns
        -------
        east_west, north_south : float
            The weight to add to each of the two neighbours in that direction.
        """
        if cap.power == 0:
            return 0.0, 0.0
        dx, dy = self.lon_step * math.cos(self.lat[row]), self.lat_steps[row]
        width = 4 * max(dx, dy)
        columns, rows = int(2.2 * width / dx), int(2.2 * width / dy)
        x2 = (dx * np.arange(-columns, columns + 1)) ** 2
        y2 = (dy * np.arange(-rows, rows + 1)) ** 2
        squared = x2 + y2[:, None]
        squared[squared == 0] = np.inf
        terms = np.exp(-((squared / width**2) ** 2)) / squared ** (cap.power / 2) * dx * dy
        exact = math.pi / 4 * width ** (4 - cap.power) * math.gamma(1 - cap.power / 4)
        scale = cap.table[0] / (4 * math.pi)
        return (
            scale * (exact - (terms * x2).sum()) / dx**2,
            scale * (exact - (terms * y2[:, None]).sum()) / dy**2,
        )


def integrate(
    cap: CapKernel,
    lattice: Lattice,
    fields: Sequence[np.ndarray],
    target: tuple[slice, slice],
    label: str = "Cap integrals",
) -> np.ndarray:
    """Compute (1/2π) ∬ K·g dσ over the cap round each target node, for several fields g.

    Parameters
    ----------
    cap : CapKernel
        The kernel K.
    lattice : Lattice
        The fields' nodes.
    fields : sequence of arrays (rows, columns)
        In any unit, without NaN. They count as zero beyond their edges.
    target : tuple[slice, slice]
        The rows and columns at which to integrate. They must leave out the outermost nodes.
    label : str
        The name under which progress is reported.

    Returns
    -------
    array (fields, target rows, target columns)
        In the unit of the fields.
    """
    rows, columns = target
    first, end, reach = lattice.reach(cap.radius, rows)
    width, threads = columns.stop - columns.start, numba.get_num_threads()
    pieces, length = _pieces(width, reach, len(fields))
    step = length - 2 * reach
    spectra = np.zeros((lattice.lat.size, len(fields) * pieces, length // 2 + 1), dtype=complex)
    for (index, field), piece in product(enumerate(fields), range(pieces)):
        west = columns.start + piece * step - reach
        values = field[first:end, max(west, 0) : west + length]
        if west < 0:
            values = np.pad(values, ((0, 0), (-west, 0)))
        spectra[first:end, index * pieces + piece] = fft.rfft(values, length, workers=threads)
    result = np.empty((len(fields), rows.stop - rows.start, width))

    def block(start: int) -> None:
        part = slice(start, min(start + _TARGET_ROWS, rows.stop))
        sums, taken = _convolve(cap, lattice, spectra, part, length)
        sums = sums[..., reach : reach + step].reshape(len(sums), len(fields), -1)
        for i, row in enumerate(range(part.start, part.stop)):
            along, across = lattice.neighbour_weights(cap, row)
            own = cap.total - taken[i] - 2 * (along + across)
            for index, field in enumerate(fields):
                line = field[row, columns.start - 1 : columns.stop + 1]
                result[index, row - rows.start] = (
                    sums[i, index, :width]
                    + own * line[1:-1]
                    + along * (line[:-2] + line[2:])
                    + across * (field[row - 1, columns] + field[row + 1, columns])
                )

    starts = range(rows.start, rows.stop, _TARGET_ROWS)
    batches = [starts[i : i + 4 * threads] for i in range(0, len(starts), 4 * threads)]
    with ThreadPoolExecutor(threads) as pool:
        for batch in track(batches, label):
            list(pool.map(block, batch))
    return result


def _pieces(width: int, reach: int, fields: int) -> tuple[int, int]:
    """Into how many overlapping pieces to cut the parallels, and the length of their transforms.

    The weights are transformed for each pair of parallels, which short pieces make cheaper. But
    the overlaps are multiplied twice.
    """
    lengths = {
        count: fft.next_fast_len(math.ceil(width / count) + 2 * reach, real=True)
        for count in range(1, 17)
    }
    return min(lengths.items(), key=lambda x: x[1] * (_TRANSFORM_COST + x[0] * fields))


def _convolve(
    cap: CapKernel, lattice: Lattice, spectra: np.ndarray, rows: slice, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sums over all other nodes for a few target rows, and the weight that they took."""
    count = rows.stop - rows.start
    first, end, _ = lattice.reach(cap.radius, rows)
    total = np.zeros((count, *spectra.shape[1:]), dtype=complex)
    taken = np.zeros(count)
    weights = np.zeros((_SOURCE_ROWS, count, length))
    for start in range(first, end, _SOURCE_ROWS):
        sources = slice(start, min(start + _SOURCE_ROWS, end))
        used = weights[: sources.stop - start]
        taken += lattice.weights(cap, rows, sources, used)
        _accumulate(fft.rfft(used).view(float), spectra[sources].view(float), total.view(float))
    return fft.irfft(total, length), taken


@kernel()
def _fill_weights(
    targets: np.ndarray,
    sources: np.ndarray,
    lat_steps: np.ndarray,
    lon_step: float,
    east: np.ndarray,
    table: np.ndarray,
    power: int,
    edge: float,
    out: np.ndarray,
) -> np.ndarray:
    """K·dσ/2π by node. A cell that the cap's edge cuts counts by the share inside it."""
    sums = np.zeros(targets.size)
    steps, length = table.size - 1, out.shape[2]
    per_chord = steps / edge
    for q in range(sources.size):
        dx, dy = lon_step * math.cos(sources[q]), lat_steps[q]
        area = dx * dy / (2 * math.pi)
        inner, outer = edge - max(dx, dy) / 2, edge + max(dx, dy) / 2
        for p in range(targets.size):
            north = (2 * math.sin((sources[q] - targets[p]) / 2)) ** 2
            cosines = math.cos(sources[q]) * math.cos(targets[p])
            line, total = out[q, p], 0.0
            for j in range(east.size):
                squared = north + cosines * east[j]
                weight = 0.0
                if 1e-24 < squared < outer * outer:
                    t = math.sqrt(squared)
                    x = min(t * per_chord, steps - 1e-6)
                    i = int(x)
                    weight = area * (table[i] + (x - i) * (table[i + 1] - table[i]))
                    if power == 1:
                        weight /= t
                    elif power != 0:
                        weight /= t * squared
                    if t > inner:
                        depth = math.sqrt(dy * dy * north + dx * dx * (squared - north)) / t
                        weight *= min(max(0.5 + (edge - t) / depth, 0.0), 1.0)
                line[j] = weight
                if j > 0:
                    line[length - j] = weight
                total += weight
            sums[p] += 2 * total - line[0]
    return sums


@kernel(fastmath={"contract"})
def _accumulate(weights: np.ndarray, spectra: np.ndarray, total: np.ndarray) -> None:
    """Add weights·spectra, all complex as pairs. The weights are even, so theirs are real."""
    count, size = weights.shape[0], weights.shape[2]
    for p in range(weights.shape[1]):
        for q in range(count):
            w = weights[q, p]
            for k in range(size // 2):
                w[2 * k + 1] = w[2 * k]
        for f in range(spectra.shape[1]):
            into = total[p, f]
            for q in range(0, count - 3, 4):  # Four at once, since memory bounds the speed.
                w0, s0 = weights[q, p], spectra[q, f]
                w1, s1 = weights[q + 1, p], spectra[q + 1, f]
                w2, s2 = weights[q + 2, p], spectra[q + 2, f]
                w3, s3 = weights[q + 3, p], spectra[q + 3, f]
                for k in range(size):
                    into[k] += w0[k] * s0[k] + w1[k] * s1[k] + w2[k] * s2[k] + w3[k] * s3[k]
            for q in range(count - count % 4, count):
                w, source = weights[q, p], spectra[q, f]
                for k in range(size):
                    into[k] += w[k] * source[k]
