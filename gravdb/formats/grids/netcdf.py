"""Grids in netCDF, read by the CF conventions."""

import re
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from engine.runtime import require_memory
from gravdb.errors import InputError
from gravdb.formats.grids.coordinates import PROJ_KEYS, axis_of, crs_of_mapping, in_unit_of_crs
from gravdb.formats.grids.lattice import Raster, from_axes
from gravdb.formats.grids.names import completed_from_name
from gravdb.formats.source import SourceFile
from gravdb.frames import UNKNOWN


def read_netcdf(file: SourceFile, layer: str | None, crs: str | None) -> Raster:
    import netCDF4

    if file.content.startswith(b"\x89HDF") and _has_broken_heap(file.content):
        raise InputError(f"{file.name} cannot be read as netCDF: it is damaged.")
    try:
        with netCDF4.Dataset("grid", memory=file.content) as dataset:
            if {"x_range", "y_range", "dimension", "z"} <= dataset.variables.keys():
                return _old_gmt_grid(file.name, dataset)
            return _cf_grid(file, dataset, layer, crs)
    except (OSError, RuntimeError, UnicodeDecodeError) as error:
        # The library reads lazily, and calls reading past the end an operation not permitted.
        cause = str(getattr(error, "strerror", error))
        cause = cause.replace("Operation not permitted", "it is damaged or cut short")
        raise InputError(f"{file.name} cannot be read as netCDF: {cause}") from None


def _has_broken_heap(content: bytes) -> bool:
    """Whether the objects of a global heap do not add up, on which HDF5 may loop for ever.

    A heap and each of its objects have a header of 16 bytes that ends with a size. Object 0 is
    the free space, and its size includes its header.
    """
    for heap in re.finditer(rb"GCOL\x01\0\0\0(.{4})\0\0\0\0", content, re.S):
        place = heap.end()
        end = min(heap.start() + int.from_bytes(heap[1], "little"), len(content))
        while place + 16 <= end:
            number, size = struct.unpack_from("<H6xQ", content, place)
            step = 16 + (size + 7) // 8 * 8 if number else size
            if not 0 < step <= end - place:
                return True
            place += step
    return False


def _cf_grid(file: SourceFile, dataset: Any, layer: str | None, crs: str | None) -> Raster:
    data, axes = _variable(file.name, dataset, layer)
    own = _attributes(data)
    stated_crs = _crs(file.name, dataset, own)
    roles = [axis_of(axis, dataset[axis].__dict__) for axis in axes]
    if set(roles) != {"y", "x"}:
        raise InputError(
            f"The axes {axes} of {file.name} are not latitude and longitude, nor y and x."
        )
    require_memory(16 * data.size, file.name)
    values = _unmasked(data[:])
    if roles[0] == "x":
        values, axes = values.T, axes[::-1]
    y, x = (
        in_unit_of_crs(
            f"The axis '{axis}' of {file.name}",
            _along(dataset[axis])[1],
            getattr(dataset[axis], "units", None),
            crs or stated_crs,
        )
        for axis in axes
    )
    attributes = _attributes(dataset) | own
    labels = data.name, own.get("long_name"), own.get("standard_name")
    if np.abs(x).max() <= 360 and np.abs(y).max() <= 90:
        x = np.unwrap(x, period=360)
    unit = own.get("units", own.get("unit"))
    raster = replace(
        from_axes(file.name, y, x, values),
        crs=stated_crs,
        unit=None if unit is None else str(unit),
        positive=own.get("positive"),
        label=", ".join(dict.fromkeys(str(each) for each in labels if each)),
        attributes=attributes,
        remarks=[str(each) for each in (attributes.get("title"), own.get("description")) if each],
    )
    return completed_from_name(raster, labels[0], str(labels[1] or ""))


def _attributes(item: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in item.__dict__.items()}


def _old_gmt_grid(name: str, dataset: Any) -> Raster:
    """The layout of GMT 3: the bounds, and all rows from the north as one vector."""
    (columns, rows), data = map(int, dataset["dimension"][:]), dataset["z"]
    if data.size != rows * columns:
        raise InputError(f"{name} has {data.size:,} values, not {rows} × {columns}.")
    require_memory(16 * data.size, name)
    axes = []
    for key, count in (("y_range", rows), ("x_range", columns)):
        low, high = map(float, dataset[key][:])
        margin = (high - low) / count / 2 if getattr(data, "node_offset", 0) else 0.0
        axes.append(np.linspace(low + margin, high - margin, count))
    values = _unmasked(data[:]).reshape(rows, columns)[::-1]
    label = str(getattr(dataset.variables.get("z_range"), "units", ""))
    raster = replace(
        from_axes(name, axes[0], axes[1], values),
        label=label,
        remarks=[str(getattr(dataset, "title", ""))],
    )
    return completed_from_name(raster, "", label)


def _unmasked(values: np.ndarray) -> np.ndarray:
    band = np.ma.asarray(np.ma.squeeze(values))
    return np.ma.filled(band.astype(np.promote_types(band.dtype, "f4"), copy=False), np.nan)


def _variable(name: str, dataset: Any, layer: str | None) -> tuple[Any, list[str]]:
    """The variable to read, and its two axes."""
    axes_of = {
        key: [axis for axis in data.dimensions if len(dataset.dimensions[axis]) > 1]
        for key, data in dataset.variables.items()
    }
    # A coordinate need not be named as its dimension is.
    coordinates = {
        dimension: key
        for key, data in dataset.variables.items()
        if axis_of(key, data.__dict__) and (dimension := _along(data)[0])
    }
    for key in dataset.dimensions.keys() & axes_of.keys():
        if key not in coordinates or axis_of(key, dataset[key].__dict__):
            coordinates[key] = key
    grids = [
        key
        for key, axes in axes_of.items()
        if len(axes) == 2 and all(axis in coordinates for axis in axes)
    ]
    # A projected grid may carry the latitude and longitude of each node as well.
    grids = [key for key in grids if axis_of(key, dataset[key].__dict__) is None]
    if not grids:
        raise InputError(
            f"{name} has no variable on just two axes that have coordinates. Save one time or "
            "level of it on latitude and longitude, or on y and x."
        )
    only_grid = grids[0] if len(grids) == 1 else None
    layer = layer or getattr(dataset, "main_layer", only_grid)
    if layer is None or layer not in grids:
        raise InputError(f"Choose one of the grids {grids} in {name} with --layer.")
    return dataset[layer], [coordinates[axis] for axis in axes_of[layer]]


def _along(coordinate: Any) -> tuple[str | None, np.ndarray]:
    """The one dimension along which a coordinate changes, if there is one, and its values."""
    if coordinate.ndim == 1:
        return coordinate.dimensions[0], np.asarray(coordinate[:], dtype=float)
    if coordinate.ndim == 2:
        mesh = np.asarray(coordinate[:], dtype=float)
        for dimension, lines in zip(coordinate.dimensions, (mesh.T, mesh), strict=True):
            if (lines == lines[:1]).all():
                return dimension, lines[0]
    return None, np.empty(0)


def _crs(name: str, dataset: Any, own: dict[str, Any]) -> str | None:
    """The CRS of a variable's grid mapping, or else of an attribute."""
    mappings = [str(own.get("grid_mapping", "")).partition(":")[0], "crs", "spatial_ref"]
    for mapping in mappings:
        if mapping in dataset.variables and (
            crs := crs_of_mapping(name, dataset[mapping].__dict__)
        ):
            return crs
    attributes = _attributes(dataset) | own
    keys = "crs", "crs_wkt", "spatial_ref", "esri_pe_string", *PROJ_KEYS
    stated = (str(attributes.get(key, "")) for key in keys)
    return next((each for each in stated if each not in ("", UNKNOWN)), None)
