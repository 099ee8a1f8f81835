"""Grids in netCDF, read by the CF conventions."""

import math
import mmap
import re
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.runtime import require_memory
from gravdb.bands import LazyArray, flipped, require_band, row_bands
from gravdb.errors import InputError
from gravdb.formats.grids.coordinates import PROJ_KEYS, axis_of, crs_of_mapping, in_unit_of_crs
from gravdb.formats.grids.lattice import Raster, from_axes
from gravdb.formats.grids.names import completed_from_name
from gravdb.formats.grids.unpacking import NODES_PER_BYTE, Workshop
from gravdb.formats.source import SourceFile
from gravdb.frames import UNKNOWN

_SEARCHED_AT_ONCE = 2**26
_MOST_CACHED = 2**29
"""The bytes of chunks that the library may keep. It needs one row of them."""


@dataclass(frozen=True)
class _File:
    """A netCDF file, which the library gets as mapped memory.

    Given a path, it would read zeros past the end of a classic file that is cut short.
    """

    name: str
    path: Path
    shop: Workshop

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, UnicodeDecodeError) as error:
            # The library reads lazily, and calls reading past the end an operation not permitted.
            cause = str(getattr(error, "strerror", error))
            cause = cause.replace("Operation not permitted", "it is damaged or cut short")
            raise InputError(f"{self.name} cannot be read as netCDF: {cause}") from None

    def mapped(self) -> mmap.mmap:
        with self.reading(), self.path.open("rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    @contextmanager
    def open(self) -> Iterator[tuple[Any, mmap.mmap]]:
        import netCDF4

        memory = self.mapped()
        with self.reading(), netCDF4.Dataset("grid", memory=memory) as dataset:
            yield dataset, memory

    def values(
        self, data: Any, shape: tuple[int, int], index: Callable[[int, int], tuple[slice, ...]]
    ) -> LazyArray:
        """A variable as a grid, whose rows from `start` to `stop` lie at `index(start, stop)`."""
        require_band(shape, self.name, NODES_PER_BYTE * self.path.stat().st_size)
        key, kind = data.name, _unmasked(data[(slice(0, 1),) * data.ndim]).dtype
        along = [axis for axis, part in enumerate(index(0, 1)) if part != slice(None)]
        is_transposed = any(size > 1 for size in data.shape[: along[0]])
        chunks, cache = data.chunking(), 0
        if isinstance(chunks, list):
            require_memory(16 * math.prod(chunks), f"A chunk of {self.name}")
            counts = [-(-size // chunk) for size, chunk in zip(data.shape, chunks, strict=True)]
            in_a_row = math.prod(counts) // counts[along[0]]
            cache = min((in_a_row + 1) * math.prod(chunks) * data.dtype.itemsize, _MOST_CACHED)

        def read(opened: tuple[Any, mmap.mmap], start: int, stop: int) -> np.ndarray:
            dataset, memory = opened
            with self.reading():
                if cache and dataset[key].get_var_chunk_cache()[0] != cache:
                    dataset[key].set_var_chunk_cache(cache, 100_003)
                values = _unmasked(dataset[key][index(start, stop)])
            _release(memory)
            band = (values.T if is_transposed else values).reshape(stop - start, shape[1])
            return band.astype(kind, copy=False)

        return self.shop.lazy(shape, kind, self.open, read)


def read_netcdf(source: SourceFile, layer: str | None, crs: str | None, shop: Workshop) -> Raster:
    """`source` is one that `shop` has unpacked."""
    assert source.path is not None
    if not source.size:
        raise InputError(f"{source.name} is empty.")
    file = _File(source.name, source.path, shop)
    if source.start(4) == b"\x89HDF" and _has_broken_heap(file.mapped()):
        raise InputError(f"{file.name} cannot be read as netCDF: it is damaged.")
    with file.open() as (dataset, _):
        if {"x_range", "y_range", "dimension", "z"} <= dataset.variables.keys():
            return _old_gmt_grid(file, dataset)
        return _cf_grid(file, dataset, layer, crs)


def _release(memory: mmap.mmap) -> None:
    """Give back the pages that were read, which would otherwise count as this process's."""
    if sys.platform != "win32":
        memory.madvise(mmap.MADV_DONTNEED)


def _heaps(content: mmap.mmap) -> Iterator[re.Match[bytes]]:
    header = re.compile(rb"GCOL\x01\0\0\0(.{4})\0\0\0\0", re.S)
    for start in range(0, len(content), _SEARCHED_AT_ONCE):
        yield from header.finditer(content, start, start + _SEARCHED_AT_ONCE + 15)
        _release(content)


def _has_broken_heap(content: mmap.mmap) -> bool:
    """Whether the objects of a global heap do not add up, on which HDF5 may loop for ever.

    A heap and each of its objects have a header of 16 bytes that ends with a size. Object 0 is
    the free space, and its size includes its header.
    """
    for heap in _heaps(content):
        place = heap.end()
        end = min(heap.start() + int.from_bytes(heap[1], "little"), len(content))
        while place + 16 <= end:
            number, size = struct.unpack_from("<H6xQ", content, place)
            step = 16 + (size + 7) // 8 * 8 if number else size
            if not 0 < step <= end - place:
                return True
            place += step
    return False


def _cf_grid(file: _File, dataset: Any, layer: str | None, crs: str | None) -> Raster:
    data, axes = _variable(file.name, dataset, layer)
    own = _attributes(data)
    stated_crs = _crs(file.name, dataset, own)
    roles = [axis_of(axis, dataset[axis].__dict__) for axis in axes]
    if set(roles) != {"y", "x"}:
        raise InputError(
            f"The axes {axes} of {file.name} are not latitude and longitude, nor y and x."
        )
    dimensions = [axis for axis, size in enumerate(data.shape) if size > 1]
    if roles[0] == "x":
        dimensions, axes = dimensions[::-1], axes[::-1]

    def index(start: int, stop: int) -> tuple[slice, ...]:
        rows = slice(start, stop)
        return tuple(rows if axis == dimensions[0] else slice(None) for axis in range(ndim))

    ndim, shape = data.ndim, (data.shape[dimensions[0]], data.shape[dimensions[1]])
    values = file.values(data, shape, index)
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


def _old_gmt_grid(file: _File, dataset: Any) -> Raster:
    """The layout of GMT 3: the bounds, and all rows from the north as one vector."""
    name = file.name
    (columns, rows), data = map(int, dataset["dimension"][:]), dataset["z"]
    if data.size != rows * columns:
        raise InputError(f"{name} has {data.size:,} values, not {rows} × {columns}.")
    from_north = file.values(
        data, (rows, columns), lambda start, stop: (slice(start * columns, stop * columns),)
    )
    axes = []
    for key, count in (("y_range", rows), ("x_range", columns)):
        low, high = map(float, dataset[key][:])
        margin = (high - low) / count / 2 if getattr(data, "node_offset", 0) else 0.0
        axes.append(np.linspace(low + margin, high - margin, count))
    label = str(getattr(dataset.variables.get("z_range"), "units", ""))
    raster = replace(
        from_axes(name, axes[0], axes[1], flipped(from_north)),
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
    if coordinate.ndim == 2 and coordinate.size:
        first = np.asarray(coordinate[:1], dtype=float)
        by_row, by_column, column = True, True, []
        for rows in row_bands(len(coordinate)):
            mesh = np.asarray(coordinate[rows], dtype=float)
            by_row &= bool((mesh == mesh[:, :1]).all())
            by_column &= bool((mesh == first).all())
            if not (by_row or by_column):
                return None, np.empty(0)
            column.append(mesh[:, 0].copy())
        if by_row:
            return coordinate.dimensions[0], np.concatenate(column)
        return coordinate.dimensions[1], first[0]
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
