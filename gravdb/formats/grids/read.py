"""Recognising a grid file's format, and reading the binary ones."""

import struct
from typing import Any

import numpy as np

from engine.geometry import Region
from engine.runtime import require_memory, warn
from gravdb.errors import InputError
from gravdb.formats.grids import text
from gravdb.formats.grids.lattice import Raster, axis_indices, from_bounds
from gravdb.formats.source import SourceFile

_MAGIC_BYTES = {
    (b"CDF", b"\x89HDF"): "netcdf",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "geotiff",
    (b"DSBB", b"DSRB"): "surfer",
}
_FIRST_WORDS = {"ncols": "esri", "nrows": "esri", "dsaa": "surfer"}
_SUFFIXES = {".gtx": "gtx", ".hgt": "hgt", ".byn": "byn", ".bin": "ngs", ".gri": "gravsoft"}
_DRIVERS = {"geotiff": "GTiff", "gtx": "GTX", "hgt": "SRTMHGT", "esri": "AAIGrid", "byn": "BYN"}
_SURFER_DRIVERS = {b"DSBB": "GSBG", b"DSRB": "GS7BG"}


def read_grid(
    file: SourceFile, format: str | None, axes: str | None, variable: str | None, crs: str | None
) -> Raster:
    format = format or _detect(file, axes)
    if format == "xyz":
        return text.read_xyz(file, axes, variable)
    if format == "netcdf":
        return _netcdf(file, variable)
    readers = {
        "gravsoft": text.read_gravsoft,
        "isg": text.read_isg,
        "gdf": text.read_gdf,
        "ngs": _ngs,
    }
    if format in readers:
        return readers[format](file)
    return _through_gdal(file, format, crs)


def _detect(file: SourceFile, axes: str | None) -> str:
    for marks, format in _MAGIC_BYTES.items():
        if file.content.startswith(marks):
            return format
    start = file.first_text(40_000)
    word = "".join(start.lower().split()[:1])
    if named := _FIRST_WORDS.get(word) or _SUFFIXES.get(file.suffix):
        return named
    if "end_of_head" in start:
        return "isg" if "nrows" in start else "gdf"
    lines = [line for line in start.splitlines() if line.strip()]
    if axes or not lines or len(lines[0].split()) <= 3:
        return "xyz"
    return "gravsoft" if text.gravsoft_shape("\n".join(lines)) else "xyz"


def _ngs(file: SourceFile) -> Raster:
    data = file.content
    byte_orders = ["<", ">"] if len(data) > 44 else []
    for order in byte_orders:
        south, west, lat_step, lon_step, rows, columns, kind = struct.unpack(
            f"{order}4d3i", data[:44]
        )
        if kind == 1 and len(data) == 44 + 4 * rows * columns:
            values = np.frombuffer(data, f"{order}f4", offset=44).reshape(rows, columns)
            east, north = west + lon_step * (columns - 1), south + lat_step * (rows - 1)
            return from_bounds(
                file.name, Region(west, east, south, north), values[::-1].astype("f4")
            )
    raise InputError(f"{file.name} is not a whole NGS .bin grid.")


def _through_gdal(file: SourceFile, format: str, crs: str | None) -> Raster:
    """Only the one driver may open the file, so that it cannot point GDAL at others."""
    from rasterio import Env
    from rasterio.crs import CRS
    from rasterio.errors import CRSError, RasterioError
    from rasterio.io import MemoryFile

    driver = _DRIVERS.get(format) or _SURFER_DRIVERS.get(file.content[:4], "GSAG")
    name = f"{file.name.split('.')[0]}.{format}"
    content = text.checked_numbers(file) if driver in ("AAIGrid", "GSAG") else file.content
    try:
        with (
            Env(AAIGRID_DATATYPE="Float64"),
            MemoryFile(content, filename=name) as memory,
            memory.open(driver=driver) as grid,
        ):
            require_memory(16 * grid.width * grid.height, file.name)
            transform = grid.transform
            if transform.b or transform.d or transform.is_identity:
                raise InputError(f"{file.name} is rotated, or says nothing of where it lies.")
            band = grid.read(1, masked=True)
            values = band.astype(np.promote_types(band.dtype, "f4")).filled(np.nan)
            if (grid.scales[0], grid.offsets[0]) != (1, 0):
                values = values.astype(float) * grid.scales[0] + grid.offsets[0]
            unit, tags = grid.units[0], grid.tags()
            system = CRS.from_user_input(crs) if crs else grid.crs
            if system and system.is_projected:
                values, transform = _to_degrees(values, transform, system)
                warn(f"{file.name} is projected, and was resampled bilinearly to degrees.")
    except (RasterioError, CRSError) as error:
        raise InputError(f"{file.name} cannot be read as {format}: {error}") from None
    lon = transform.c + transform.a * (np.arange(values.shape[1]) + 0.5)
    lat = transform.f + transform.e * (np.arange(values.shape[0]) + 0.5)
    return _from_axes(file.name, lat, lon, values).with_description(
        unit, tags.get("quantity"), tags
    )


def _to_degrees(values: np.ndarray, transform: Any, system: Any) -> tuple[np.ndarray, Any]:
    """A projected grid on a geographic lattice of the same datum, and that lattice's transform."""
    from pyproj import CRS
    from rasterio.warp import Resampling, reproject

    geographic = CRS.from_user_input(system).geodetic_crs
    source = {"src_transform": transform, "src_crs": system, "src_nodata": np.nan}
    target = {"dst_crs": geographic, "dst_nodata": np.nan, "resampling": Resampling.bilinear}
    bands, transform = reproject(values, **source, **target)
    return bands[0], transform


def _netcdf(file: SourceFile, variable: str | None) -> Raster:
    import netCDF4

    try:
        dataset = netCDF4.Dataset("grid", memory=file.content)
    except OSError as error:
        raise InputError(f"{file.name} cannot be read as netCDF: {error.strerror}") from None
    with dataset:
        grids = {
            name: [axis for axis in data.dimensions if len(dataset.dimensions[axis]) > 1]
            for name, data in dataset.variables.items()
        }
        names = [
            name
            for name, axes in grids.items()
            if len(axes) == 2 and all(axis in grids for axis in axes)
        ]
        attributes = dict(dataset.__dict__)
        only_grid = names[0] if len(names) == 1 else None
        variable = variable or attributes.get("main_layer", only_grid)
        if variable not in names:
            raise InputError(f"Choose one of the grids {names} in {file.name} with --layer.")
        data, axes = dataset[variable], grids[variable]
        north = [a for a in axes if a.lower() in ("lat", "latitude", "y")]
        units = [str(getattr(dataset[axis], "units", "degrees")) for axis in axes]
        if len(north) != 1 or not all("deg" in unit.lower() for unit in units):
            raise InputError(f"The axes {axes} of {file.name} are not latitude and longitude.")
        require_memory(16 * data.size, file.name)
        band = np.ma.asarray(np.ma.squeeze(data[:]))
        values = np.ma.filled(band.astype(np.promote_types(band.dtype, "f4")), np.nan)
        if axes[0] != north[0]:
            values, axes = values.T, axes[::-1]
        lat, lon = (np.asarray(dataset[axis][:], dtype=float) for axis in axes)
        unit = getattr(data, "units", None)
    raster = _from_axes(file.name, lat, np.unwrap(lon, period=360), values)
    return raster.with_description(unit, variable, attributes)


def _from_axes(name: str, lat: np.ndarray, lon: np.ndarray, values: np.ndarray) -> Raster:
    for axis, what in ((lat, "latitudes"), (lon, "longitudes")):
        if (np.abs(np.diff(axis_indices(name, axis, what))) != 1).any():
            raise InputError(f"The {what} of {name} are not evenly spaced, so it is not a grid.")
    if lat[0] < lat[-1]:
        values = values[::-1]
    if lon[0] > lon[-1]:
        values = values[:, ::-1]
    bounds = (round(float(x), 11) for x in (lon.min(), lon.max(), lat.min(), lat.max()))
    return from_bounds(name, Region(*bounds), values)
