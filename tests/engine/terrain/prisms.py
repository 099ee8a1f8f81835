"""Synthetic terrain, and harmonica's sum over every prism to compare with."""

import time

import numpy as np
from pyproj import Geod

from engine.units import MEAN_RADIUS

_TO_SI = {"potential": 1.0, "g_z": 1e-5, "g_n": 1e-5, "g_e": 1e-5}


def mountains(size, relief=300.0):
    """Fractal heights with a standard deviation of `relief`, from sea level upward."""
    k = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size))
    noise = np.fft.rfft2(np.random.default_rng(0).normal(size=(size, size)))
    heights = np.fft.irfft2(noise / (k + 0.005) ** 2, (size, size))
    return (heights - heights.min()) * relief / heights.std()


def clocks():
    """Seconds on the wall, and of this process on all processors."""
    return np.array([time.perf_counter(), time.process_time()])


def every_prism(layer, lat, lon, height, radius, fields=tuple(_TO_SI), seconds=None, copies=1):
    """SI values by [field, station], in each station's azimuthal equidistant plane.

    harmonica gives each station one thread, so it is timed on several `copies` of a station.
    """
    import harmonica

    grid, geod, out = layer.geometry, Geod(ellps="GRS80"), []
    node_lat, node_lon = (x.ravel() for x in grid.mesh())
    dx = geod.inv(node_lon, node_lat, node_lon + grid.lon_step, node_lat)[2]
    dy = geod.inv(node_lon, node_lat - grid.lat_step / 2, node_lon, node_lat + grid.lat_step / 2)[2]
    columns = [
        np.broadcast_to(x, grid.shape).ravel() for x in (layer.bottom, layer.top, layer.density)
    ]
    for phi, lam, z in zip(lat, lon, height, strict=True):
        lam = float(grid.region.unwrap(lam))
        angle = 1.05 * np.degrees(radius / MEAN_RADIUS)
        box = np.hypot(node_lat - phi, (node_lon - lam) * np.cos(np.radians(phi))) < angle
        here = np.full(box.sum(), lam), np.full(box.sum(), phi)
        azimuth, _, s = geod.inv(*here, node_lon[box], node_lat[box])
        x, y = s * np.sin(np.radians(azimuth)), s * np.cos(np.radians(azimuth))
        bottom, top, density = (values[box] for values in columns)
        low, high = np.sort([bottom, top], axis=0) - s**2 / (2 * MEAN_RADIUS)
        half_x, half_y = dx[box] / 2, dy[box] / 2
        prisms = np.column_stack([x - half_x, x + half_x, y - half_y, y + half_y, low, high])
        prisms, density = prisms[s <= radius], (density * np.sign(top - bottom))[s <= radius]
        for field in fields:
            start = clocks()
            places = np.outer([0, 0, z], np.ones(copies))
            value = harmonica.prism_gravity(places, prisms, density, field, disable_checks=True)[0]
            out.append(float(value) * _TO_SI[field])
            if seconds is not None:
                seconds.append((clocks() - start) / copies)
    return np.reshape(out, (-1, len(fields))).T
