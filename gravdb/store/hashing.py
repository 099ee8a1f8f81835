"""Content hashes. They depend on values alone, never on how a library lays them out."""

from __future__ import annotations

import hashlib
import json
import math
from datetime import date
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any

from gravdb.threads import overlapped, thread_map

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

    from gravdb.bands import Array

_CACHED_VALUES = 2**17


def plain(value: Any) -> Any:
    """`value` as JSON data: numpy types become Python's, dates text, and NaN None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def hash_value(value: Any) -> str:
    """The SHA-256 of JSON data in a canonical spelling."""
    text = json.dumps(plain(value), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def hash_array(values: Array) -> str:
    """The SHA-256 of a 2-D array as little-endian float64, with one spelling of NaN."""
    from gravdb.bands import row_bands

    digest = hashlib.sha256()
    overlapped((values[rows] for rows in row_bands(len(values))), partial(hash_rows, digest))
    return digest.hexdigest()


def hash_rows(digest: Any, band: np.ndarray) -> None:
    """Add rows to the digest of `hash_array`, so few at a time that they stay in the cache."""
    import numpy as np

    step = max(_CACHED_VALUES // max(band[0].size, 1), 1)
    for start in range(0, len(band), step):
        rows = band[start : start + step]
        block = np.array(rows, dtype="<f8", order="C")
        np.copyto(block, np.nan, where=np.isnan(block))
        digest.update(block.data)


def hash_table(table: pa.Table) -> str:
    """The hash of rows in their order. Empty columns do not count, so a migration may add one."""
    return hash_of_columns(table.num_rows, column_hashes(table))


def hash_of_columns(row_count: int, hashes: dict[str, str]) -> str:
    """`hash_table`, from the table's `column_hashes`."""
    return hash_value([row_count, hashes])


def column_hashes(table: pa.Table) -> dict[str, str]:
    """The hash of each column that is not empty."""
    columns = zip(table.column_names, table.columns, strict=True)
    filled = {name: column for name, column in columns if column.null_count < len(column)}
    return dict(zip(filled, thread_map(_hash_column, filled.values(), table.nbytes), strict=True))


def _hash_column(column: pa.ChunkedArray) -> str:
    import numpy as np
    import pyarrow as pa

    digest = hashlib.sha256()
    if column.null_count:
        digest.update(np.packbits(column.is_null().to_numpy()).tobytes())
        column = column.drop_null()
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        text = column.cast(pa.large_string()).combine_chunks()
        ends = np.frombuffer(text.buffers()[1], "<i8", len(text) + 1, 8 * text.offset)
        digest.update(np.diff(ends).data)
        digest.update(memoryview(text.buffers()[2] or b"")[ends[0] : ends[-1]])
    else:
        values = column.to_numpy()
        digest.update(values.astype("<f8" if values.dtype.kind == "f" else "<i8", copy=False).data)
    return digest.hexdigest()
