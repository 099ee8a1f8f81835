"""The field of all the masses at places: nearby from a DEM's cells, and beyond from blocks.

Under the reference surface the field gets a harmonic correction (Forsberg 1984), in the potential
as well as in gravity. What it leaves of the real field is then harmonic down to sea level.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.geometry import METRES_PER_DEGREE
from engine.reduction.anomalies import plate
from engine.sampling import sample
from engine.terrain.blocks import Blocks, Ground
from engine.terrain.bodies import POTENTIAL
from engine.terrain.distant import DistantField
from engine.terrain.effects import with_neighbours
from engine.terrain.forward import Layer, layer_effect
from engine.units import GRAVITATIONAL_CONSTANT, MEAN_RADIUS, MGAL

_EVERYWHERE = 1e8
"""A radius in metres that leaves out no cell."""
_TOLERANCE, _FAR_TOLERANCE = 0.1 * MGAL, 0.01 * MGAL
_WIDEST_AT_TOLERANCE = 50_000.0
"""Metres. A wider window is summed to a tighter tolerance, and the far zone to the tightest,
because large blocks that err little in gravity can still err by millimetres in the potential."""
_STEEPEST_FIT = 0.4
"""The most that the ground is bent to meet a station, as a share of a cell's side."""


@dataclass(frozen=True, eq=False)
class Places:
    """Where the field is wanted. All are arrays of one length."""

    lat: np.ndarray
    lon: np.ndarray
    height: np.ndarray
    """In metres above sea level, or NaN for the ground's surface."""
    footing: np.ndarray
    """The density in kg/m³ of what a station stands on, or NaN for a place that is free in space.

    A station is on the surface whatever the DEM says, so this fills any gap between the two.
    """


@dataclass(frozen=True, eq=False)
class MassField:
    """The masses' field, with an entry for each place."""

    potential: np.ndarray
    """In m²/s²."""
    attraction: np.ndarray
    """Downward, in m/s²."""
    height: np.ndarray
    """Of the place, in metres."""
    surface: np.ndarray
    """The height of the ground's surface there in metres, and NaN beyond the masses."""


def mass_field(
    ground: Ground,
    blocks: Blocks,
    places: Places,
    smooth: bool,
    distant: DistantField | None = None,
) -> MassField:
    """Sum the masses at places that lie well inside a window of the ground, or beyond all blocks.

    Parameters
    ----------
    ground
        The window. It must consist of whole blocks.
    blocks
        The masses, at least as far as the window. Those outside it are summed from these.
    places
        Where to sum them.
    smooth
        Whether the ground round a station is a smooth surface through it, or flat-topped cells.
    distant
        The field of the masses beyond `blocks`, if there are any.
    """
    lat, lon = places.lat, places.lon
    surface, bed = (_at(ground, values, places, smooth) for values in (ground.surface, ground.bed))
    standing = ~np.isnan(places.footing) & ~np.isnan(surface)
    height = np.where(np.isnan(places.height), surface, places.height)
    lift = np.full(lat.size, np.nan)
    if smooth:
        limit = _STEEPEST_FIT * ground.geometry.lat_step * METRES_PER_DEGREE
        fitted = np.where(surface > bed, 0.0, np.clip(height - surface, -limit, limit))
        lift = np.where(standing, fitted, np.nan)
    level = np.where(standing, surface + np.nan_to_num(lift), height)

    width = max(ground.geometry.shape) * ground.geometry.lat_step * METRES_PER_DEGREE
    tolerance = _TOLERANCE * min(_WIDEST_AT_TOLERANCE / width, 1)
    total = distant.at(lat, lon, level) if distant else np.zeros((2, lat.size))

    def field(layer: Layer, tolerance: float, lift: np.ndarray | float) -> np.ndarray:
        return layer_effect(
            layer, lat, lon, level, _EVERYWHERE, tolerance, lift=lift, wanted=POTENTIAL
        )[:2]

    for sign, layer, is_rock in _layers(ground, blocks):
        total += sign * field(layer, tolerance, lift if is_rock else 0 * lift)
    far = blocks.chequered()
    outside = ~ground.geometry.extent.contains(far.geometry.lat[:, None], far.geometry.lon)
    if outside.any():
        total += field(replace(far, share=outside), _FAR_TOLERANCE, np.nan)
    total += harmonic_correction(blocks, lat, lon, level)

    # What is left between a station and the DEM is a plate under it.
    gap = height - level
    filling = plate(gap, 1.0) * np.nan_to_num(places.footing)
    potential = total[0] - (total[1] + filling / 2) * gap
    return MassField(potential, total[1] + filling, height, surface)


def harmonic_correction(
    blocks: Blocks, lat: np.ndarray, lon: np.ndarray, height: np.ndarray
) -> np.ndarray:
    """The reference ground's true field less its outer field, continued down into it.

    At the depth d that is −2πGρ·d²·(1 + 2d/3R) in the potential, and −4πGρ·d in gravity.

    Parameters
    ----------
    blocks
        They hold the reference surface and its densities.
    lat, lon, height
        The places, in degrees and in metres above sea level, shape (n,).

    Returns
    -------
    The potential in m²/s² and the downward attraction in m/s², shape (2, n). Beyond the blocks
    there is no reference ground, and both are zero.
    """
    reference = sample(blocks.geometry, blocks.reference, lat, lon)
    total = np.zeros((2, lat.size))
    for top, density in (
        (reference, blocks.density),
        (0.0, blocks.water_density),
        (np.minimum(reference, 0), -blocks.water_density),
    ):
        depth = np.maximum(top - height, 0)
        factor = 2 * np.pi * GRAVITATIONAL_CONSTANT * density
        total[0] -= factor * depth**2 * (1 + 2 * depth / (3 * MEAN_RADIUS))
        total[1] -= 2 * factor * depth
    return np.where(np.isnan(reference), 0.0, total)


def _at(ground: Ground, values: np.ndarray, places: Places, smooth: bool) -> np.ndarray:
    """A surface of the ground at the places: bilinear, or the height of each place's cell."""
    cells = ground.geometry
    if smooth:
        return sample(cells, values, places.lat, places.lon)
    row = np.rint((places.lat - cells.south) / cells.lat_step).astype(int)
    column = np.rint((cells.region.unwrap(places.lon) - cells.west) / cells.lon_step).astype(int)
    own = values[row.clip(0, cells.rows - 1), column.clip(0, cells.columns - 1)]
    return np.where(cells.extent.contains(places.lat, places.lon), own, np.nan)


def _layers(ground: Ground, blocks: Blocks) -> Iterator[tuple[int, Layer, bool]]:
    """The masses in the window: each layer with its sign, and whether its top is the rock's."""
    cells = ground.geometry
    reference = sample(blocks.geometry, blocks.reference, cells.lat[:, None], cells.lon)
    water, highest = blocks.water_density, reference.max()
    at_sea = highest <= 0 and ground.sea.all() and blocks.density > water
    yield 1, Layer(cells, reference, ground.bed, blocks.density - water * at_sea), True
    if at_sea:
        return
    for sign in (1, -1):
        contrast = np.maximum(sign * (np.asarray(ground.rock_density) - blocks.density), 0)
        if contrast.any():
            yield sign, Layer(cells, 0.0, np.maximum(ground.bed, 0), contrast), True
    if np.any(ground.cover_density):
        yield 1, Layer(cells, ground.bed, ground.surface, ground.cover_density), False
    if water and (wet := ground.sea | (reference < 0)).any():
        floors = (
            np.minimum(reference, 0, dtype="f4"),
            np.multiply(ground.bed, ground.sea, dtype="f4"),
        )
        # Dry cells on the shore stay, because the smooth inner zone slopes into them.
        yield -1, Layer(cells, *floors, water, with_neighbours(wet)), False
