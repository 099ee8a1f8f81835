"""The effects of a DEM at stations: topography, terrain correction, residual terrain and more.

Each is the field of the real masses less that of simpler ones, within a radius. Elevations below
zero are sea floor under water.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from engine.filtering.smoothing import gaussian
from engine.geometry import METRES_PER_DEGREE, GridGeometry, Region
from engine.reduction.anomalies import ICE_DENSITY
from engine.sampling import sample
from engine.terrain.bodies import DEFLECTIONS
from engine.terrain.forward import DEFAULT_TOLERANCE, Layer, covered_fraction, layer_effect
from engine.units import GRAVITATIONAL_CONSTANT, MEAN_RADIUS, SEA_WATER_DENSITY


@dataclass(frozen=True)
class Settings:
    """Which terrain effect to compute, and how.

    Attributes
    ----------
    effect : {"topographic", "correction", "rtm", "isostatic", "ice"}
        The masses between the relief's reference and the DEM ("topographic", and "rtm" with its
        harmonic correction), those between the ground under the station and the DEM ("correction"),
        the topography with its Airy-Heiskanen roots ("isostatic"), or the compensated mass deficit
        of glaciers ("ice").
    radius : float
        The distance in metres to which masses count.
    smooth_inner_zone : bool
        Whether the 7 × 7 cells round a station are a bilinear surface, in place of flat cells.
    tolerance : float
        The RMS error in gravity to aim for, in m/s².
    water_density : float
        In kg/m³. With 0, ground below sea level is dry.
    crust_thickness : float
        The normal depth of the Moho in metres.
    moho_contrast : float
        The density of the mantle minus that of the crust, in kg/m³.
    on_grid, wanted
        As for `layer_effect`.
    """

    effect: Literal["topographic", "correction", "rtm", "isostatic", "ice"]
    radius: float
    smooth_inner_zone: bool = True
    tolerance: float = DEFAULT_TOLERANCE
    water_density: float = SEA_WATER_DENSITY
    crust_thickness: float = 30e3
    moho_contrast: float = 600.0
    on_grid: bool = False
    wanted: int = DEFLECTIONS


@dataclass(frozen=True, eq=False)
class Relief:
    """A window of a DEM.

    Attributes
    ----------
    geometry : GridGeometry
        Its nodes.
    elevation : array (rows, columns)
        Metres above sea level.
    density : float or array (rows, columns)
        The density of the rock in kg/m³.
    reference : float or array (rows, columns)
        The RTM's reference surface, or the bed of the ice, in metres above sea level.
    share : float or array (rows, columns)
        The part of each cell that counts, from 0 to 1.
    """

    geometry: GridGeometry
    elevation: np.ndarray
    density: np.ndarray | float
    reference: np.ndarray | float = 0.0
    share: np.ndarray | float = 1.0

    def at(self, values: np.ndarray | float, stations: "Stations") -> np.ndarray:
        """Interpolate `values`, a number or an array on this grid, bilinearly to the `stations`.

        The result has the shape (stations,), and is NaN outside the grid.
        """
        whole = np.broadcast_to(values, self.geometry.shape)
        return sample(self.geometry, whole, stations.lat, stations.lon)

    def within(self, box: Region) -> np.ndarray:
        """The share of each cell that lies in `box`, from 0 to 1, shape (rows, columns)."""
        grid = self.geometry

        def overlap(centres: np.ndarray, step: float, low: float, high: float) -> np.ndarray:
            span = np.minimum(centres + step / 2, high) - np.maximum(centres - step / 2, low)
            return np.clip(span / step, 0, 1).round(6)

        rows = overlap(grid.lat, grid.lat_step, box.south, box.north)
        columns = overlap(box.unwrap(grid.lon), grid.lon_step, box.west, box.east)
        return np.outer(rows, columns)


@dataclass(frozen=True, eq=False)
class Stations:
    """The places at which terrain effects are computed.

    Attributes
    ----------
    lat, lon : arrays (stations,)
        Geodetic, in degrees.
    height, ground : arrays (stations,)
        The heights of the stations and of the solid ground under them, in metres above sea level.
        `completed` fills those that are NaN.
    """

    lat: np.ndarray
    lon: np.ndarray
    height: np.ndarray
    ground: np.ndarray

    def completed(self, reliefs: list[Relief], settings: Settings) -> "Stations":
        """The stations with their unknown heights taken from the DEM.

        A station of unknown height is put on the ground, or on the sea surface above it.

        Parameters
        ----------
        reliefs : list[Relief]
            The first DEM that covers a station gives its ground height.
        settings : Settings
            With a smooth inner zone the DEM is interpolated. Otherwise the cell's own height is
            used.
        """
        ground = self.ground
        for relief in reliefs:
            if not np.isnan(ground).any():
                break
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
    """The potential and attraction of the terrain at stations.

    Parameters
    ----------
    reliefs : list[Relief]
        DEMs whose shares do not overlap, the finest first.
    stations : Stations
        With all heights known: see `Stations.completed`.
    settings : Settings
        The effect to compute, and its radius.

    Returns
    -------
    TerrainEffect
        A dictionary of arrays of shape (stations,), in SI units.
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
    return layer_effect(layer, *place, base, lift, settings.on_grid, settings.wanted)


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
    if at_sea.any():
        total += field(replace(rock, density=relief.density - density), at_sea, base, lift)
    if density != 0 and (min(map(np.min, surfaces)) < 0 or np.any(base < 0)) and not at_sea.all():
        floors = np.minimum(relief.reference, 0), np.minimum(relief.elevation, 0)
        water, sunk = Layer(relief.geometry, *floors, density, relief.share), base < 0
        # Unless its own base is under water, a station need not visit dry cells. Those on the
        # shore stay, because the smooth inner zone slopes into them.
        wet = np.where(with_neighbours(floors[0] != floors[1]), relief.share, 0.0)
        no_lift = np.where(np.isnan(lift), np.nan, 0.0)
        for layer, own in ((water, sunk), (replace(water, share=wet), ~sunk)):
            total -= field(layer, own & ~at_sea, np.minimum(base, 0), no_lift)
    return total


def with_neighbours(cells: np.ndarray) -> np.ndarray:
    """The marked `cells` of a grid, and the eight round each."""
    wide = np.pad(cells, 1)
    wide = wide[:-2] | wide[1:-1] | wide[2:]
    return wide[:, :-2] | wide[:, 1:-1] | wide[:, 2:]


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
    """The σ in metres with which `reference_surface` halves the amplitude at `degree`."""
    return math.sqrt(-2 * math.log(1 - math.sqrt(0.5))) * MEAN_RADIUS / degree


def reference_surface(geometry: GridGeometry, elevation: np.ndarray, degree: int) -> np.ndarray:
    """Smooth a DEM to the resolution of a global model, as the reference surface of an RTM.

    What a Gaussian filter leaves is filtered again and added. This sharpens the cut, so that the
    residual repeats less of what the model holds.

    Parameters
    ----------
    geometry : GridGeometry
        The DEM's nodes.
    elevation : array (rows, columns)
        Metres.
    degree : int
        The model's highest degree. The amplitude at this degree is halved.

    Returns
    -------
    array (rows, columns)
        Metres.
    """
    smooth = gaussian(geometry, elevation, reference_width(degree))
    return smooth + gaussian(geometry, elevation - smooth, reference_width(degree))
