"""Reading the windows of neighbouring tiles at once, because opening the database is slow."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.geometry import GridGeometry, Region
from gravdb.operations.context import Context
from gravdb.products import Grid

_MOST_CELLS = 16_000_000
"""That are read at once, unless a single window has more."""
_MARGIN = 2


class ReadAhead:
    """A run whose `grid` gives the same windows, but cuts them from wider ones that it keeps."""

    def __init__(self, run: Context) -> None:
        self._run = run
        self._coming: Region | None = None
        self._kept: dict[str, Grid] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)

    def through(self, regions: Sequence[Region], finest: GridGeometry) -> Iterator[int]:
        """Yield the index of each region. Meanwhile, windows within it are served from memory."""
        start = 0
        while start < len(regions):
            stop, box = start + 1, regions[start]
            while stop < len(regions) and (wider := _joined(box, regions[stop], finest)):
                stop, box = stop + 1, wider
            self._coming, self._kept = box if stop > start + 1 else None, {}
            yield from range(start, stop)
            start = stop
        self._coming, self._kept = None, {}

    def grid(self, reference: str, region: Region, margin: int = 0) -> Grid:
        whole, coming = self._run.geometry(reference), self._coming
        if coming and whole.extent.overlaps(coming):
            _, kept_rows, kept_columns = whole.window(coming, _MARGIN)
            part, rows, columns = whole.window(region, margin)
            top, left = rows[0] - kept_rows[0], np.argmax(kept_columns == columns[0])
            cut = slice(top, top + rows.size), slice(left, left + columns.size)
            inside = np.array_equal(kept_rows[cut[0]], rows)
            inside &= np.array_equal(kept_columns[cut[1]], columns)
            if inside and kept_rows.size * kept_columns.size <= 2 * _MOST_CELLS:
                if reference not in self._kept:
                    self._kept[reference] = self._run.grid(reference, coming, _MARGIN)
                kept = self._kept[reference]
                return replace(kept, geometry=part, layers={k: kept[k][cut] for k in kept.layers})
        return self._run.grid(reference, region, margin)


def _joined(box: Region, other: Region, cells: GridGeometry) -> Region | None:
    """A box continued by its eastern neighbour in a row of tiles, unless that is too large."""
    same_row = (other.south, other.north) == (box.south, box.north)
    if not same_row or not box.west <= other.west <= box.east + cells.lon_step:
        return None
    width, height = other.east - box.west, box.north - box.south
    if width > 90 or width * height > _MOST_CELLS * cells.lat_step * cells.lon_step:
        return None
    return Region(box.west, other.east, box.south, box.north)
