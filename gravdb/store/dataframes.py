"""Rows between Arrow and pandas. Millions of them must not be held twice."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from gravdb.errors import InputError

_TYPES = {
    "f": pa.float64(),
    "i": pa.int64(),
    "u": pa.int64(),
    "b": pa.bool_(),
    "M": pa.timestamp("us"),
}


def to_arrow(rows: pd.DataFrame) -> pa.Table:
    """The rows in the types that are stored."""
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


def as_read_back(rows: pd.DataFrame, table: pa.Table) -> pd.DataFrame:
    """What reading `table`, which is `to_arrow(rows)`, would give. It shares what is alike."""
    columns = {}
    for name, (_, series) in zip(
        table.column_names, rows.reset_index(drop=True).items(), strict=True
    ):
        is_alike = series.dtype in (np.dtype("f8"), np.dtype("i8"))
        columns[name] = series if is_alike else _series(table[name])
    return pd.DataFrame(columns, copy=False)


def to_frame(batches: pa.RecordBatchReader) -> pd.DataFrame:
    """The rows of a query. Empty columns of numbers share their memory until they are set."""
    parts: list[list[pa.Array]] = [[] for _ in batches.schema]
    nulls = cache(pa.nulls)
    for batch in batches:
        for own, column in zip(parts, batch.columns, strict=True):
            if column.null_count == len(column):
                own.append(nulls(len(column), column.type))
            else:
                own.append(pa.concat_arrays([column]))  # With a copy, the whole batch can go.
    columns: list[pd.Series] = []
    empty = None
    for field in batches.schema:
        column = pa.chunked_array(parts.pop(0), field.type)
        if field.type == pa.float64() and column.null_count == len(column):
            empty = _series(column) if empty is None else empty
            columns.append(empty)
        else:
            columns.append(_series(column))
        release_unused()
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    return frame.set_axis(batches.schema.names, axis=1)


def release_unused() -> None:
    """Give back the memory of rows that are gone, which Arrow would keep for itself."""
    pa.default_memory_pool().release_unused()


def _series(column: pa.ChunkedArray) -> pd.Series:
    """It goes through a table, which gives pandas's type for text, and an array that may be set."""
    return pa.table({"column": column}).to_pandas()["column"]
