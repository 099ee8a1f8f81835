"""The command line: a thin shell over `gravdb.Database`."""

from gravdb.cli.entry import main

__all__ = ["main"]
