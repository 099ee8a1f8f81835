"""Threads for work that releases the interpreter's lock: hashing, compression and Arrow."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_WORTH_THREADS = 2**22


def side_by_side(job: Callable[[Item], Outcome], items: Iterable[Item], size: int) -> list[Outcome]:
    """The job's outcome for each item, in order. `size` is the bytes of all items together."""
    if size < _WORTH_THREADS:
        return list(map(job, items))
    with ThreadPoolExecutor(int(os.environ.get("GRAVDB_THREADS") or os.cpu_count() or 1)) as pool:
        return list(pool.map(job, items))
