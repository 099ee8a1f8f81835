"""The entry point, which turns errors into messages and an exit status."""

import gc
import sys
from collections.abc import Sequence

from engine.resources import memory_limits
from gravdb.cli.ctrl_c import interruptible
from gravdb.errors import InputError, StoreError, is_out_of_memory

_PIPE_CLOSED = 141
"""The exit status when the reader of the output has left, as `head` does."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if arguments is not None:
        return interruptible(lambda: _run(arguments), is_last=False)
    status = interruptible(lambda: _run(None), is_last=True)
    gc.freeze()  # The interpreter then ends without searching the libraries for garbage.
    return status


def _run(arguments: Sequence[str] | None) -> int:
    if arguments is None:
        from gravdb.cli.process import prepare_process

        prepare_process()
    from gravdb.cli.app import build, global_options_first
    from gravdb.cli.output import note, reporting

    try:
        words = global_options_first(sys.argv[1:] if arguments is None else arguments)
        with reporting():
            build(words)(words, prog_name="gravdb")
    except SystemExit as stop:
        return int(stop.code or 0)
    except BrokenPipeError:
        return _PIPE_CLOSED
    except (InputError, StoreError) as error:
        note(f"Error: {error}")
        return 1
    except (OSError, MemoryError, ImportError, RuntimeError) as error:
        if is_out_of_memory(error):
            note(
                f"Error: Out of memory: {memory_limits()[0]}. Allow more, or ask for less at once."
            )
        elif isinstance(error, OSError):
            note(f"Error: {error}")
        else:
            raise
        return 1
    return 0
