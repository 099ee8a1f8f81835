"""What the commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from gravdb.database import Database

F = TypeVar("F", bound=Callable[..., Any])

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Name = Annotated[str, typer.Argument(metavar="NAME", help="A product, or NAME@VERSION.")]

COMMANDS: dict[str, tuple[Callable[..., Any], str]] = {}
"""The commands that are not operations, with their examples."""


def command(name: str, example: str) -> Callable[[F], F]:
    """Make a function in a module of this package a command."""

    def register(function: F) -> F:
        COMMANDS[name] = function, example
        return function

    return register


def database(context: typer.Context) -> Database:
    """The database that --db names."""
    from gravdb.database import Database

    return Database(context.obj)
