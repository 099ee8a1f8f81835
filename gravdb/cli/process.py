"""Settings for a process that runs one command, and nothing else."""

import gc
import os
import sys
import threading

from engine.runtime import COMPILE_LISTENERS
from gravdb.threads import BLAS_THREADS


def prepare_process() -> None:
    """Call it before numpy is imported."""
    # Operations run BLAS on one thread anyway, and starting its others takes time.
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    # Imports make many objects and no garbage, so looking for it at the usual rate only costs time.
    gc.set_threshold(100_000)
    is_first = threading.Lock()

    def announce() -> None:
        if is_first.acquire(blocking=False):
            print("Compiling numerical code. Later runs will start faster.", file=sys.stderr)

    COMPILE_LISTENERS.append(announce)
