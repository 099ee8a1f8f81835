"""How many threads are used, and a pool for work that releases the interpreter's lock."""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from engine.errors import InputError
from engine.resources import memory_limits, processor_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
"""The variables that a BLAS reads when it is loaded."""

_WORTH_THREADS = 2**22
"""The fewest bytes of work for which a pool of threads is faster than a loop."""
_BYTES_PER_THREAD = 2**30
"""Under a limit on memory, what a thread is allowed. Its stack and its heap count against it."""


def thread_count() -> int:
    """The threads to use: $GRAVDB_THREADS, or else what the processors and the memory allow."""
    if given := os.environ.get("GRAVDB_THREADS"):
        if not given.strip().isdecimal() or int(given) < 1:
            raise InputError(f"$GRAVDB_THREADS is '{given}'. Give a whole number from 1.")
        return int(given)
    limit = memory_limits()[0]
    if limit.origin == "machine":
        return processor_count()
    return max(min(processor_count(), limit.size // _BYTES_PER_THREAD), 1)


def limit_threads(count: int) -> None:
    """Limit numba, FFTs, BLAS, Arrow and DuckDB to `count` threads, for the rest of the process."""
    count = min(count, os.cpu_count() or 1)
    os.environ.update(GRAVDB_THREADS=str(count), OMP_NUM_THREADS=str(count))
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    if numba := sys.modules.get("numba"):
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    else:
        os.environ["NUMBA_NUM_THREADS"] = str(count)
    if arrow := sys.modules.get("pyarrow"):
        arrow.set_cpu_count(count)


def thread_map(job: Callable[[Item], Outcome], items: Iterable[Item], size: int) -> list[Outcome]:
    """The job's outcome for each item, in order. `size` is the bytes of all items together."""
    if size < _WORTH_THREADS:
        return list(map(job, items))
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(job, items))


def overlapped(items: Iterable[Item], *jobs: Callable[[Item], object]) -> None:
    """Give each item to every job, in order. The jobs work on one while the next is made."""
    if thread_count() == 1:
        for item in items:
            for job in jobs:
                job(item)
        return
    with ThreadPoolExecutor(min(len(jobs), thread_count())) as pool:
        running: list[Future[object]] = []
        for item in items:
            for each in running:
                each.result()
            running = [pool.submit(job, item) for job in jobs]
        for each in running:
            each.result()
