"""Running a kernel on several threads.

Kernels release the interpreter's lock, so Python's threads serve. That compiles several times
faster than numba's parallel loops, and balances uneven work.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import starmap
from typing import TypeVar

import numba

Item = TypeVar("Item")
T = TypeVar("T")


def thread_map(job: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """What `job` returns for each of the `items`, in order, from numba's number of threads."""
    if len(items) < 2 or numba.get_num_threads() == 1:
        return list(map(job, items))
    with ThreadPoolExecutor(numba.get_num_threads()) as pool:
        return list(pool.map(job, items))


def map_slices(job: Callable[[slice], T], count: int, size: int) -> list[T]:
    """`thread_map` over consecutive slices, which do not depend on the number of threads.

    Parameters
    ----------
    job : callable
        Takes a slice. It must write to nothing that another slice reads or writes.
    count : int
        The end of the last slice.
    size : int
        The length of every slice but the last.
    """
    parts = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    return thread_map(job, parts)


def starmap_reading_ahead(function: Callable[..., T], arguments: Iterable[tuple]) -> Iterator[T]:
    """Yield `function(*each)` for each of the `arguments`, and prepare the next ones meanwhile.

    The arguments are drawn on the caller's thread, since they may come from a database.
    """
    threads, waiting = numba.get_num_threads(), iter(arguments)
    if threads == 1:
        yield from starmap(function, waiting)
        return
    with ThreadPoolExecutor(1, initializer=numba.set_num_threads, initargs=(threads,)) as pool:
        each = next(waiting, None)
        while each is not None:
            running = pool.submit(copy_context().run, function, *each)
            each = next(waiting, None)
            yield running.result()
