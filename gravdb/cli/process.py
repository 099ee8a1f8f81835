"""Settings for a process that runs one command, and nothing else."""

import ctypes
import gc
import os
import sys
import threading

from engine.runtime import COMPILE_LISTENERS
from gravdb.threads import BLAS_THREADS

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare_process() -> None:
    """Call it before numpy is imported."""
    # Operations run BLAS on one thread anyway, and starting its others takes time.
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    # Imports make many objects and no garbage, so looking for it at the usual rate only costs time.
    gc.set_threshold(100_000)
    _keep_freed_memory()
    is_first = threading.Lock()

    def announce() -> None:
        if is_first.acquire(blocking=False):
            print("Compiling numerical code. Later runs will start faster.", file=sys.stderr)

    COMPILE_LISTENERS.append(announce)


def _keep_freed_memory() -> None:
    """glibc would hand each tile's arrays back to the system, which then clears them again."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_MMAP_THRESHOLD, 2**24)
        set_option(_M_TRIM_THRESHOLD, 2**27)
