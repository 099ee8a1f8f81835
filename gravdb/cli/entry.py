"""The entry point, which turns errors into messages and an exit status."""

import sys
from collections.abc import Sequence

from gravdb.errors import InputError, StoreError

_INTERRUPTED = 130
"""The exit status after Ctrl+C."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    from gravdb.cli.app import build, global_options_first
    from gravdb.cli.output import note, reporting

    try:
        words = global_options_first(sys.argv[1:] if arguments is None else arguments)
        with reporting():
            build(words)(words, prog_name="gravdb")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            note("Interrupted. The unfinished step stored nothing.")
        return int(stop.code or 0)
    except (InputError, StoreError, OSError) as error:
        note(f"Error: {error}")
        return 1
    return 0
