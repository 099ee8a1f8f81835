"""A product's data, on its way into and out of the database."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.geometry import GridGeometry, Region
from gravdb.errors import InputError, suggest
from gravdb.products import Grid, Model, Points, Product, Table
from gravdb.records import ArrayLayout, Geometry, Layout, TableLayout
from gravdb.store import rows as stored_rows
from gravdb.store.blobs import read_array, write_array
from gravdb.store.connection import Connection, fetch, insert
from gravdb.store.hashing import hash_array, hash_table, hash_value, plain
from gravdb.store.names import ProductInfo, find

_TYPES = {
    "f": pa.float64(),
    "i": pa.int64(),
    "u": pa.int64(),
    "b": pa.bool_(),
    "M": pa.timestamp("us"),
}


@dataclass(frozen=True)
class Sealed:
    """A product in exactly the form that reading it back will give, with its hash."""

    product: Product
    hash: str
    layout: Layout


def seal(product: Product) -> Sealed:
    """Convert a product to its stored form, and compute its content hash."""
    meta = plain(product.meta)
    layout: Layout
    if isinstance(product, Table):
        table = _to_arrow(product.rows)
        layout = TableLayout(columns=table.column_names, rows=table.num_rows)
        content: object = hash_table(table)
        product = type(product)(table.to_pandas(), meta)
    else:
        given = product.layers if isinstance(product, Grid) else product.arrays
        arrays = {name: np.asarray(values) for name, values in given.items()}
        layout = ArrayLayout(layers=[[name, *values.shape] for name, values in arrays.items()])
        content = [hash_array(values) for values in arrays.values()]
        if isinstance(product, Grid):
            layout["geometry"] = _geometry_record(product.geometry)
            if any(values.shape != product.geometry.shape for values in arrays.values()):
                raise InputError("Each layer of a grid must have the shape of its geometry.")
            product = Grid(GridGeometry(**layout["geometry"]), arrays, meta)
        else:
            product = Model(arrays, meta)
    return Sealed(product, hash_value([product.kind, meta, layout, content]), layout)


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

    Rows that the newest version of `name` has too are not stored again.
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
    if isinstance(product, Table):
        earlier = find(connection, name)
        like = earlier.hash if earlier and "rows" in earlier.layout else None
        stored_rows.write(connection, hash, _to_arrow(product.rows), like)
    else:
        arrays = product.layers if isinstance(product, Grid) else product.arrays
        for layer, values in arrays.items():
            write_array(connection, hash, layer, values)


def read(
    connection: Connection,
    info: ProductInfo,
    region: Region | None = None,
    margin: int = 0,
    layers: Sequence[str] | None = None,
) -> Product:
    """A stored product. Of a grid, only the window and layers asked for are read.

    Of rows with positions, those inside the region are given.
    """
    if info.freed:
        raise InputError(
            f"gc has freed the data of {info.reference}. `gravdb recipe {info.reference}` "
            "writes the recipe that makes it again."
        )
    if region is not None and info.kind != "grid" and not {"lat", "lon"} <= set(info.fields):
        raise InputError(f"{info.reference} has no positions, so it cannot be cut to a region.")
    if "rows" in info.layout:
        table = stored_rows.read(connection, info.hash).to_pandas()
        if region is not None:
            table = table[region.contains(table["lat"], table["lon"])].reset_index(drop=True)
        return Points(table, info.meta) if info.kind == "points" else Table(table, info.meta)
    if info.kind == "model":
        arrays = {
            name: read_array(connection, info.hash, name, np.arange(rows), np.arange(columns))
            for name, rows, columns in info.layout["layers"]
        }
        return Model(arrays, info.meta)
    part, rows, columns, names = _window(info, region, margin, layers)
    arrays = {name: read_array(connection, info.hash, name, rows, columns) for name in names}
    return Grid(part, arrays, info.meta)


def is_intact(connection: Connection, info: ProductInfo) -> bool:
    """Whether a product's stored data has its hash."""
    if "rows" not in info.layout:
        return seal(read(connection, info)).hash == info.hash
    table = stored_rows.read(connection, info.hash)
    if table.column_names != info.fields:
        return False
    return hash_value([info.kind, info.meta, info.layout, hash_table(table)]) == info.hash


def view(
    product: Product,
    info: ProductInfo,
    region: Region | None = None,
    margin: int = 0,
    layers: Sequence[str] | None = None,
) -> Product:
    """What `read` would give, from a product that is still in memory."""
    if isinstance(product, Table):
        return type(product)(product.rows.copy(deep=False), plain(product.meta))
    if isinstance(product, Model):
        return Model({k: v.astype(float) for k, v in product.arrays.items()}, plain(product.meta))
    part, rows, columns, names = _window(info, region, margin, layers)
    index = np.ix_(rows, columns)
    arrays = {name: np.ascontiguousarray(product[name][index], dtype=float) for name in names}
    return Grid(part, arrays, plain(product.meta))


def _window(
    info: ProductInfo, region: Region | None, margin: int, layers: Sequence[str] | None
) -> tuple[GridGeometry, np.ndarray, np.ndarray, Sequence[str]]:
    for name in layers or ():
        if name not in info.fields:
            raise InputError(f"{info.name} has no layer '{name}'.{suggest(name, info.fields)}")
    whole, names = info.geometry, layers or info.fields
    if region is None:
        return whole, np.arange(whole.rows), np.arange(whole.columns), names
    return *whole.window(region, margin), names


def _to_arrow(rows: pd.DataFrame) -> pa.Table:
    names = [str(name) for name in rows.columns]
    if not names or len({name.lower() for name in names}) < len(names):
        raise InputError(f"Columns need names that differ by more than case, not {names}.")
    columns = []
    for _, series in rows.items():
        series = series.infer_objects()
        if series.dtype.kind in _TYPES:
            column = pa.array(series, from_pandas=True).cast(_TYPES[series.dtype.kind], safe=False)
        else:
            column = pa.array(series.astype("str"), pa.large_string(), from_pandas=True)
        if column.null_count and series.dtype.kind in "iub":
            column = column.cast(pa.float64())
        columns.append(column)
    return pa.table(columns, names=names)
