"""How the engine reports progress and warnings, and where its tiles run.

The engine never prints. Whoever calls it installs a `Runtime` with `using`.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import starmap
from typing import Any, TypeVar

from engine.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Runtime:
    """The caller's side of a computation.

    `progress(label, done, total)` may raise to cancel the work. `map_tiles(function, arguments)`
    yields `function(*each)` in order, from this process or from others.
    """

    progress: Callable[[str, int, int], None] = lambda label, done, total: None
    warn: Callable[[str], None] = warnings.warn
    map_tiles: Callable[[Callable[..., Any], Iterable[tuple]], Iterable[Any]] = starmap


_DEFAULT = Runtime()
_current: ContextVar[Runtime] = ContextVar("runtime", default=_DEFAULT)


@contextmanager
def using(runtime: Runtime) -> Iterator[None]:
    """Make `runtime` the one that this thread's engine calls report to."""
    token = _current.set(runtime)
    try:
        yield
    finally:
        _current.reset(token)


def current() -> Runtime:
    """The runtime in force in this thread."""
    return _current.get()


def warn(message: str) -> None:
    """Tell the user of something doubtful. In an operation, the log keeps the message."""
    _current.get().warn(message)


def track(items: Sequence[T], label: str) -> Iterator[T]:
    """Yield `items`, reporting progress. Keep each short: Ctrl-C acts only between them."""
    return _with_progress(items, label, len(items))


def map_tiles(
    function: Callable[..., T], arguments: Iterable[tuple], label: str, total: int
) -> Iterator[T]:
    """Yield `function(*each)` for `total` tiles in order, wherever the runtime runs them.

    `function` is a module-level function of its arguments alone, and each tuple holds only that
    tile's windows. The split into tiles must not depend on the number of threads or workers.
    """
    return _with_progress(_current.get().map_tiles(function, arguments), label, total)


def require_memory(size: float, what: str) -> None:
    """Refuse, before anything is allocated, work that needs `size` bytes the machine lacks."""
    import psutil

    installed = psutil.virtual_memory().total
    if size > installed:
        raise InputError(
            f"{what} would need about {size / 1e9:,.0f} GB of memory, and this machine has "
            f"{installed / 1e9:.0f} GB. Check the region, and the spacing's unit: a bare number "
            "is degrees, 1m is a minute and 30s is seconds."
        )


def _with_progress(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    progress = _current.get().progress
    progress(label, 0, total)
    for done, item in enumerate(items, start=1):
        yield item
        progress(label, done, total)
