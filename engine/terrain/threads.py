"""Running a kernel on parts of its work at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba


def in_parts(job: Callable[[int, int], None], count: int, size: int) -> None:
    """Call `job(start, stop)` for each run of `size` in range(`count`), on numba's many threads.

    Kernels release the GIL, and compile in half the time without a parallel loop of their own.
    """
    starts = range(0, count, size)
    stops = [min(start + size, count) for start in starts]
    threads = min(numba.get_num_threads(), len(starts))
    if threads <= 1:
        list(map(job, starts, stops))
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(job, starts, stops))
