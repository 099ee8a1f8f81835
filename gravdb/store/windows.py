"""Reading many small windows of stored grids, as a run does that goes through its tiles."""

from collections import OrderedDict
from itertools import product

import numpy as np

from gravdb import bands
from gravdb.store import arrays
from gravdb.store.arrays import Block, Chunk
from gravdb.store.blobs import Opener

_CHUNKS_KEPT = 600
"""They take 160 MB in single precision."""
_CHUNKS_AHEAD = 12
"""How many more are fetched to the east, where the next windows usually lie."""


class WindowReader:
    """Keeps the chunks that were used last, because neighbouring windows overlap."""

    def __init__(self, opened: Opener) -> None:
        self._opened = opened
        self._kept: OrderedDict[tuple[str, str, int, int], Chunk | Block] = OrderedDict()

    def read(self, hash: str, layer: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """What `arrays.read_array` gives."""
        places = list(product(arrays.chunk_starts(rows), arrays.chunk_starts(columns)))
        wraps_round = (np.diff(columns) < 0).any()
        if wraps_round or len(places) > _CHUNKS_KEPT // 8:
            with self._opened() as connection:
                return arrays.read_array(connection, hash, layer, rows, columns)
        if missing := [place for place in places if (hash, layer, *place) not in self._kept]:
            (south, west), (north, east) = np.min(missing, axis=0), np.max(missing, axis=0)
            ranges = map(int, (south, north, west, east + _CHUNKS_AHEAD * bands.ROWS))
            with self._opened() as connection:
                for chunk, _ in arrays.stored_chunks(connection, hash, layer, tuple(ranges)):
                    self._kept.setdefault((hash, layer, chunk.first_row, chunk.first_column), chunk)
        keys = [(hash, layer, *place) for place in places]
        blocks = [self._decoded(key) for key in keys if key in self._kept]
        while len(self._kept) > _CHUNKS_KEPT:
            self._kept.popitem(last=False)
        return arrays.assembled(blocks, rows, columns, f"the layer {layer} of product {hash[:12]}")

    def _decoded(self, key: tuple[str, str, int, int]) -> Block:
        found = self._kept.pop(key)
        self._kept[key] = block = arrays.decoded(found) if isinstance(found, Chunk) else found
        return block
