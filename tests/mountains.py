"""A small world whose gravity field is summed from its masses, with none of gravdb's numerics.

Cells are choclo's prisms near a place, and rods along the ellipsoid's normal in Earth-centred
coordinates beyond. The model's coefficients come from scipy's Legendre functions.
"""

import boule
import numba
import numpy as np
import pandas as pd
from choclo.prism import gravity_pot, gravity_u
from scipy.special import sph_legendre_p_all

from engine.geometry import GridGeometry
from engine.reference.ellipsoid import GRS80
from gravdb import Grid, Model, Points

G, BLOCK = 6.6743e-11, 5
A, E2 = boule.GRS80.semimajor_axis, boule.GRS80.first_eccentricity**2


def on_ellipsoid(lat, lon):
    """Earth-centred positions, and the unit normals, each with a last axis of three."""
    phi, lam = np.radians(lat), np.radians(lon)
    up = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    return up * [1, 1, 1 - E2] * (A / np.sqrt(1 - E2 * np.sin(phi) ** 2))[..., None], up


def normal_gravity(lat, height):
    """In m/s². boule's closed form does not go below the ellipsoid, so the gradient does."""
    above = boule.GRS80.normal_gravity((0 * lat, lat, np.maximum(height, 0)), si_units=True)
    return above - 3.086e-6 * np.minimum(height, 0)


@numba.njit(inline="always")
def _rod(place, up, foot, axis, bottom, top):
    """The potential and the downward pull of a rod of unit mass per metre, for G = 1."""
    x, y, z = place[0] - foot[0], place[1] - foot[1], place[2] - foot[2]
    along = x * axis[0] + y * axis[1] + z * axis[2]
    off2 = x * x + y * y + z * z - along * along
    low, high = bottom - along, top - along
    to_low, to_high = np.sqrt(off2 + low * low), np.sqrt(off2 + high * high)
    cos = up[0] * axis[0] + up[1] * axis[1] + up[2] * axis[2]
    outward = x * up[0] + y * up[1] + z * up[2] - along * cos
    pull = (1 / to_high - 1 / to_low) * cos + outward * (high / to_high - low / to_low) / off2
    return np.log((high + to_high) / (low + to_low)), pull


@numba.njit(parallel=True)
def _sum(places, ups, where, cells, layer, sides, blocks, condensed, reach):
    out = np.zeros((2, len(places)))
    for p in numba.prange(len(places)):
        row, column, height = where[p]
        for bi in range(condensed.shape[0]):
            for bj in range(condensed.shape[1]):
                mass, bottom, top, spread = condensed[bi, bj]
                if mass == 0:
                    continue
                if max(abs(bi - row / BLOCK), abs(bj - column / BLOCK)) > reach:
                    for sign in (-1, 1):
                        foot, axis = blocks[bi, bj]
                        v, g = _rod(places[p], ups[p], foot, axis, bottom, top + sign * spread)
                        out[0, p] += G * mass * v / 2
                        out[1, p] += G * mass * g / 2
                    continue
                for i in range(bi * BLOCK, bi * BLOCK + BLOCK):
                    for j in range(bj * BLOCK, bj * BLOCK + BLOCK):
                        bottom, top, density = layer[i, j]
                        dx, dy = sides[i]
                        if density == 0 or top == bottom:
                            continue
                        if max(abs(i - row), abs(j - column)) > 12:
                            foot, axis = cells[i, j]
                            v, g = _rod(places[p], ups[p], foot, axis, bottom, top)
                            out[0, p] += G * density * dx * dy * v
                            out[1, p] += G * density * dx * dy * g
                            continue
                        x, y = (j - column) * dx, (i - row) * dy
                        w, e, s, n = x - dx / 2, x + dx / 2, y - dy / 2, y + dy / 2
                        out[0, p] += gravity_pot(0.0, 0.0, height, w, e, s, n, bottom, top, density)
                        out[1, p] -= gravity_u(0.0, 0.0, height, w, e, s, n, bottom, top, density)
    return out


class World:
    """`layers` are (bottom, top, density contrast) on `cells`, and `buried` point masses are rows
    of latitude, longitude, depth and GM."""

    def __init__(self, cells, layers, buried=(), reach=14):
        self.cells, self.buried, self.reach = cells, np.reshape(buried, (-1, 4)), reach
        self.layers = [
            np.stack([np.broadcast_to(x, cells.shape) for x in layer], axis=-1).astype(float)
            for layer in layers
        ]
        w = np.sqrt(1 - E2 * np.sin(np.radians(cells.lat)) ** 2)
        east = A / w * np.cos(np.radians(cells.lat)) * np.radians(cells.lon_step)
        self.sides = np.column_stack([east, A * (1 - E2) / w**3 * np.radians(cells.lat_step)])
        self.area = self.sides.prod(axis=1)[:, None]
        self.block_lat, self.block_lon = (self._by_block(x) / BLOCK**2 for x in cells.mesh())

    def field(self, lat, lon, height):
        """The disturbing potential and the gravity disturbance, in SI units."""
        foot, up = on_ellipsoid(lat, lon)
        places, cells = foot + up * height[:, None], self.cells
        row, column = (lat - cells.south) / cells.lat_step, (lon - cells.west) / cells.lon_step
        where, total = np.column_stack([row, column, height]), np.zeros((2, len(lat)))
        fine = np.stack(on_ellipsoid(*cells.mesh()), axis=2)
        blocks = np.stack(on_ellipsoid(self.block_lat, self.block_lon), axis=2)
        for layer in self.layers:
            condensed = self._condensed(layer)
            total += _sum(places, up, where, fine, layer, self.sides, blocks, condensed, self.reach)
        for mass_lat, mass_lon, depth, gm in self.buried:
            foot, normal = on_ellipsoid(mass_lat, mass_lon)
            apart = places - (foot - depth * normal)
            distance = np.linalg.norm(apart, axis=1)
            total += gm / distance, gm * (apart * up).sum(axis=1) / distance**3
        # Normal gravity is continued below sea level, as if the normal Earth's rock were not there.
        depth = np.maximum(-height, 0)
        return total - 2 * np.pi * G * 2670 * np.array([depth**2, 2 * depth])

    def stations(self, lat, lon, height):
        """Points with both kinds of gravity value, in mGal."""
        potential, disturbance = self.field(lat, lon, height)
        anomaly = disturbance - 2 * potential / np.linalg.norm(on_ellipsoid(lat, lon)[0], axis=1)
        values = {"free_air_mgal": 1e5 * anomaly, "gravity_disturbance_mgal": 1e5 * disturbance}
        rows = pd.DataFrame({"lat": lat, "lon": lon, "height_m": height, **values})
        return rows.assign(zeta=potential / normal_gravity(lat, height))

    def marks(self, lat, lon, height):
        """Points with the three true surfaces: `zeta`, `rigorous` and `helmert`."""
        rows = self.stations(lat, lon, height)
        rigorous = self.field(lat, lon, 0 * height)[0] / normal_gravity(lat, 0 * height)
        number = height * normal_gravity(lat, height / 2)
        gravity = normal_gravity(lat, height) + 1e-5 * rows["free_air_mgal"]
        helmert = rows["zeta"] + height - number / (gravity + 0.0424e-5 * height)
        return rows[["lat", "lon", "height_m", "zeta"]].assign(rigorous=rigorous, helmert=helmert)

    def model(self, degree):
        """The world's coefficients, on top of the normal field's.

        Sea level is lifted by the geoid height at the centre, as real masses would lie.
        """
        centre = [np.array([x.mean()]) for x in (self.cells.lat, self.cells.lon)]
        geoid = self.field(*centre, np.zeros(1))[0, 0] / 9.8
        n = np.arange(degree + 1)
        norm = (-1.0) ** n * np.sqrt(4 * np.pi * np.where(n == 0, 1, 2))

        def harmonics(positions):
            colatitude = np.arccos(positions[..., 2] / np.linalg.norm(positions, axis=-1))
            table = sph_legendre_p_all(degree, degree, colatitude)[0][:, : degree + 1]
            return table * norm[:, None]

        feet = on_ellipsoid(self.cells.lat, 0 * self.cells.lat)[0]
        radius = np.linalg.norm(feet, axis=1)[:, None] + geoid
        loads = np.zeros((degree + 1, *self.cells.shape))
        for layer in self.layers:
            low, high = (radius + layer[..., 0]) / A, (radius + layer[..., 1]) / A
            lower, upper = (G * layer[..., 2] * self.area * A * x for x in (low, high))
            for k in n:
                loads[k] += (upper - lower) / (k + 1)
                lower, upper = lower * low, upper * high
        waves = np.exp(1j * np.outer(np.radians(self.cells.lon), n))
        both = np.einsum("nmr,nrm->nm", harmonics(feet), loads @ waves)
        foot, normal = on_ellipsoid(self.buried[:, 0], self.buried[:, 1])
        inside = foot + (geoid - self.buried[:, 2:3]) * normal
        weights = self.buried[:, 3] * (np.linalg.norm(inside, axis=1) / A) ** n[:, None]
        turns = np.exp(1j * np.outer(n, np.radians(self.buried[:, 1])))
        both += np.einsum("nmk,nk,mk->nm", harmonics(inside), weights, turns)
        both /= GRS80.gm * (2 * n[:, None] + 1)
        both[:, 0] += GRS80.zonals(GRS80.gm, A, degree)
        errors = 1e-13 * np.tri(degree + 1)
        arrays = {"c": both.real, "s": both.imag, "sigma_c": errors, "sigma_s": errors}
        frame = {"quantity": "geopotential", "gm": GRS80.gm, "radius": A, "tide_system": "zero"}
        return Model(arrays, frame)

    def _by_block(self, values):
        return values.reshape(self.cells.rows // BLOCK, BLOCK, -1, BLOCK).sum(axis=(1, 3))

    def _condensed(self, layer):
        """For each block: its mass per metre, its bottom and top, and the spread of its top."""
        bottom, top, density = np.moveaxis(layer, -1, 0)
        weight = density * self.area * (top != bottom)
        mass = self._by_block(weight)
        safe = np.where(mass == 0, 1, mass)
        low, high = (self._by_block(weight * x) / safe for x in (bottom, top))
        squares = self._by_block(weight * (top**2 - bottom**2)) / safe - (high**2 - low**2)
        return np.stack([mass, low, high, np.sqrt(np.maximum(squares, 0))], axis=-1)


def rugged(shape, seed, relief):
    """Ridges and valleys at every scale, with a standard deviation of `relief`."""
    random = np.random.default_rng(seed)
    k = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    spectrum = np.fft.rfft2(random.normal(size=shape)) * (k**2 + 60.0**-2) ** -1.05
    field = np.abs(np.fft.irfft2(spectrum, shape))
    return relief * (field - field.mean()) / field.std()


def fading(shape):
    """One in the middle of a grid, falling smoothly to zero at its edges."""
    north, east = (
        np.sin(np.pi / 2 * np.clip(4 * np.minimum(t, 1 - t), 0, 1)) ** 2
        for t in (np.linspace(0, 1, size) for size in shape)
    )
    return np.outer(north, east)


def padded(cells, values, count, fill=0.0):
    """A grid with `count` more cells of plain round it, as a geometry and values."""
    shape = cells.rows + 2 * count, cells.columns + 2 * count
    return cells.subgrid(-count, -count, *shape), np.pad(values, count, constant_values=fill)


def put_grid(db, name, cells: GridGeometry, values, quantity="elevation", layer="height_m"):
    db.put(name, Grid(cells, {layer: values}, {"quantity": quantity}))


def put_places(db, name, rows):
    places = rows[["lat", "lon", "height_m"]].reset_index(drop=True)
    db.put(name, Points(places, {"quantity": "points", "height_type": "normal"}))
