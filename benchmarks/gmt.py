"""GMT's gridding programs, as references for tests and benchmarks."""

import subprocess

import numpy as np
import xarray as xr


def grid(folder, program, lat, lon, values, nodes, *options):
    """The grid that `program` makes of the points, on the nodes of a `GridGeometry`."""
    np.column_stack([lon, lat, values]).tofile(folder / "points.bin")
    lattice = f"-R{nodes.region}", f"-I{nodes.lon_step}/{nodes.lat_step}"
    command = "gmt", program, "points.bin", "-bi3d", "-Ggrid.nc", *lattice, *options
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    with xr.open_dataarray(folder / "grid.nc") as result:
        return result.to_numpy().astype(float)
