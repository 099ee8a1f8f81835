"""The command that comes from an operation's declaration."""

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

from gravdb.cli.common import Json, completion, database
from gravdb.cli.output import print_result
from gravdb.operations.base import Declaration, Operation
from gravdb.operations.registry import declare, describe, is_list


def command_for(kind: type[Declaration], with_options: bool) -> Callable[..., None]:
    """A typer command. Without its options it is quick to make, and can only be listed."""

    # The underscores keep these names apart from the operation's own fields.
    def run(
        _context: typer.Context,
        _out: str | None = None,
        _dry_run: bool = False,
        _json: bool = False,
        **values: Any,
    ) -> None:
        given = {name: value for name, value in values.items() if value not in (None, [], ())}
        declaration = declare(kind, given)
        print_result(database(_context).run(declaration, _out, dry_run=_dry_run), _json)

    parameters = [_parameter("_context", typer.Context, Parameter.empty)]
    if with_options:
        parameters += [_field_parameter(kind, name) for name in kind.model_fields]
        parameters += _common_parameters(kind)
    run.__doc__ = kind.help()
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return run


def _parameter(name: str, annotation: Any, default: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def _field_parameter(kind: type[Declaration], name: str) -> Parameter:
    """Options arrive as text, and the declaration checks them, as it does for a recipe."""
    field, flag = kind.model_fields[name], kind.flag(name)
    metavar, help = describe(kind, name)
    value: Any = list[str] if is_list(field.annotation) else str
    complete = completion(kind.usage(name).kinds, metavar)
    if kind.usage(name).positional:
        shown = metavar if kind.usage(name).flag else name.upper()  # It has two names.
        spelling = typer.Argument(metavar=shown, help=help, autocompletion=complete)
    elif metavar:
        spelling = typer.Option(flag, metavar=metavar, help=help, autocompletion=complete)
    else:
        switch = flag if field.default is False else f"{flag}/--no-{flag[2:]}"
        value, spelling = bool, typer.Option(switch, help=help, show_default=False)
    default = Parameter.empty if field.is_required() else None
    return _parameter(name, Annotated[value | None, spelling], default)


def _common_parameters(kind: type[Declaration]) -> list[Parameter]:
    """The name of the result, --dry-run and --json, for the operations that take each."""
    parameters = []
    if issubclass(kind, Operation):
        out = typer.Option(kind.output_flag, metavar="NAME", help="The name of the result.")
        default = None if kind.default_output else Parameter.empty
        parameters.append(_parameter("_out", Annotated[str | None, out], default))
    if kind.is_import or not issubclass(kind, Operation):
        dry_run = typer.Option("--dry-run", help="Show what would happen, and store nothing.")
        parameters.append(_parameter("_dry_run", Annotated[bool, dry_run], False))
    return [*parameters, _parameter("_json", Json, False)]
