"""Database work off the interface's thread."""

from collections.abc import Callable
from typing import TypeVar

from textual.dom import DOMNode
from textual.worker import get_current_worker

from engine.runtime import Runtime, using
from gravdb import InputError, StoreError
from gravdb.display import escape_controls

T = TypeVar("T")


def fetch(node: DOMNode, group: str, work: Callable[[], T], done: Callable[[T], object]) -> None:
    """Run `work` in a thread and give its result to `done`. A newer job of the group wins."""
    app = node.app

    def notify_error(message: str) -> None:
        app.notify(escape_controls(message), severity="error", markup=False, timeout=8)

    def job() -> None:
        worker = get_current_worker()
        try:
            with using(Runtime(warn=notify_error)):
                result = work()
        except (InputError, StoreError, OSError) as error:
            notify_error(str(error))
        else:
            node.call_later(lambda: None if worker.is_cancelled else done(result))

    node.run_worker(job, group=group, thread=True, exclusive=True)
