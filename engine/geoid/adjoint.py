"""The way back through a geoid's integrals: from weights on its nodes to weights on gravity.

For a linear step y = Ag, a sum wᵀy of its results equals (Aᵀw)ᵀg. Each function here applies an Aᵀ.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from engine.geoid.area import Area, cap_kernel
from engine.geoid.convolution import CapKernel, Lattice
from engine.geoid.corrections import gradient_kernel
from engine.geoid.modification import Modification
from engine.threads import thread_map
from engine.units import MEAN_RADIUS

_ROWS = 8
_ROUNDING = 1e-14
"""The share of the largest weight that the Fourier transforms leave beyond the caps."""


def gravity_weights(
    area: Area,
    modification: Modification,
    level: np.ndarray,
    on_height_anomaly: np.ndarray,
    on_anomaly: np.ndarray,
    on_gradient: np.ndarray,
) -> np.ndarray:
    """The weights on gravity in the window that give a weighted sum of the field on the target.

    Both routes to a geoid depend on gravity in this way, as `smooth_field.from_gravity` does.

    Parameters
    ----------
    area : Area
        The target and its window.
    modification : Modification
        The kernel. It says whether gravity is given as anomalies or as disturbances.
    level : array of the window's shape
        The height in metres of the surface that gravity is given on.
    on_height_anomaly, on_anomaly, on_gradient : arrays of the target's shape
        The weights on ζ, on the gravity anomaly, and on its vertical gradient, all on that surface
        and in SI units.
    """
    inside = area.inside
    if modification.formula.hotine:
        gamma = area.normal_gravity(level[inside])
        on_height_anomaly = on_height_anomaly - 2 * gamma / MEAN_RADIUS * on_anomaly
    scaled = on_height_anomaly * (area.radius() / (2 * area.normal_gravity()))
    fields = [scaled, scaled * level[inside]]
    at_sea_level, per_metre = transposed(cap_kernel(modification), area.lattice, fields, inside)
    weights = at_sea_level + 3 / MEAN_RADIUS * per_metre
    weights[inside] += on_anomaly
    of_gradient = per_metre - level * at_sea_level
    of_gradient[inside] += on_gradient
    of_gradient /= area.ellipsoid.geocentric(area.window.lat[:, None])[1]
    cap, inner = gradient_kernel(area)
    weights += transposed(cap, area.lattice, [of_gradient[inner]], inner)[0]
    weights[np.abs(weights) < _ROUNDING * np.abs(weights).max()] = 0.0
    return weights


def transposed(
    cap: CapKernel, lattice: Lattice, weights: Sequence[np.ndarray], target: tuple[slice, slice]
) -> np.ndarray:
    """The transpose of `convolution.integrate`. It costs only as much as the weights reach.

    Parameters
    ----------
    cap, lattice, target
        As for `integrate`. The target must lie in the middle of the lattice's columns.
    weights : sequence of arrays of the target's shape
        The weights on the integrals.

    Returns
    -------
    array (weights, rows, columns)
        The weights on the fields.
    """
    rows, columns = target
    result = np.zeros((len(weights), lattice.lat.size, columns.start + columns.stop))
    given = np.any([each != 0 for each in weights], axis=0)
    if not given.any():
        return result
    used_rows, used = np.flatnonzero(given.any(axis=1)), np.flatnonzero(given.any(axis=0))
    span = slice(used[0], used[-1] + 1)
    every = slice(rows.start + used_rows[0], rows.start + used_rows[-1] + 1)
    reach, width = lattice.reach(cap.radius, every)[2], span.stop - span.start
    length = fft.next_fast_len(width + 2 * reach + 1, real=True)

    def of_rows(start: int) -> tuple[int, np.ndarray]:
        part = slice(start, min(start + _ROWS, every.stop))
        own = np.array([x[part.start - rows.start : part.stop - rows.start, span] for x in weights])
        own = np.pad(own, ((0, 0), (0, 0), (reach, length - width - reach)))
        first, end, _ = lattice.reach(cap.radius, part)
        table = np.zeros((end - first, part.stop - start, length))
        taken = lattice.weights(cap, part, slice(first, end), table)
        sums = fft.irfft(np.einsum("qpk,fpk->fqk", fft.rfft(table).real, fft.rfft(own)), length)
        for i, line in enumerate(own.transpose(1, 0, 2)):
            along, across = lattice.neighbour_weights(cap, start + i)
            row, beside = start + i - first, np.roll(line, 1, axis=1) + np.roll(line, -1, axis=1)
            sums[:, row] += (cap.total - taken[i] - 2 * (along + across)) * line + along * beside
            sums[:, [row - 1, row + 1]] += across * line[:, None]
        return first, sums

    west = columns.start + span.start - reach
    kept = slice(max(west, 0), min(west + width + 2 * reach, result.shape[2]))
    starts = np.unique(every.start + (used_rows - used_rows[0]) // _ROWS * _ROWS).tolist()
    for batch in range(0, len(starts), 16):
        for first, sums in thread_map(of_rows, starts[batch : batch + 16]):
            part = sums[..., kept.start - west : kept.stop - west]
            result[:, first : first + sums.shape[1], kept] += part
    return result
