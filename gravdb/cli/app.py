"""Assembling the commands."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

# Importing a module of commands enters them in COMMANDS.
from gravdb.cli import archive, audit, browse, demo, publish, recipes, terminal  # noqa: F401
from gravdb.cli.common import COMMANDS
from gravdb.errors import InputError
from gravdb.threads import limit_threads
from gravdb.version import __version__

_GLOBAL = "--db", "--threads", "--scheduler"


def _version(wanted: bool) -> None:
    if wanted:
        print(f"gravdb {__version__}")
        raise typer.Exit


def _options(
    context: typer.Context,
    db: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The database: $GRAVDB_DB, else ./gravity.duckdb."),
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, envvar="GRAVDB_THREADS", help="Use at most this many.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Send terrain, synthesis and gridding to Dask."),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A national gravity database and geoid engine with an audit trail.

    New here? Run `gravdb demo`.
    """
    context.obj = db
    if threads:
        limit_threads(threads)
    if scheduler:
        from gravdb.runner.cluster import on_cluster

        context.with_resource(on_cluster(scheduler))


def build(words: Sequence[str] = ()) -> typer.Typer:
    """The application. For a quick start, only the command that `words` call gets its options."""
    app = typer.Typer(rich_markup_mode=None, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    called = _called(words)
    commands = dict(COMMANDS)
    if called not in commands:
        from gravdb.cli.operations import command_for
        from gravdb.operations.registry import operations

        for name, kind in operations().items():
            whole = not words or name.split()[0] == called
            commands[name] = command_for(kind, whole), kind.example
    else:
        commands = {called: commands[called]}
    groups: dict[str, typer.Typer] = {"": app}
    for name, (function, example) in sorted(commands.items()):
        group, _, word = name.rpartition(" ")
        if group not in groups:
            members = ", ".join(n.split()[1] for n in commands if n.startswith(f"{group} "))
            groups[group] = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
            app.add_typer(groups[group], name=group, help=f"Commands: {members}.")
        groups[group].command(word, epilog=f"\b\nExample:\n  {example}")(function)
    return app


def global_options_first(words: Sequence[str]) -> list[str]:
    """So that `gravdb status --db FILE` works too."""
    front: list[str] = []
    rest: list[str] = []
    remaining = iter(words)
    for word in remaining:
        if word in _GLOBAL and word == words[-1]:
            raise InputError(f"{word} needs a value.")
        if word.partition("=")[0] in _GLOBAL:
            front += [word] if "=" in word else [word, *islice(remaining, 1)]
        else:
            rest += [word, *remaining] if word == "--" else [word]
    return front + rest


def _called(words: Sequence[str]) -> str:
    """The first word that is neither a global option nor its value."""
    for before, word in zip(["", *words], words, strict=False):
        if not word.startswith("-") and before not in _GLOBAL:
            return word
    return ""
