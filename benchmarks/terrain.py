"""Terrain effects beside harmonica's sum over every prism, on the same threads.

python -m benchmarks.terrain [SRTM.hgt] [--quick]

Without a file, the terrain is synthetic.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

from engine.filtering.smoothing import gaussian
from engine.geometry import GridGeometry
from engine.terrain.forward import Layer, layer_effect
from engine.units import MGAL
from tests.engine.terrain.prisms import every_prism, mountains

STEP = 1 / 1200


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def on_cells(grid, heights, count, middle):
    """Stations on the tops of random cells, within `middle` cells of the grid's centre."""
    random = np.random.default_rng(0)
    row, column = (size // 2 + random.integers(-middle, middle, count) for size in grid.shape)
    return grid.lat[row], grid.lon[column], heights[row, column]


def against_harmonica(grid, heights, count, checked):
    stations = on_cells(grid, heights, count, 140)
    few = [x[:checked] for x in stations]
    for name, bottom in (("topography", 0.0), ("RTM", gaussian(grid, heights, 4000))):
        layer = Layer(grid, bottom, heights, 2670.0)
        layer_effect(layer, *few, 1e3)
        every_prism(layer, *few, 1e3)
        ours, values = timed(lambda x=layer: layer_effect(x, *stations, 30e3))
        seconds = []
        exact = every_prism(layer, *few, 30e3, ("potential", "g_z"), seconds)
        other = sum(seconds[1::2]) / checked
        zeta, gravity = (values[:2, :checked] - exact) / [[9.81e-3], [MGAL]]
        print(
            f"{name}, 30 km: {count / ours:,.0f} stations/s, harmonica {1 / other:.1f} (gravity "
            f"alone), {other * count / ours:.0f}× faster\n"
            f"  errors: {np.sqrt(np.mean(gravity**2)):.4f}"
            f" mGal RMS, {abs(gravity).max():.4f} at worst; ζ {abs(zeta).max():.2f} mm at worst"
        )


def by_radius(heights, count):
    """On the tile mirrored outward, to hold a circle of 200 km."""
    wide = np.pad(heights, ((1750, 1750), (2650, 2650)), mode="reflect")
    grid = GridGeometry(42.5, -74, STEP, STEP, *wide.shape)
    layer, stations = Layer(grid, 0.0, wide, 2670.0), on_cells(grid, wide, count, 140)
    setup = timed(lambda: layer_effect(layer, *[x[:1] for x in stations], 1e3))[0]
    near, far = (timed(lambda r=r: layer_effect(layer, *stations, r))[0] for r in (30e3, 200e3))
    print(
        f"{count:,} stations on {wide.size:,} cells: {near:.1f} s to 30 km and {far:.1f} s to "
        f"200 km, of which the pyramid takes {setup:.1f} s"
    )


def on_a_grid(heights):
    """The terrain correction at every node of a DEM with cells of a kilometre."""
    grid = GridGeometry(58, 8, 0.01, 0.02, 600, 600)
    heights = heights[:1200:2, :1200:2].copy()
    layer, stations = (
        Layer(grid, 0.0, heights, 2670.0),
        [x.ravel() for x in (*grid.mesh(), heights)],
    )
    for radius in (20e3, 167e3):
        (slow, first), (fast, second) = (
            timed(partial(layer_effect, layer, *stations, radius, base=stations[2], on_grid=fft))
            for fft in (False, True)
        )
        print(
            f"{grid.size:,} nodes to {radius / 1000:.0f} km: {slow:.1f} s by descent, {fast:.1f} s "
            f"with FFT, {np.std(first[1] - second[1]) / MGAL:.4f} mGal apart"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tile", nargs="?", type=Path, help='a 3" SRTM tile without voids')
    parser.add_argument("--quick", action="store_true", help="fewer stations, and 30 km only")
    options = parser.parse_args()
    grid = GridGeometry(44, -72, STEP, STEP, 1201, 1201)
    heights = mountains(1201)
    if options.tile:
        heights = np.fromfile(options.tile, ">i2").reshape(grid.shape)[::-1].astype(float)
    against_harmonica(grid, heights, *((2000, 2) if options.quick else (20_000, 24)))
    if not options.quick:
        by_radius(heights, 100_000)
        on_a_grid(heights)


if __name__ == "__main__":
    main()
