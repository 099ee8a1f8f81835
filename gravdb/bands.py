"""Arrays that may not fit in memory, and are read a band of rows at a time.

The functions here take a `LazyArray` and a plain array alike, since `values[start:stop]` gives the
rows of either.
"""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from engine.runtime import require_memory
from gravdb.errors import InputError

ROWS = 256
"""The rows of a band. Stored chunks are as many nodes each way, so this is part of the format."""
MOST_HELD = 2**24
"""The most nodes of a layer that are held in memory where it could be streamed."""
_SCRATCH_IN_MEMORY = 2**28


class LazyArray:
    """A 2-D array whose rows come from `read(start, stop)`. Their reader may change them."""

    def __init__(
        self, shape: Sequence[int], dtype: DTypeLike, read: Callable[[int, int], np.ndarray]
    ) -> None:
        self.shape, self.dtype, self._read = (shape[0], shape[1]), np.dtype(dtype), read
        self.size = self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(len(self))
        return self._read(start, stop)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        kind = np.dtype(dtype or self.dtype)
        require_nodes(self.shape, kind.itemsize)
        whole = np.empty(self.shape, kind)
        for rows in row_bands(len(self)):
            whole[rows] = self[rows]
        return whole


Array = np.ndarray | LazyArray
Piece = tuple[int, int, Array]
"""The row and column of an array's first node within a larger one, and that array."""


def require_nodes(shape: Sequence[int], bytes_per_node: int) -> None:
    """Refuse to hold a grid of this shape, unless there is the memory for it."""
    require_memory(
        bytes_per_node * shape[0] * shape[1], f"A grid of {shape[0]:,} × {shape[1]:,} nodes"
    )


def require_band(shape: Sequence[int], what: str, plausible: float = np.inf) -> None:
    """Refuse to stream a grid whose axes, or the few bands that are in hand at once, do not fit.

    More nodes than are `plausible` for its source suggest a mistake, which could take hours to
    stream. Such a grid must fit in memory whole.
    """
    rows, columns = shape
    size = 40 * min(rows, ROWS) * columns + 100 * (rows + columns)
    if rows * columns > plausible:
        size = max(size, 16 * rows * columns)
    require_memory(size, f"{what}, with {rows:,} × {columns:,} nodes,")


def row_bands(count: int) -> list[slice]:
    """The bands of so many rows."""
    return [slice(start, min(start + ROWS, count)) for start in range(0, count, ROWS)]


def parts(values: Array) -> Iterator[np.ndarray]:
    """A lazy array band by band, and a plain one whole."""
    if isinstance(values, np.ndarray):
        return iter([values])
    return (values[rows] for rows in row_bands(len(values)))


def value_range(*arrays: Array) -> tuple[Any, Any]:
    """The least and the greatest known value, or NaN if there is none."""
    ends = [
        (np.fmin.reduce(part, None), np.fmax.reduce(part, None))
        for values in arrays
        for part in parts(values)
    ]
    lows, highs = zip(*ends, strict=True)
    return np.fmin.reduce(lows), np.fmax.reduce(highs)


def mapped(
    values: Array, change: Callable[[np.ndarray], np.ndarray], dtype: DTypeLike | None = None
) -> LazyArray:
    """The array with `change` applied to each band as it is read."""
    return LazyArray(
        values.shape, dtype or values.dtype, lambda start, stop: change(values[start:stop])
    )


def flipped(values: Array, axis: int = 0) -> Array:
    """The array with its rows, or on axis 1 its columns, in the opposite order."""
    if isinstance(values, np.ndarray):
        return np.flip(values, axis)
    if axis == 1:
        return mapped(values, np.fliplr)
    count = len(values)
    return LazyArray(
        values.shape, values.dtype, lambda start, stop: values[count - stop : count - start][::-1]
    )


def pasted(shape: Sequence[int], dtype: DTypeLike, pieces: list[Piece]) -> LazyArray:
    """The known values of the pieces, each over those before it, and NaN elsewhere."""

    def read(start: int, stop: int) -> np.ndarray:
        band = np.full((stop - start, shape[1]), np.nan, dtype)
        for row, column, piece in pieces:
            first, last = max(start, row), min(stop, row + len(piece))
            if first < last:
                new = piece[first - row : last - row]
                place = band[first - start : last - start, column : column + piece.shape[1]]
                unknown = np.isnan(new)
                np.copyto(place, new, where=~unknown if unknown.any() else True)
        return band

    return LazyArray(shape, dtype, read)


@contextmanager
def scratch_errors() -> Iterator[None]:
    """Report a failure to write a scratch file with its remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write a scratch file in {tempfile.gettempdir()}: {error.strerror or error}. "
            "Make room there, or name another folder in $TMPDIR."
        ) from None


class Scratch:
    """Bytes that are put aside: in memory while they are few, and then in a file without a name.

    The system frees that file when this object or its process ends, even by a kill.
    """

    def __init__(self, in_memory: bool = True) -> None:
        """Without `in_memory`, the file is used from the start."""
        most = _SCRATCH_IN_MEMORY if in_memory else 1
        self._file = tempfile.SpooledTemporaryFile(most)  # noqa: SIM115
        self._lock, self._size = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def put(self, data: bytes) -> int:
        """Add bytes, and give their offset."""
        with self._lock, scratch_errors():
            offset, rest = self._file.seek(self._size), memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
            self._size += len(data)
        return offset

    def get(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def keep(self, values: np.ndarray) -> LazyArray:
        """Put an array aside."""
        shape, dtype = values.shape, values.dtype
        offset, row_size = self.put(values.tobytes()), shape[1] * dtype.itemsize

        def read(start: int, stop: int) -> np.ndarray:
            data = self.get(offset + start * row_size, (stop - start) * row_size)
            return np.frombuffer(data, dtype).reshape(-1, shape[1]).copy()

        return LazyArray(shape, dtype, read)
