"""A product's data, on its way into and out of the database."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry, Region
from engine.runtime import require_memory
from gravdb import bands
from gravdb.bands import LazyArray
from gravdb.errors import InputError, suggest
from gravdb.products import Grid, Model, Points, Product, Table
from gravdb.records import ArrayLayout, Geometry, Layout, TableLayout
from gravdb.store import rows as stored_rows
from gravdb.store import spilling
from gravdb.store.arrays import PackedArray, hash_of, lazy_array, read_array, take, write_array
from gravdb.store.blobs import Opener, sharing
from gravdb.store.connection import Connection, fetch, insert
from gravdb.store.dataframes import as_read_back, to_arrow, to_frame
from gravdb.store.hashing import column_hashes, hash_of_columns, hash_table, hash_value, plain
from gravdb.store.memory import reading_in_bulk
from gravdb.store.names import ProductInfo, find
from gravdb.store.spilling import Spill, SpilledRows
from gravdb.store.windows import WindowReader
from gravdb.threads import thread_map


@dataclass(frozen=True)
class Sealed:
    """A product in exactly the form that reading it back will give, with its hash.

    The rows of a large table may be `SpilledRows`, which `whole` and `view` read.
    """

    product: Product
    hash: str
    layout: Layout
    table: stored_rows.Rows | None = None
    """The rows as they are to be stored."""

    @property
    def packed(self) -> list[PackedArray]:
        """The layers that were too large to hold."""
        layers: list[object] = (
            [*self.product.layers.values()] if isinstance(self.product, Grid) else []
        )
        return [values for values in layers if isinstance(values, PackedArray)]


def seal(product: Product, spill: Spill | None = None) -> Sealed:
    """Convert a product to its stored form, and compute its content hash.

    With `spill`, the rows of a large table are put aside there.
    """
    meta = plain(product.meta)
    layout: Layout
    table = None
    if isinstance(product, Table):
        table = to_arrow(product.rows)
        layout = TableLayout(columns=table.column_names, rows=table.num_rows)
        hashes = column_hashes(table)
        content: object = hash_of_columns(table.num_rows, hashes)
        if spill and table.num_rows > spilling.MOST_ROWS_HELD:
            table = spill.add(table, hashes)
            product = type(product)(cast(pd.DataFrame, table), meta)
        else:
            product = type(product)(as_read_back(product.rows, table), meta)
    else:
        given = product.layers if isinstance(product, Grid) else product.arrays
        arrays = {
            name: values if isinstance(values, LazyArray) else np.asarray(values)
            for name, values in given.items()
        }
        layout = ArrayLayout(layers=[[name, *values.shape] for name, values in arrays.items()])
        held = all(isinstance(values, np.ndarray) for values in arrays.values())
        size = sum(8 * values.size for values in arrays.values()) if held else 0
        content = thread_map(hash_of, arrays.values(), size)  # Lazy layers share a connection.
        if isinstance(product, Grid):
            layout["geometry"] = _geometry_record(product.geometry)
            if any(values.shape != product.geometry.shape for values in arrays.values()):
                raise InputError("Each layer of a grid must have the shape of its geometry.")
            product = Grid(GridGeometry(**layout["geometry"]), arrays, meta)
        else:
            product = Model(arrays, meta)
    return Sealed(product, hash_value([product.kind, meta, layout, content]), layout, table)


def _geometry_record(geometry: GridGeometry) -> Geometry:
    """Angles become floats and counts integers, because 1 and 1.0 have different hashes."""
    return Geometry(
        south=float(geometry.south),
        west=float(geometry.west),
        lat_step=float(geometry.lat_step),
        lon_step=float(geometry.lon_step),
        rows=int(geometry.rows),
        columns=int(geometry.columns),
    )


def write(connection: Connection, revision: int, sealed: Sealed, name: str = "") -> None:
    """Store a product's data, unless the same content is there already.

    Rows and chunks that the newest version of `name` has too are not stored again.
    """
    product, hash = sealed.product, sealed.hash
    known = fetch(connection, "SELECT freed_in FROM products WHERE hash = ?", [hash])
    if known and known[0]["freed_in"] is None:
        return
    if known:
        connection.execute("UPDATE products SET freed_in = NULL WHERE hash = ?", [hash])
    else:
        row = {"hash": hash, "revision": revision, "kind": product.kind}
        insert(connection, "products", {**row, "meta": product.meta, "layout": sealed.layout})
    earlier = find(connection, name)
    like = earlier.hash if earlier and earlier.kind == product.kind else None
    if isinstance(product, Table):
        assert sealed.table is not None
        stored_rows.write(connection, hash, sealed.table, like)
    else:
        arrays = product.layers if isinstance(product, Grid) else product.arrays
        for layer, values in arrays.items():
            write_array(connection, hash, layer, values, like)


def read(
    connection: Connection,
    info: ProductInfo,
    region: Region | None = None,
    margin: int = 0,
    layers: Sequence[str] | None = None,
    most_nodes: int | None = None,
) -> Product:
    """A stored product. Of a grid, only the window and layers asked for are read.

    With `most_nodes`, its nodes are thinned to at most so many each way. Of rows with positions,
    those inside the region are given.
    """
    _require_data(info)
    if region is not None and info.kind != "grid" and not {"lat", "lon"} <= set(info.fields):
        raise InputError(f"{info.reference} has no positions, so it cannot be cut to a region.")
    if "rows" in info.layout:
        table = read_columns(connection, info)
        if region is not None:
            table = table[region.contains(table["lat"], table["lon"])].reset_index(drop=True)
        return Points(table, info.meta) if info.kind == "points" else Table(table, info.meta)
    if info.kind == "model":
        arrays = {
            name: read_array(connection, info.hash, name, np.arange(rows), np.arange(columns))
            for name, rows, columns in info.layout["layers"]
        }
        return Model(arrays, info.meta)
    part, rows, columns, names = _window(info, region, margin, layers, most_nodes)
    arrays = {name: read_array(connection, info.hash, name, rows, columns) for name in names}
    return Grid(part, arrays, info.meta)


def read_columns(
    connection: Connection, info: ProductInfo, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """The rows of stored points or of a table, with all columns or the named ones."""
    _require_data(info)
    with reading_in_bulk(
        connection, cast(TableLayout, info.layout)["rows"] > stored_rows.ROWS_PER_BATCH
    ):
        return to_frame(stored_rows.batches(connection, info.hash, names))


def read_window(
    reader: WindowReader,
    info: ProductInfo,
    region: Region | None,
    margin: int,
    layers: Sequence[str] | None,
) -> Grid:
    """As `read`, for one of many windows of a grid."""
    _require_data(info)
    part, rows, columns, names = _window(info, region, margin, layers)
    return Grid(part, {x: reader.read(info.hash, x, rows, columns) for x in names}, info.meta)


def streamed(opened: Opener, info: ProductInfo, layers: Sequence[str] | None = None) -> Product:
    """A stored product for one pass over it. The layers of a large grid are a `LazyArray` each."""
    if info.kind != "grid" or info.geometry.size <= bands.MOST_HELD:
        with opened() as connection:
            return read(connection, info, layers=layers)
    nodes = info.geometry
    _require_data(info)
    arrays = {
        name: lazy_array(nodes.shape, partial(read_nodes, opened, info, name))
        for name in _layers(info, layers)
    }
    return Grid(nodes, cast(dict[str, np.ndarray], arrays), info.meta)


def read_nodes(
    opened: Opener, info: ProductInfo, layer: str, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """A layer's values at ascending `rows` and any `columns`."""
    _require_data(info)
    with opened() as connection:
        return read_array(connection, info.hash, layer, rows, columns)


def _require_data(info: ProductInfo) -> None:
    if info.freed:
        raise InputError(
            f"gc has freed the data of {info.reference}. `gravdb recipe {info.reference}` "
            "writes the recipe that makes it again in a new database."
        )


def is_intact(connection: Connection, info: ProductInfo) -> bool:
    """Whether a product's stored data has its hash."""
    if "rows" not in info.layout:
        with reading_in_bulk(connection):
            return seal(streamed(sharing(connection), info)).hash == info.hash
    table = stored_rows.read(connection, info.hash)
    if table.column_names != info.fields:
        return False
    return hash_value([info.kind, info.meta, info.layout, hash_table(table)]) == info.hash


def whole(product: Product) -> Product:
    """A sealed product, with its rows in memory again if they were put aside."""
    if isinstance(product, Table):
        return type(product)(view_columns(product), plain(product.meta))
    return product


def view_columns(product: Table, names: Sequence[str] | None = None) -> pd.DataFrame:
    """What `read_columns` would give, from a sealed product."""
    rows = product.rows
    if isinstance(rows, SpilledRows):
        return to_frame((rows if names is None else rows.select(names)).to_reader())
    return rows.copy(deep=False) if names is None else rows[list(names)]


def view(
    product: Product,
    info: ProductInfo,
    region: Region | None = None,
    margin: int = 0,
    layers: Sequence[str] | None = None,
) -> Product:
    """What `read` would give, from a product that is still in memory."""
    if isinstance(product, Table):
        return whole(product)
    if isinstance(product, Model):
        return Model({k: v.astype(float) for k, v in product.arrays.items()}, plain(product.meta))
    part, rows, columns, names = _window(info, region, margin, layers)
    arrays = {name: take(product[name], rows, columns) for name in names}
    return Grid(part, arrays, plain(product.meta))


def _layers(info: ProductInfo, layers: Sequence[str] | None) -> Sequence[str]:
    for name in layers or ():
        if name not in info.fields:
            raise InputError(f"{info.name} has no layer '{name}'.{suggest(name, info.fields)}")
    return layers or info.fields


def _window(
    info: ProductInfo,
    region: Region | None,
    margin: int,
    layers: Sequence[str] | None,
    most_nodes: int | None = None,
) -> tuple[GridGeometry, np.ndarray, np.ndarray, Sequence[str]]:
    """The nodes to read, their rows and columns, and the layers. They must fit in memory."""
    part, names = info.geometry, _layers(info, layers)
    rows, columns = np.arange(part.rows), np.arange(part.columns)
    if region is not None:
        part, rows, columns = part.window(region, margin)
    if most_nodes is not None:
        if most_nodes < 1:
            raise InputError(f"most_nodes is a number from 1, not {most_nodes}.")
        up, along = (math.ceil(count / most_nodes) for count in part.shape)
        rows, columns = rows[::up], columns[::along]
        steps = part.lat_step * up, part.lon_step * along
        part = GridGeometry(part.south, part.west, *steps, rows.size, columns.size)
    if part.size * len(names) > bands.MOST_HELD:
        what = f"Reading {part.rows:,} × {part.columns:,} nodes of '{info.name}' at once"
        require_memory(8 * part.size * len(names), what)
    return part, rows, columns, names
