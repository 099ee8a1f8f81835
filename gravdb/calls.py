"""From the call of a method to the run of an operation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from engine.runtime import warn
from gravdb.errors import InputError, suggest

if TYPE_CHECKING:
    from gravdb.operations.base import Declaration
    from gravdb.runner.result import Result

F = TypeVar("F", bound=Callable[..., Any])


class RunsOperations(ABC):
    """Offers the operations of plugins as methods. Those of gravdb are in `gravdb.methods`."""

    @abstractmethod
    def run(
        self, declaration: Declaration, out: str | None = None, *, dry_run: bool = False
    ) -> Result:
        """Run a declared operation and log it."""

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_operations_by_method(self)})

    if not TYPE_CHECKING:  # So that an editor marks a misspelt method.

        def __getattr__(self, name: str) -> Callable[..., Result]:
            return _method_of_plugin(self, name)


def operation(command: str) -> Callable[[F], F]:
    """Make a method run an operation.

    The method gives only the signature and the help. The declaration checks the arguments, so
    that the spellings of flags are accepted too, and a mistake raises InputError.
    """

    def decorate(described: F) -> F:
        @wraps(described)
        def method(self: RunsOperations, /, *arguments: Any, **values: Any) -> Result:
            return _call(self, command, arguments, values)

        return cast(F, method)

    return decorate


def _call(db: RunsOperations, command: str, arguments: tuple, values: dict[str, Any]) -> Result:
    from gravdb.operations.base import Operation
    from gravdb.operations.registry import declare, lookup

    kind = lookup(command)
    positional = kind.positional_fields()
    if len(arguments) > len(positional):
        allowed = f"only {' and '.join(positional)}" if positional else "no parameter"
        raise InputError(f"{command} takes {allowed} by position. Give the others by name.")
    for name, value in zip(positional, arguments, strict=False):
        if name in values:
            raise InputError(f"{command} got '{name}' both by position and by name.")
        values[name] = value
    dry_run = values.pop("dry_run", False)
    out = values.pop(kind.output_keyword(), None) if issubclass(kind, Operation) else None
    return db.run(declare(kind, values), out, dry_run=dry_run)


def _method_of_plugin(db: RunsOperations, name: str) -> Callable[..., Result]:
    if name.startswith("_"):
        raise AttributeError(f"Database has no '{name}'.")
    kind = _operations_by_method(db).get(name)
    if kind is None:
        raise AttributeError(f"Database has no '{name}'.{suggest(name, dir(db))}")
    from gravdb.signatures import docstring, signature

    def method(*arguments: Any, **values: Any) -> Result:
        return _call(db, kind.command, arguments, values)

    method.__name__, method.__qualname__ = name, f"Database.{name}"
    method.__doc__ = docstring(kind)
    method.__signature__ = signature(kind)  # type: ignore[attr-defined]
    return method


def _operations_by_method(db: RunsOperations) -> dict[str, type[Declaration]]:
    from gravdb.operations.base import method_name
    from gravdb.operations.registry import operations, plugins

    for command, plugin in plugins().items():
        if hasattr(type(db), method_name(command)):
            warn(
                f"The operation '{command}' of the package {plugin.package} gets no method, since "
                f"Database.{method_name(command)} exists. Pass its declaration to Database.run."
            )
    return {method_name(command): kind for command, kind in operations().items()}
