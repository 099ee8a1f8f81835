"""The spherical harmonic coefficients of the masses."""

import math
from dataclasses import replace

import numpy as np

from engine.harmonics.analysis import legendre_table
from engine.harmonics.series import Series
from engine.reference.ellipsoid import GRS80
from engine.runtime import track
from engine.terrain.forward import Layer
from engine.units import GRAVITATIONAL_CONSTANT, MEAN_RADIUS


def mass_coefficients(
    layers: list[Layer], max_degree: int, gm: float, radius: float, geoid: np.ndarray | float = 0.0
) -> Series:
    """The potential of layers of mass, from degree 0.

    C + iS = G/(GM·(2n + 1)) ∭ ρ·(r/a)ⁿ·P(n, m)·exp(imλ) dV. The growth with the height z is
    taken as a power series in z, so each power needs one sum along every parallel. Columns widen as
    r and not as r², which matches the potential of the parallel columns that `mass_field` sums.

    Parameters
    ----------
    layers
        The masses, all on one grid.
    max_degree
        The highest degree wanted.
    gm, radius
        The constants that the coefficients refer to, in m³/s² and metres.
    geoid
        The height of sea level above the ellipsoid at each cell, in metres.
    """
    cells = layers[0].geometry
    layers = [
        replace(layer, bottom=np.add(layer.bottom, geoid), top=np.add(layer.top, geoid))
        for layer in layers
    ]
    highest = max(float(np.abs(layer.top).max()) for layer in layers)
    terms = 3 + math.ceil(3 * max_degree * highest / MEAN_RADIUS)
    lat, distance = GRS80.geocentric(cells.lat)
    degrees = np.arange(max_degree + 1)
    waves = np.exp(1j * np.outer(np.radians(cells.lon), degrees))
    sin = np.sin(np.radians(cells.lat))
    e2, steps = GRS80.eccentricity_squared, np.radians([cells.lat_step, cells.lon_step])
    area = GRS80.semimajor_axis**2 * (1 - e2) / (1 - e2 * sin**2) ** 2 * np.sqrt(1 - sin**2)
    area *= steps.prod()

    sums = np.empty((max_degree + 1, cells.rows, terms), dtype=complex)
    binomials = np.ones((max_degree + 1, terms))
    ends = [(x.top, np.asarray(x.density)) for x in layers]
    ends += [(x.bottom, -np.asarray(x.density)) for x in layers]
    moments = [np.broadcast_to(density * height, cells.shape).copy() for height, density in ends]
    for power in range(terms):
        weight = area / distance**power / (power + 1)
        sums[:, :, power] = (weight[:, None] * sum(moments) @ waves.view(float)).view(complex).T
        for moment, (height, _) in zip(moments, ends, strict=True):
            moment *= height
        if power:
            binomials[:, power] = binomials[:, power - 1] * (degrees + 2 - power) / power

    decay = (distance / radius) ** degrees[:, None]
    both = np.zeros((max_degree + 1, max_degree + 1), dtype=complex)
    for order in track(range(max_degree + 1), "Coefficients of the masses"):
        table = legendre_table(order, max_degree, lat) * decay[order:]
        by_power = (table @ sums[order].view(float)).view(complex)
        both[order:, order] = (by_power * binomials[order:]).sum(axis=1)
    both *= GRAVITATIONAL_CONSTANT / (gm * (2 * degrees[:, None] + 1))
    return Series(both.real, both.imag, gm, radius)
