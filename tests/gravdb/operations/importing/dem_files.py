"""One rough DEM with voids, in each of the forms that an import streams in its own way."""

import gzip
import zipfile

import numpy as np
import rasterio
import xarray as xr


def heights(rows, columns, seed=0):
    """Whole metres, with a void of -9999 in the interior."""
    values = np.random.default_rng(seed).integers(-50, 3000, (rows, columns))
    values[rows // 3 : rows // 2, 3:7] = -9999
    return values


def tiff(path, values, corner, cell, crs="EPSG:4326", dtype="int16", **more):
    """`values` has rows from the north, and `corner` is the outer north-western one."""
    place = rasterio.Affine(cell[0], 0, corner[0], 0, -cell[1], corner[1])
    size = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": dtype}
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=place, nodata=-9999, **size, **more
    ) as file:
        file.write(values.astype(dtype), 1)
    return path


def zipped(path, *members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in members:
            archive.write(member, f"tiles/{member.name}")
    return path


def gzipped(path):
    packed = path.with_name(f"{path.name}.gz")
    packed.write_bytes(gzip.compress(path.read_bytes(), 1))
    return packed


def deliveries(folder, n):
    """By name, the files and options of imports with about `n` rows in a file."""
    step, values = 1 / n, heights(n, n + 5)
    one = tiff(folder / "one.tif", values, (8, 46), (step, step), compress="deflate")
    # They overlap by three nodes, so the later one holds except in its void. One is missing.
    tiles = [
        tiff(
            folder / f"tile{i}{j}.tif",
            heights(n + 3, n + 3, 1 + i + 2 * j)[:, ::-1].T[::-1] if j else heights(n + 3, n + 3),
            (8 + j, 46 + i),
            (step, step),
        )
        for i, j in ((0, 0), (0, 1), (1, 1))
    ]
    wide = tiff(folder / "wide.tif", heights(n, n // 2, 5), (8, 47), (2 * step, step))
    utm = [
        tiff(
            folder / f"utm{i}.tif",
            heights(n, n, i) / np.where(heights(n, n, i) == -9999, 1, 7),
            (300_000 + 30 * n * i, 5_100_000 + 30 * i),
            (30, 30),
            "EPSG:32632",
            "float32",
        )
        for i in (0, 1)
    ]
    lat, lon = 46 - step * np.arange(n), 8 + step * np.arange(n + 5)
    known = np.where(values == -9999, np.nan, values)
    data = xr.DataArray(known, {"lat": lat, "lon": lon}, name="z")
    packing = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -32768, "zlib": True}
    data.to_netcdf(folder / "packed.nc", encoding={"z": packing | {"chunksizes": (7, 9)}})
    turned = data.astype("f4").T[::-1].expand_dims("time")
    turned.to_netcdf(folder / "turned.nc", format="NETCDF3_CLASSIC")
    drifting = {"lat": 46 - np.sinh(46 - lat), "lon": 8 + np.sinh(lon - 8)}
    (data / 7).astype("f4").assign_coords(drifting).to_netcdf(folder / "mercator.nc")
    anomaly = {"quantity": "free-air", "normal_gravity": "1930", "gravity_datum": "potsdam"}
    return {
        "one": ([one], {}),
        "feet": ([gzipped(one)], {"unit": "ft", "positive": "down", "missing": 7}),
        "tiles": (tiles, {}),
        "cells of two sizes": ([*tiles, wide], {}),
        "projected": (utm, {}),
        "packed": ([folder / "packed.nc"], {}),
        "turned": ([folder / "turned.nc"], {}),
        "mercator": ([folder / "mercator.nc"], {}),
        "old anomalies": ([folder / "mercator.nc"], anomaly),
    }
