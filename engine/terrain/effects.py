"""The effects of a DEM at stations: topography, terrain correction, residual terrain and more.

Each is the field of the real masses less that of simpler ones, within a radius. Elevations below
zero are sea floor under water.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter

from engine.filtering.smoothing import gaussian
from engine.geometry import METRES_PER_DEGREE, GridGeometry, Region
from engine.reduction.anomalies import ICE_DENSITY
from engine.sampling import sample
from engine.terrain.forward import DEFAULT_TOLERANCE, Layer, covered_fraction, layer_effect
from engine.units import GRAVITATIONAL_CONSTANT, MEAN_RADIUS, SEA_WATER_DENSITY


@dataclass(frozen=True)
class Settings:
    """What to compute, in SI units."""

    effect: Literal["topographic", "correction", "rtm", "isostatic", "ice"]
    radius: float
    smooth_inner_zone: bool = True
    tolerance: float = DEFAULT_TOLERANCE
    water_density: float = SEA_WATER_DENSITY
    crust_thickness: float = 30e3
    moho_contrast: float = 600.0
    on_grid: bool = False


@dataclass(frozen=True, eq=False)
class Relief:
    """A window of a DEM, with its rock's density and RTM's reference or the ice's bed."""

    geometry: GridGeometry
    elevation: np.ndarray
    density: np.ndarray | float
    reference: np.ndarray | float = 0.0
    share: np.ndarray | float = 1.0

    def at(self, values: np.ndarray | float, stations: "Stations") -> np.ndarray:
        whole = np.broadcast_to(values, self.geometry.shape)
        return sample(self.geometry, whole, stations.lat, stations.lon)

    def within(self, box: Region) -> np.ndarray:
        """The share of each cell that lies in `box`."""
        grid = self.geometry

        def overlap(centres: np.ndarray, step: float, low: float, high: float) -> np.ndarray:
            span = np.minimum(centres + step / 2, high) - np.maximum(centres - step / 2, low)
            return np.clip(span / step, 0, 1).round(6)

        rows = overlap(grid.lat, grid.lat_step, box.south, box.north)
        columns = overlap(box.unwrap(grid.lon), grid.lon_step, box.west, box.east)
        return np.outer(rows, columns)


@dataclass(frozen=True, eq=False)
class Stations:
    """Heights above sea level of stations, and of the solid ground under them."""

    lat: np.ndarray
    lon: np.ndarray
    height: np.ndarray
    ground: np.ndarray

    def completed(self, reliefs: list[Relief], settings: Settings) -> "Stations":
        """With unknown heights on the DEM, or on the sea. Flat cells give their own heights."""
        ground = self.ground
        for relief in reliefs:
            grid, at = relief.geometry, self
            if not settings.smooth_inner_zone:
                row = np.round((self.lat - grid.south) / grid.lat_step)
                column = np.round((grid.region.unwrap(self.lon) - grid.west) / grid.lon_step)
                lat, lon = grid.south + row * grid.lat_step, grid.west + column * grid.lon_step
                at = replace(self, lat=lat, lon=lon)
            ground = np.where(np.isnan(ground), relief.at(relief.elevation, at), ground)
        surface = np.maximum(ground, 0) if settings.water_density else ground
        height = np.where(np.isnan(self.height), surface, self.height)
        return replace(self, height=height, ground=ground)


class TerrainEffect(TypedDict):
    """The result of `terrain_effect`. Each array has the shape (stations,)."""

    potential: np.ndarray
    """In m²/s²."""
    down: np.ndarray
    """The downward attraction in m/s². For the effect "correction", the terrain correction is
    its negative."""
    north: np.ndarray
    """The northward attraction in m/s²."""
    east: np.ndarray
    """The eastward attraction in m/s²."""
    covered: np.ndarray
    """The largest fraction of the station's circle that one of the DEMs covers."""
    misfit: np.ndarray
    """The height in metres of a ground station above the DEM, where it is too large to fit the
    inner zone to the station. It is zero elsewhere."""
    harmonic: np.ndarray
    """The harmonic correction in m/s², to add to `down` at a station that lies below the RTM's
    reference surface. It is zero elsewhere."""


def terrain_effect(reliefs: list[Relief], stations: Stations, settings: Settings) -> TerrainEffect:
    """The `potential`, the attraction `down`, `north` and `east`, and the `covered` fraction.

    `reliefs` are DEMs that do not overlap, the finest first. `misfit` is the height of a station
    on the ground above the DEM, where that is too much to fit the inner zone to. `harmonic` is
    what continues gravity harmonically to a station under the RTM's reference surface.
    """
    count, correction = stations.lat.size, settings.effect == "correction"
    total, misfit, harmonic = np.zeros((4, count)), np.zeros(count), np.zeros(count)
    base = stations.ground if correction else np.full(count, np.nan)
    unclaimed = np.ones(count, dtype=bool)
    for relief in reliefs:
        grid, elevation = relief.geometry, relief.elevation
        rise = stations.height - relief.at(elevation, stations)
        own = unclaimed & np.isfinite(rise)
        unclaimed &= ~own
        standing = own & (stations.height == stations.ground) & (stations.height - rise >= 0)
        fits = np.abs(rise) <= max(50.0, 0.4 * grid.lat_step * METRES_PER_DEGREE)
        misfit[standing & ~fits] = rise[standing & ~fits]
        lift = np.where(standing & fits, rise, 0.0)
        lift = np.where(own & settings.smooth_inner_zone, lift, np.nan)
        if not np.any(relief.share):
            continue
        if settings.effect == "ice":
            total += _ice_effect(relief, stations, settings)
            continue
        total += _rock_and_water_effect(relief, stations, base, lift, settings)
        if settings.effect == "isostatic":
            roots = _isostatic_roots(
                relief, _surface_load(elevation, relief.density, settings), settings
            )
            total += _layer_field(roots, stations, settings)
        if settings.effect == "rtm":
            density = relief.at(relief.density, stations)
            above = _surface_load(relief.at(relief.reference, stations), density, settings)
            above -= _surface_load(stations.height, density, settings)
            harmonic[own] = -4 * np.pi * GRAVITATIONAL_CONSTANT * np.maximum(above[own], 0)
    potential, down, north, east = total
    covered = [
        covered_fraction(x.geometry, stations.lat, stations.lon, settings.radius) for x in reliefs
    ]
    return TerrainEffect(
        potential=potential,
        down=down,
        north=north,
        east=east,
        covered=np.max(covered, axis=0),
        misfit=misfit,
        harmonic=harmonic,
    )


def _layer_field(
    layer: Layer,
    stations: Stations,
    settings: Settings,
    base: ArrayLike = np.nan,
    lift: ArrayLike = np.nan,
) -> np.ndarray:
    place = stations.lat, stations.lon, stations.height, settings.radius, settings.tolerance
    return layer_effect(layer, *place, base, lift, settings.on_grid)


def _rock_and_water_effect(
    relief: Relief, stations: Stations, base: np.ndarray, lift: np.ndarray, settings: Settings
) -> np.ndarray:
    """The field of rock from the reference up to the DEM, less that of the water it displaces."""

    def field(layer: Layer, own: np.ndarray, base: np.ndarray, lift: np.ndarray) -> np.ndarray:
        part = np.zeros((4, own.size))
        if own.any() and np.any(layer.share):
            some = Stations(*(each[own] for each in vars(stations).values()))
            part[:, own] = _layer_field(layer, some, settings, base[own], lift[own])
        return part

    surfaces, density = (relief.reference, relief.elevation), settings.water_density
    rock = Layer(relief.geometry, *surfaces, relief.density, relief.share)
    submerged = max(map(np.max, surfaces)) <= 0 and np.min(relief.density) >= density
    at_sea = submerged & (np.isnan(base) | (base <= 0))
    total = field(rock, ~at_sea, base, lift)
    total += field(replace(rock, density=relief.density - density), at_sea, base, lift)
    if density != 0:
        floors = np.minimum(relief.reference, 0), np.minimum(relief.elevation, 0)
        water, sunk = Layer(relief.geometry, *floors, density, relief.share), base < 0
        # Unless its own base is under water, a station need not visit dry cells. Those on the
        # shore stay, because the smooth inner zone slopes into them.
        wet = np.where(maximum_filter(floors[0] != floors[1], 3), relief.share, 0.0)
        no_lift = np.where(np.isnan(lift), np.nan, 0.0)
        for layer, own in ((water, sunk), (replace(water, share=wet), ~sunk)):
            total -= field(layer, own & ~at_sea, np.minimum(base, 0), no_lift)
    return total


def _isostatic_roots(relief: Relief, load: np.ndarray, settings: Settings) -> Layer:
    """The mass deficit under the crust that compensates a load in kg/m² (Airy-Heiskanen)."""
    moho, contrast = -settings.crust_thickness, settings.moho_contrast
    return Layer(relief.geometry, moho, moho - load / contrast, contrast, relief.share)


def _ice_effect(relief: Relief, stations: Stations, settings: Settings) -> np.ndarray:
    """The field of the mass deficit of ice compared with rock, and of its compensation."""
    bed = np.minimum(relief.reference, relief.elevation)
    deficit = np.maximum(np.asarray(relief.density) - ICE_DENSITY, 0)
    total = _layer_field(
        Layer(relief.geometry, relief.elevation, bed, deficit, relief.share), stations, settings
    )
    roots = _isostatic_roots(relief, deficit * (bed - relief.elevation), settings)
    total += _layer_field(roots, stations, settings)
    return total


def _surface_load(
    elevation: np.ndarray, density: np.ndarray | float, settings: Settings
) -> np.ndarray:
    """Mass per area, beyond that of rock up to sea level."""
    return elevation * density - np.minimum(elevation, 0) * settings.water_density


def reference_width(degree: int) -> float:
    """The σ in metres with which `reference_surface` passes a half at that degree."""
    return math.sqrt(-2 * math.log(1 - math.sqrt(0.5))) * MEAN_RADIUS / degree


def reference_surface(geometry: GridGeometry, elevation: np.ndarray, degree: int) -> np.ndarray:
    """A DEM as smooth as a model of that degree.

    What a Gaussian filter leaves is filtered again and added. This sharpens the cut, so that the
    residual repeats less of what the model holds.
    """
    smooth = gaussian(geometry, elevation, reference_width(degree))
    return smooth + gaussian(geometry, elevation - smooth, reference_width(degree))
