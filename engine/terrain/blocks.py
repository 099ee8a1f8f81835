"""The ground as columns of rock, water and ice, and its masses condensed to blocks.

"The masses" are the real ground less a reference ground of one density, whose surface is smooth.
A block keeps their mass and their first moment about sea level. That is all that their field
depends on from a few blocks away.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d

from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.jit import kernel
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


def ground_means(ground: Ground, shape: tuple[int, int], density: float) -> np.ndarray:
    """Four means over each block of a window.

    Parameters
    ----------
    ground
        The window.
    shape
        Its rows and columns of blocks.
    density
        The density of the rock below sea level, in kg/m³.

    Returns
    -------
    array (4, rows, columns)
        The columns' mass in kg/m² and first moment in kg/m, both less those of rock up to sea
        level, and the share of sea. Last comes a cell's size times the squared change of slope
        across it, in metres. The terrain correction of relief that is too fine for the cells grows
        in proportion to that.
    """
    cells = ground.geometry
    north = cells.lat_step * METRES_PER_DEGREE
    east = cells.lon_step * METRES_PER_DEGREE * np.cos(np.radians(cells.lat))
    fields = ground.bed, ground.surface, ground.rock_density, ground.cover_density
    # A density that is the same everywhere is one row, which serves for all.
    bed, surface, rock, cover = (
        np.require(x if np.ndim(x) else np.full((1, cells.columns), x), float, ["C", "W"])
        for x in fields
    )
    sums = np.zeros((4, shape[0], cells.columns))
    _sum_columns(bed, surface, ground.sea, rock, cover, float(density), north, east, sums)
    return sums.reshape(4, *shape, -1).mean(axis=3) * (shape[0] / cells.rows)


@kernel()
def _sum_columns(
    bed: np.ndarray,
    surface: np.ndarray,
    sea: np.ndarray,
    rock: np.ndarray,
    cover: np.ndarray,
    density: float,
    north: float,
    east: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the four quantities of `ground_means` in each cell to `sums`, by block row and column."""
    rows, columns = bed.shape
    for i in range(rows):
        block = i // (rows // sums.shape[1])
        of_rock, of_cover = rock[i % len(rock)], cover[i % len(cover)]
        for j in range(columns):
            low, high = bed[i, j], surface[i, j]
            below = (of_rock[j] if low > 0 else density) - SEA_WATER_DENSITY * sea[i, j]
            sums[0, block, j] += below * low + of_cover[j] * (high - low)
            sums[1, block, j] += (below * low * low + of_cover[j] * (high * high - low * low)) / 2
            sums[2, block, j] += sea[i, j]
        here, per_north, per_east = surface[i], 1 / north, 1 / east[i]
        if 0 < i < rows - 1:
            for j in range(columns):
                bend = surface[i - 1, j] - 2 * here[j] + surface[i + 1, j]
                sums[3, block, j] += bend * bend * per_north
        for j in range(columns - 2):
            bend = here[j] - 2 * here[j + 1] + here[j + 2]
            sums[3, block, j + 1] += bend * bend * per_east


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
            As `ground_means` gives them.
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

    def chequered(self) -> Layer:
        """The two `layers` as one, whose cells are quarters of blocks and take each in turn."""
        whole, box = self.geometry, self.geometry.extent
        lat_step, lon_step = whole.lat_step / 2, whole.lon_step / 2
        shape = 2 * whole.rows, 2 * whole.columns
        cells = GridGeometry(
            box.south + lat_step / 2, box.west + lon_step / 2, lat_step, lon_step, *shape
        )
        # The pattern is mirrored from block to block, or its twists would add up.
        row, column = ((np.arange(count) + 1) // 2 for count in shape)
        is_first, (first, second) = (row[:, None] + column) % 2 == 0, self.layers()
        bottom, top = (
            np.where(is_first, *(np.repeat(np.repeat(x, 2, 0), 2, 1) for x in pair))
            for pair in ((first.bottom, second.bottom), (first.top, second.top))
        )
        return Layer(cells, bottom, top, self.density)

    def part(self, rows: slice, columns: slice) -> "Blocks":
        """The blocks in some `rows` and `columns`."""
        return replace(
            self,
            geometry=self.geometry.part(rows, columns),
            reference=self.reference[rows, columns],
            mass=self.mass[rows, columns],
            moment=self.moment[rows, columns],
        )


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
