"""The nodes that a geoid is computed at, and the wider window that their caps draw on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.errors import InputError
from engine.geoid.convolution import CapKernel, Lattice, integrate
from engine.geoid.modification import Modification
from engine.geometry import GridGeometry
from engine.reference.ellipsoid import Ellipsoid, normal_gravity


@dataclass(frozen=True)
class Area:
    """A target grid inside a window on the same lattice."""

    target: GridGeometry
    window: GridGeometry
    inside: tuple[slice, slice]
    """The target's rows and columns in the window."""
    ellipsoid: Ellipsoid

    @classmethod
    def around(cls, target: GridGeometry, cap_radius: float, ellipsoid: Ellipsoid) -> "Area":
        """Leave room for the caps, and for the gravity gradient at their edges."""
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
        return Lattice.of(self.window, self.ellipsoid.eccentricity_squared)

    def radius(self, height: np.ndarray | float = 0.0) -> np.ndarray:
        """The geocentric radius at the target's nodes, at `height` above the ellipsoid."""
        return self.ellipsoid.geocentric(self.target.lat[:, None])[1] + height

    def normal_gravity(self, height: np.ndarray | float = 0.0) -> np.ndarray:
        """Normal gravity at the target's nodes, at `height` above the ellipsoid."""
        return normal_gravity(self.target.lat[:, None], height, self.ellipsoid)

    def near_zone(self, modification: Modification, fields: Sequence[np.ndarray]) -> np.ndarray:
        """r/(4πγ) ∬ K·g dσ in metres on the target, for gravity fields in m/s² on the window."""
        cap = CapKernel.tabulate(
            modification.kernel, modification.cap_radius, 1, modification.near[0]
        )
        integrals = integrate(cap, self.lattice, fields, self.inside)
        integrals *= self.radius() / (2 * self.normal_gravity())
        return integrals

    def window_mask(self, cap_radius: float) -> np.ndarray:
        """The nodes of the window in the box that the target's caps span."""
        box = self.target.region.padded(cap_radius)
        return box.contains(self.window.lat[:, None], self.window.lon)

    def covered_fraction(self, covered: np.ndarray, cap_radius: float) -> np.ndarray:
        """The share of each target node's cap in which the window's mask `covered` is true."""
        if covered.all():
            return np.ones(self.target.shape)
        area = 1 - math.cos(math.radians(cap_radius))
        cap = CapKernel.tabulate(lambda psi: np.full(psi.shape, 1 / area), cap_radius, 0, 1.0)
        share = integrate(cap, self.lattice, [covered.astype(float)], self.inside, "Coverage")[0]
        return np.clip(share.round(9), 0, 1)


def gradient_radius(geometry: GridGeometry) -> float:
    """How far, in degrees, the integral for the vertical gradient reaches."""
    return max(0.5, 3 * _largest_cell_side(geometry))


def _largest_cell_side(geometry: GridGeometry) -> float:
    """The longer side, in degrees of arc, of the grid's widest cell."""
    widest = float(np.cos(np.radians(geometry.lat)).max())
    return max(geometry.lat_step, geometry.lon_step * widest)
