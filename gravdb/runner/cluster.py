"""Running the engine's tiles on a Dask cluster. Workers get arrays, and never the database."""

import pickle
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from engine.runtime import Runtime, current, using, warn
from gravdb.errors import InputError

_TILES_PER_WORKER = 2
"""How many tiles are sent ahead. It is few, because the caller holds their data in memory."""
_ONE_TILE = threading.Lock()
"""A tile uses all of a worker's cores, and not every threading layer of numba can be shared."""


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    """Send the tiles of the operations inside to the scheduler at `address`.

    The connection is made when the first tile is due. Products equal those of a local run.
    """
    with ExitStack() as stack:
        client = cache(lambda: stack.enter_context(_connect(address)))

        def map_tiles(function: Callable[..., Any], arguments: Iterable[tuple]) -> Iterator[Any]:
            return _map(client(), function, arguments)

        with using(replace(current(), map_tiles=map_tiles)):
            yield


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In a clone of gravdb, run: pip install ".[cluster]"'
        ) from None
    try:
        return Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at '{address}': {error}") from None


def _map(client: Any, function: Callable[..., Any], arguments: Iterable[tuple]) -> Iterator[Any]:
    """Each task carries its data, so the scheduler can give a dead worker's tiles to another."""
    waiting: deque[Any] = deque()
    try:
        for each in arguments:
            with _explaining_failures(client), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                task = function, _digest(function), pickle.dumps(each)
                waiting.append(client.submit(_run_tile, *task, pure=False))
                workers = len(client.nthreads())
            while len(waiting) > _TILES_PER_WORKER * max(workers, 1):
                yield _result(client, waiting.popleft())
        while waiting:
            yield _result(client, waiting.popleft())
    finally:
        if waiting and client.status == "running":
            with suppress(OSError):
                client.cancel(list(waiting))


def _result(client: Any, future: Any) -> Any:
    with _explaining_failures(client):
        while True:
            try:
                result, messages = pickle.loads(future.result(timeout=5))
                break
            except TimeoutError:
                if not client.nthreads():
                    warn("The cluster has no workers. Waiting for one.")
    for message in messages:
        warn(message)
    return result


@contextmanager
def _explaining_failures(client: Any) -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        if client.status != "running" or isinstance(error, CommClosedError):
            raise InputError(
                "The connection to the scheduler was lost, and nothing was stored. "
                "Start the scheduler again, and repeat the command."
            ) from None
        if isinstance(error, KilledWorker | CancelledError | OSError | ImportError):
            raise InputError(
                f"The cluster could not compute a tile, and nothing was stored: {error!r}. Workers "
                "need this version of gravdb, and enough memory."
            ) from None
        raise


def _run_tile(function: Callable[..., Any], digest: str, arguments: bytes) -> bytes:
    from threadpoolctl import threadpool_limits

    if _digest(function) != digest:
        raise InputError("A worker runs other code than this gravdb. Install the same version.")
    messages: list[str] = []
    with _ONE_TILE, threadpool_limits(1, "blas"), using(Runtime(warn=messages.append)):
        return pickle.dumps((function(*pickle.loads(arguments)), messages))


def _digest(function: Callable[..., Any]) -> str:
    from engine.jit import source_digest

    return source_digest(Path(str(sys.modules[function.__module__].__file__)))
