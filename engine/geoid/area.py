"""The nodes that a geoid is computed at, and the wider window that their caps draw on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyfit

from engine.errors import InputError
from engine.geoid.convolution import CapKernel, Lattice, integrate
from engine.geoid.modification import Modification
from engine.geometry import GridGeometry
from engine.reference.ellipsoid import Ellipsoid, normal_gravity
from engine.sampling import sample

_CELLS_PER_CAP = 40
_CUBIC_HEIGHTS = np.array([0.0, 2000.0, 5500.0, 9000.0])


@dataclass(frozen=True)
class Area:
    """A target grid inside a wider window on the same lattice.

    Attributes
    ----------
    target : GridGeometry
        The nodes at which the geoid is computed.
    window : GridGeometry
        The nodes at which gravity and heights are needed.
    inside : tuple[slice, slice]
        The target's rows and columns in the window.
    ellipsoid : Ellipsoid
        Defines the radii and normal gravity.
    """

    target: GridGeometry
    window: GridGeometry
    inside: tuple[slice, slice]
    ellipsoid: Ellipsoid

    @classmethod
    def around(cls, target: GridGeometry, cap_radius: float, ellipsoid: Ellipsoid) -> "Area":
        """The area whose window has room for the caps, and for the gradient at their edges.

        Parameters
        ----------
        target : GridGeometry
            The nodes of the geoid. Their caps must not reach a pole.
        cap_radius : float
            Degrees, and at least two cells.
        ellipsoid : Ellipsoid
            Defines the radii and normal gravity.
        """
        cell = _largest_cell_side(target)
        if cap_radius < 2 * cell:
            raise InputError(
                f"A cap of {cap_radius:g}° is too small for a grid with {cell:.3g}° cells. "
                f"Use a finer grid, or a cap of at least {2 * cell:.3g}°."
            )
        margin = 1.007 * (cap_radius + gradient_radius(target))  # Geocentric latitudes are denser.
        nodes = target.region
        if max(-nodes.south, nodes.north) + margin + 4 * target.lat_step >= 90:
            raise InputError(
                f"Caps round {nodes} (W/E/S/N) would reach a pole. Keep the region at least "
                f"{margin + 4 * target.lat_step:.2f}° from it."
            )
        poleward = math.radians(max(-nodes.south, nodes.north))
        sideways = math.degrees(math.asin(math.sin(math.radians(margin)) / math.cos(poleward)))
        rows = math.ceil(margin / target.lat_step) + 3
        columns = math.ceil(sideways / target.lon_step) + 3
        window = target.subgrid(
            -rows, -columns, target.rows + 2 * rows, target.columns + 2 * columns
        )
        inside = slice(rows, rows + target.rows), slice(columns, columns + target.columns)
        return cls(target, window, inside, ellipsoid)

    @property
    def lattice(self) -> Lattice:
        """The window's nodes on the unit sphere, at geocentric latitudes."""
        return Lattice.of(self.window, self.ellipsoid.eccentricity_squared)

    def band(self, rows: slice, radius: float) -> tuple["Area", slice]:
        """The area of some `rows` of the target, and which rows of this window are in its own.

        Those are the rows within `radius` degrees.
        """
        inside = slice(self.inside[0].start + rows.start, self.inside[0].start + rows.stop)
        first, end, _ = self.lattice.reach(radius, inside)
        target = self.target.subgrid(rows.start, 0, rows.stop - rows.start, self.target.columns)
        window = self.window.subgrid(first, 0, end - first, self.window.columns)
        inside = slice(inside.start - first, inside.stop - first)
        return Area(target, window, (inside, self.inside[1]), self.ellipsoid), slice(first, end)

    def radius(self, height: np.ndarray | float = 0.0) -> np.ndarray:
        """The geocentric radius in metres on the target, `height` metres above the ellipsoid.

        The shape is (rows, 1) for one height, and (rows, columns) for a grid of heights.
        """
        return self.ellipsoid.geocentric(self.target.lat[:, None])[1] + height

    def normal_gravity(self, height: np.ndarray | float = 0.0) -> np.ndarray:
        """Normal gravity in m/s² on the target. `height` and the shape are as for `radius`."""
        return normal_gravity_on_grid(self.target, height, self.ellipsoid)

    def near_zone(
        self, modification: Modification, fields: Sequence[np.ndarray], rough: bool = False
    ) -> np.ndarray:
        """The cap integral r/(4πγ) ∬ K·g dσ, with r and γ on the ellipsoid.

        Parameters
        ----------
        modification : Modification
            The kernel K and its cap.
        fields : sequence of arrays of the window's shape
            Gravity g in m/s², without NaN.
        rough : bool
            Whether `rough_integral` will do, as for an estimate of errors.

        Returns
        -------
        array (fields, target rows, target columns)
            Metres.
        """
        cap = cap_kernel(modification)
        if rough:
            integrals = np.array([self.rough_integral(cap, x, "Cap integrals") for x in fields])
        else:
            integrals = integrate(cap, self.lattice, fields, self.inside)
        integrals *= self.radius() / (2 * self.normal_gravity())
        return integrals

    def rough_integral(
        self, cap: CapKernel, field: np.ndarray, label: str, on_sphere: bool = False
    ) -> np.ndarray:
        """(1/2π) ∬ K·g dσ on the target, for a result that varies smoothly or need not be exact.

        It is computed on cells of a fortieth of the cap's radius, if the window's are smaller.

        Parameters
        ----------
        cap : CapKernel
            The kernel K.
        field : array of the window's shape
            g, without NaN.
        label : str
            The name under which progress is reported.
        on_sphere : bool
            Whether to take the latitudes as they are, and not as geocentric ones.
        """
        window, cell = self.window, cap.radius / _CELLS_PER_CAP
        steps = window.lat_step, window.lon_step * np.cos(np.radians(self.target.lat)).max()
        down, across = strides = [max(int(cell / step), 1) for step in steps]
        eccentricity_squared = 0.0 if on_sphere else self.ellipsoid.eccentricity_squared
        if down == across == 1:
            return integrate(
                cap, Lattice.of(window, eccentricity_squared), [field], self.inside, label
            )[0]
        means = window_means(field, down, across)
        coarse = GridGeometry(
            window.south,
            window.west,
            window.lat_step * down,
            window.lon_step * across,
            *means.shape,
        )
        rows, columns = (
            slice(part.start // stride, (part.stop - 1) // stride + 2)
            for part, stride in zip(self.inside, strides, strict=True)
        )
        lattice = Lattice.of(coarse, eccentricity_squared)
        found = integrate(cap, lattice, [means], (rows, columns), label)[0]
        nodes = coarse.subgrid(rows.start, columns.start, *found.shape)
        return sample(nodes, found, self.target.lat[:, None], self.target.lon)

    def window_mask(self, cap_radius: float) -> np.ndarray:
        """Which nodes of the window lie in the box round the caps of `cap_radius` degrees."""
        box = self.target.region.padded(cap_radius)
        return box.contains(self.window.lat[:, None], self.window.lon)

    def covered_fraction(self, covered: np.ndarray, cap_radius: float) -> np.ndarray:
        """The share of each target node's cap that has data.

        Parameters
        ----------
        covered : boolean array of the window's shape
            The nodes that have data.
        cap_radius : float
            Degrees.

        Returns
        -------
        array of the target's shape
            From 0 to 1.
        """
        if covered.all():
            return np.ones(self.target.shape)
        area = 1 - math.cos(math.radians(cap_radius))
        cap = CapKernel.tabulate(lambda psi: np.full(psi.shape, 1 / area), cap_radius, 0, 1.0)
        share = self.rough_integral(cap, covered.astype(float), "Coverage")
        return np.clip(share.round(9), 0, 1)


def normal_gravity_on_grid(
    nodes: GridGeometry, height: np.ndarray | float, ellipsoid: Ellipsoid
) -> np.ndarray:
    """Normal gravity in m/s² of the `ellipsoid`, at a `height` in metres over the `nodes`.

    For a grid of heights it is a cubic for each row, which is right to 1e-11 of it up to 10 km.
    """
    if np.ndim(height) < 2:
        return normal_gravity(nodes.lat[:, None], height, ellipsoid)
    known = normal_gravity(nodes.lat, _CUBIC_HEIGHTS[:, None], ellipsoid)
    cubics = polyfit(_CUBIC_HEIGHTS, known, 3)[..., None]
    gamma = cubics[3] * height
    for coefficient in cubics[2], cubics[1]:
        gamma += coefficient
        gamma *= height
    return gamma + cubics[0]


def window_means(field: np.ndarray, down: int, across: int) -> np.ndarray:
    """The mean of a `field` over `down` rows and `across` columns round every such node.

    The edges are mirrored.
    """
    for size in down, across:
        index = np.arange(0, len(field), size) + np.arange(size)[:, None] - size // 2
        index = np.pad(np.arange(len(field)), size, "symmetric")[index + size]
        total = field[index[0]].astype(float, copy=False)
        for rows in index[1:]:
            total += field[rows]
        field = total.T
    return field / (down * across)


def cap_kernel(modification: Modification) -> CapKernel:
    """The kernel of a `modification`, as the integrals take it."""
    return CapKernel.tabulate(modification.kernel, modification.cap_radius, 1, modification.near[0])


def gradient_radius(geometry: GridGeometry) -> float:
    """How far, in degrees, the integral for the vertical gradient reaches."""
    return max(0.5, 3 * _largest_cell_side(geometry))


def _largest_cell_side(geometry: GridGeometry) -> float:
    """The longer side, in degrees of arc, of the grid's widest cell."""
    widest = float(np.cos(np.radians(geometry.lat)).max())
    return max(geometry.lat_step, geometry.lon_step * widest)
