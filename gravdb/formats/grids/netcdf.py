"""Grids in netCDF, read by the CF conventions."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.runtime import require_memory
from gravdb.errors import InputError
from gravdb.formats.grids.coordinates import axis_of, crs_of_mapping, in_unit_of_crs
from gravdb.formats.grids.lattice import Raster, from_axes
from gravdb.formats.grids.names import completed_from_name
from gravdb.formats.source import SourceFile
from gravdb.frames import UNKNOWN


def read_netcdf(file: SourceFile, layer: str | None, crs: str | None) -> Raster:
    import netCDF4

    try:
        dataset = netCDF4.Dataset("grid", memory=file.content)
    except OSError as error:
        raise InputError(f"{file.name} cannot be read as netCDF: {error.strerror}") from None
    with dataset:
        data, axes = _variable(file.name, dataset, layer)
        own = dict(data.__dict__)
        stated_crs = _crs(file.name, dataset, own)
        roles = [axis_of(axis, dataset[axis].__dict__) for axis in axes]
        if set(roles) != {"y", "x"}:
            raise InputError(
                f"The axes {axes} of {file.name} are not latitude and longitude, nor y and x."
            )
        require_memory(16 * data.size, file.name)
        band = np.ma.asarray(np.ma.squeeze(data[:]))
        values = np.ma.filled(band.astype(np.promote_types(band.dtype, "f4"), copy=False), np.nan)
        if roles[0] == "x":
            values, axes = values.T, axes[::-1]
        y, x = (
            in_unit_of_crs(
                f"The axis '{axis}' of {file.name}",
                np.asarray(dataset[axis][:], dtype=float),
                getattr(dataset[axis], "units", None),
                crs or stated_crs,
            )
            for axis in axes
        )
        attributes = dataset.__dict__ | own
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
    )
    return completed_from_name(raster, labels[0], str(labels[1] or ""))


def _variable(name: str, dataset: Any, layer: str | None) -> tuple[Any, list[str]]:
    """The variable to read, and its two axes."""
    axes_of = {
        key: [axis for axis in data.dimensions if len(dataset.dimensions[axis]) > 1]
        for key, data in dataset.variables.items()
    }
    grids = [
        key
        for key, axes in axes_of.items()
        if len(axes) == 2 and all(axis in axes_of for axis in axes)
    ]
    # A projected grid may carry the latitude and longitude of each node as well.
    grids = [key for key in grids if axis_of(key, dataset[key].__dict__) is None]
    only_grid = grids[0] if len(grids) == 1 else None
    layer = layer or getattr(dataset, "main_layer", only_grid)
    if layer is None or layer not in grids:
        raise InputError(f"Choose one of the grids {grids} in {name} with --layer.")
    return dataset[layer], axes_of[layer]


def _crs(name: str, dataset: Any, own: dict[str, Any]) -> str | None:
    """The CRS of a variable's grid mapping, or else of an attribute."""
    mappings = [str(own.get("grid_mapping", "")).partition(":")[0], "crs", "spatial_ref"]
    for mapping in mappings:
        if mapping in dataset.variables and (
            crs := crs_of_mapping(name, dataset[mapping].__dict__)
        ):
            return crs
    attributes = dataset.__dict__ | own
    keys = "crs", "crs_wkt", "spatial_ref", "esri_pe_string"
    stated = (str(attributes.get(key, "")) for key in keys)
    return next((each for each in stated if each not in ("", UNKNOWN)), None)
