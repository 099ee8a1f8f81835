"""Grids that are computed tile by tile, so that a rerun computes only the tiles that changed.

A tile's key is the hash of its arguments, and a grid keeps the keys of its tiles in its meta. The
keys of a fresh run are the same, and so is its hash. The code is not in a key: the earlier grid
must come from `Context.previous`, which gives only what today's code made.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry
from engine.runtime import current, track
from gravdb.products import Grid, Product, Table

Tile = tuple[slice, slice]
"""Rows and columns."""

TILE_KEYS = "tile_keys"
"""The entry of a grid's meta that lists the keys. The lists of several passes may be joined."""


def tiled_grid(
    function: Callable[..., Sequence[np.ndarray]],
    arguments: Iterable[tuple],
    label: str,
    *,
    nodes: GridGeometry,
    tiles: Sequence[Tile],
    layers: Sequence[str],
    earlier: Product | None,
) -> Grid:
    """The grid with `function(*each)` in each tile, and only the tiles' keys in its meta.

    Parameters
    ----------
    function, arguments, label
        As for `engine.runtime.map_tiles`. The function returns an array for each layer. It must
        not warn, because a tile that is copied would not.
    nodes, tiles, layers
        The grid's nodes, the part of them that each tuple of arguments is for, and the names of
        the layers. Nodes outside the tiles are NaN.
    earlier
        What `Context.previous` gave. A tile whose key it lists is copied from it, so it must
        hold those layers as they were returned from here.
    """
    grid = Grid(nodes, {name: np.full(nodes.shape, np.nan) for name in layers}, {TILE_KEYS: []})
    known = set(earlier.meta.get(TILE_KEYS, ())) if earlier is not None else set()
    running: deque[Tile] = deque()

    def changed() -> Iterator[tuple]:
        for tile, each in zip(track(tiles, label), arguments, strict=True):
            key = _key((function.__module__, function.__name__, nodes, tile, layers, each))
            grid.meta[TILE_KEYS].append(key)
            if isinstance(earlier, Grid) and key in known:
                for name in layers:
                    grid[name][tile] = earlier[name][tile]
            else:
                running.append(tile)
                yield each

    for found in current().map_tiles(function, changed()):
        tile = running.popleft()
        for name, values in zip(layers, found, strict=True):
            grid[name][tile] = values
    return grid


class Memo:
    """Calls whose results are small arrays. They are kept as a table, for later runs to use."""

    def __init__(self, earlier: Product | None) -> None:
        self._known: dict[str, np.ndarray] = {}
        self._used: dict[str, np.ndarray] = {}
        if isinstance(earlier, Table):
            parts = np.split(earlier["value"], np.cumsum(earlier.meta["sizes"])[:-1])
            self._known = dict(zip(earlier.meta["keys"], parts, strict=True))

    def __call__(self, function: Callable[..., np.ndarray], *arguments: object) -> np.ndarray:
        """The result of the call, flattened. The function must not warn."""
        key = _key((function.__module__, function.__name__, arguments))
        self._used[key] = self._known[key] if key in self._known else function(*arguments).ravel()
        return self._used[key]

    def table(self) -> Table:
        """The results of this run's calls, one after the other."""
        results = list(self._used.values())
        meta = {"quantity": "fit", "keys": list(self._used), "sizes": list(map(len, results))}
        return Table(pd.DataFrame({"value": np.concatenate(results)}), meta)


def rounded(values: np.ndarray, step: float) -> np.ndarray:
    """Values on multiples of the largest power of two that is at most `step`.

    A Fourier transform spreads a change at one node over the last digits of all. Without those
    digits, the chunks out of reach stay as they were and are stored once, and all compress better.
    """
    step = 2.0 ** np.floor(np.log2(step))
    return np.rint(values / step) * step + 0.0  # Adding zero turns −0 into 0.


def _key(value: object) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece)
    return digest.hexdigest()[:24]


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    """Bytes that tell a value from every other. A type that might hide some state is refused."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"array {value.dtype.str} {value.shape};".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    elif isinstance(value, np.generic):
        yield from _pieces(np.asarray(value))
    elif value is None or isinstance(value, str | int | float | Enum):
        yield f"{value!r};".encode()
    elif isinstance(value, tuple | list):
        yield f"sequence {len(value)};".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, slice):
        yield from _pieces(("slice", value.start, value.stop, value.step))
    elif isinstance(value, dict):
        yield from _pieces(("dict", *value.items()))
    elif is_dataclass(value):
        yield from _pieces((type(value).__name__, *(getattr(value, x.name) for x in fields(value))))
    else:
        raise TypeError(f"A tile's arguments cannot hold a {type(value).__name__}.")
