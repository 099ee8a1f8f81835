"""The ground as columns of rock, water and ice, and its masses condensed to blocks.

"The masses" are the real ground less a reference ground of one density, whose surface is smooth.
A block keeps their mass and their first moment about sea level. That is all that their field
depends on from a few blocks away.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.terrain.effects import reference_surface, reference_width
from engine.terrain.forward import Layer
from engine.units import SEA_WATER_DENSITY

FRESH_WATER_DENSITY = 1000.0
"""kg/m³."""
_EDGE_WIDTH = 1.5
"""The width of the rim, in σ of the reference's filter."""
_EDGE_DEGREE = 4
"""How many times finer the reference is at the very edge."""


@dataclass(frozen=True, eq=False)
class Ground:
    """A column for each cell. Arrays have the geometry's shape, in metres above sea level."""

    geometry: GridGeometry
    bed: np.ndarray
    """The top of the rock."""
    surface: np.ndarray
    """The top of the rock, or of the sea, lake or ice on it."""
    sea: np.ndarray
    """True where sea water lies on the bed."""
    rock_density: np.ndarray | float
    """Of the rock above sea level, in kg/m³."""
    cover_density: np.ndarray | float = 0.0
    """Of a lake or ice between the bed and the surface, and zero where there is none."""

    def moment(self, order: int, density: float) -> np.ndarray:
        """Each column's ∫ ρ·zᵏ dz, less that of rock up to sea level.

        Parameters
        ----------
        order
            The power k: 0 gives the mass in kg/m², and 1 the first moment in kg/m.
        density
            The density of the rock below sea level, in kg/m³.
        """
        power = order + 1
        bed = self.bed**power
        total = np.where(self.bed > 0, self.rock_density, density) * bed
        if self.sea.any():
            total -= np.where(self.sea, SEA_WATER_DENSITY * bed, 0.0)
        if np.any(self.cover_density):
            total += self.cover_density * (self.surface**power - bed)
        return total / power

    def unresolved_relief(self) -> np.ndarray:
        """For each cell, its size times the squared change of slope across it, in metres.

        The terrain correction of relief that is too fine for the cells grows in proportion.
        """
        north = self.geometry.lat_step * METRES_PER_DEGREE
        east = self.geometry.lon_step * METRES_PER_DEGREE * np.cos(np.radians(self.geometry.lat))
        bends = [convolve1d(self.surface, [1, -2, 1], axis, mode="nearest") for axis in (0, 1)]
        bends[0][[0, -1]] = bends[1][:, [0, -1]] = 0
        return bends[0] ** 2 / north + bends[1] ** 2 / east[:, None]


@dataclass(frozen=True, eq=False)
class Blocks:
    """The masses by block. Arrays have the geometry's shape."""

    geometry: GridGeometry
    reference: np.ndarray
    """The reference ground's height in metres. Between the blocks' centres it is bilinear."""
    mass: np.ndarray
    """In kg/m²."""
    moment: np.ndarray
    """The first moment about sea level, in kg/m."""
    density: float
    """Of the reference ground, in kg/m³."""
    water_density: float
    """Of what lies on the reference ground up to sea level: zero if the area has no sea."""

    @classmethod
    def of_ground(
        cls,
        geometry: GridGeometry,
        mass: np.ndarray,
        moment: np.ndarray,
        cells: tuple[int, int],
        degree: int,
        density: float,
        water_density: float,
    ) -> "Blocks":
        """Split the ground into a reference that holds its long waves of mass, and the rest.

        Towards the edges the reference follows the ground more closely. Otherwise the masses would
        end in a wall there, which the real field does not have.

        Parameters
        ----------
        geometry
            The blocks' centres.
        mass, moment
            The block means of `Ground.moment` of order 0 and 1.
        cells
            The rows and columns of DEM cells in a block.
        degree
            The harmonic degree at which the reference holds half of the ground's mass.
        density, water_density
            Of the reference ground and of the sea on it, in kg/m³.
        """
        inner = _away_from_edges(geometry, _EDGE_WIDTH * reference_width(degree))
        smooth = inner * reference_surface(geometry, mass, degree)
        smooth += (1 - inner) * reference_surface(geometry, mass, _EDGE_DEGREE * degree)
        reference = smooth / np.where(smooth < 0, density - water_density, density)
        mean = _mean_of_bilinear(reference, cells)
        contrast = np.where(mean < 0, density - water_density, density)
        left = mass - contrast * mean, moment - contrast * mean**2 / 2
        return cls(geometry, reference, *left, density, water_density)

    def layers(self) -> list[Layer]:
        """Two layers of half the density, which together have each block's mass and moment."""
        top = self.reference + self.mass / self.density
        spread = 2 * self.moment / self.density - (top**2 - self.reference**2)
        of_top, of_bottom = np.sqrt(np.maximum(spread, 0)), np.sqrt(np.maximum(-spread, 0))
        return [
            Layer(
                self.geometry,
                self.reference + sign * of_bottom,
                top + sign * of_top,
                self.density / 2,
            )
            for sign in (1, -1)
        ]


def _away_from_edges(geometry: GridGeometry, width: float) -> np.ndarray:
    """A weight for each block that rises smoothly from 0 at the edges to 1 at `width` metres."""
    box = geometry.extent
    across = np.minimum(geometry.lat - box.south, box.north - geometry.lat)[:, None]
    along = np.minimum(geometry.lon - box.west, box.east - geometry.lon)
    along = along * np.cos(np.radians(geometry.lat))[:, None]
    north, east = (np.minimum(x * METRES_PER_DEGREE / width, 1) for x in (across, along))
    return (np.sin(np.pi / 2 * north) * np.sin(np.pi / 2 * east)) ** 2


def _mean_of_bilinear(values: np.ndarray, cells: tuple[int, int]) -> np.ndarray:
    """The mean over each block's cells of the bilinear surface through the blocks' centres."""
    for axis, count in enumerate(cells):
        side = np.abs((np.arange(count) + 0.5) / count - 0.5).mean() / 2
        values = convolve1d(values, [side, 1 - 2 * side, side], axis, mode="nearest")
    return values
