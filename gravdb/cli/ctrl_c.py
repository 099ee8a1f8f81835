"""What Ctrl-C does to a command: it stops, and says truly what was stored."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

from gravdb.interrupts import noting_revisions

INTERRUPTED = 130
"""The exit status after Ctrl-C."""

_AGAIN_AFTER_SECONDS = 0.05


def interruptible(command: Callable[[], int], *, is_last: bool) -> int:
    """Run a command for its exit status. With `is_last`, the program ends afterwards.

    Libraries turn KeyboardInterrupt into errors of their own, so after Ctrl-C any error means it.
    A second Ctrl-C ends the program at once, which is as safe for the database as a kill.
    """
    pressed = False
    with noting_revisions() as stored:

        def on_ctrl_c(number: int, frame: FrameType | None) -> None:
            nonlocal pressed
            if pressed and is_last:
                os.write(2, f"{_message(stored)}\n".encode())
                os._exit(INTERRUPTED)
            if _is_importing(frame):  # An extension that is stopped while it loads may abort.
                _press_again_soon()
                return
            pressed = True
            raise KeyboardInterrupt

        def on_lost_error(lost: Any) -> None:
            """Python drops an exception that is raised in a finaliser or a callback from C."""
            nonlocal pressed
            if lost.exc_type is not KeyboardInterrupt:
                earlier_hook(lost)
                return
            pressed = False
            _press_again_soon()

        earlier_handler, earlier_hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
        is_main = threading.current_thread() is threading.main_thread()
        is_ours = is_main and earlier_handler is signal.default_int_handler
        try:
            try:
                if is_ours:
                    signal.signal(signal.SIGINT, on_ctrl_c)
                    sys.unraisablehook = on_lost_error
                status = command()
                if status and pressed:
                    status = INTERRUPTED
            finally:
                if is_ours:
                    signal.signal(signal.SIGINT, signal.SIG_IGN if is_last else earlier_handler)
                    sys.unraisablehook = earlier_hook
        except BaseException as error:
            if not pressed and not isinstance(error, KeyboardInterrupt):
                raise
            status = INTERRUPTED
    if status == INTERRUPTED:
        print(_message(stored), file=sys.stderr)
    return status


def _is_importing(frame: FrameType | None) -> bool:
    while frame and frame.f_code is not interruptible.__code__:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False


def _press_again_soon() -> None:
    timer = threading.Timer(_AGAIN_AFTER_SECONDS, signal.raise_signal, [signal.SIGINT])
    timer.daemon = True
    timer.start()


def _message(stored: list[int]) -> str:
    if not stored:
        return "Interrupted. The command stored nothing in the database."
    return f"Interrupted after storing revision {stored[-1]}. `gravdb log` shows what was done."
