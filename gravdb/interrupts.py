"""Ctrl-C: it waits for a commit, and whoever reports it can know what was stored."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_stored: ContextVar[list[int]] = ContextVar("stored")


@contextmanager
def noting_revisions() -> Iterator[list[int]]:
    """A list that receives the number of each revision that this thread stores."""
    revisions: list[int] = []
    token = _stored.set(revisions)
    try:
        yield revisions
    finally:
        _stored.reset(token)


@contextmanager
def committing(revisions: range) -> Iterator[None]:
    """Hold Ctrl-C back while these revisions are committed, and note them before it acts."""
    handler = signal.getsignal(signal.SIGINT)
    can_wait = callable(handler) and threading.current_thread() is threading.main_thread()
    pressed: list[int] = []
    if can_wait:
        signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
        _stored.get([]).extend(revisions)
    finally:
        if can_wait:
            signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)
