"""The command that comes from an operation's declaration."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gravdb.cli.common import Json, completion, database
from gravdb.cli.output import print_result

if TYPE_CHECKING:
    from gravdb.operations.base import Declaration


def command_for(kind: "type[Declaration]", whole: bool) -> Callable[..., None]:
    """A typer command. Unless it is `whole`, it has only its help, to be listed."""

    def run(context: typer.Context, **values: Any) -> None:
        from gravdb.operations.registry import declare

        out, as_json = values.pop("_out", None), values.pop("_json")
        dry_run = values.pop("_dry_run", False)
        given = {name: value for name, value in values.items() if value not in (None, [], ())}
        declaration = declare(kind, given)
        print_result(database(context).run(declaration, out, dry_run=dry_run), as_json)

    parameters = {"context": typer.Context, **(_parameters(kind) if whole else {})}
    run.__doc__, run.__annotations__ = kind.help(), parameters
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                annotation=annotation,
                default=_default(kind, name),
            )
            for name, annotation in parameters.items()
        ]
    )
    return run


def _default(kind: "type[Declaration]", name: str) -> Any:
    if name in kind.model_fields:
        required = kind.model_fields[name].is_required()
    else:
        required = name == "context" or (name == "_out" and not getattr(kind, "default_output", ""))
    if required:
        return inspect.Parameter.empty
    return False if name in ("_json", "_dry_run") else None


def _parameters(kind: "type[Declaration]") -> dict[str, Any]:
    """Options arrive as text, and the declaration checks them, as it does for a recipe."""
    from gravdb.operations.base import Operation
    from gravdb.operations.registry import describe, is_list

    parameters: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        flag, (metavar, help) = kind.flag(name), describe(kind, name)
        value: Any = list[str] if is_list(field.annotation) else str
        complete = completion(kind.usage(name).kinds, metavar)
        if kind.usage(name).positional:
            spelling = typer.Argument(metavar=name.upper(), help=help, autocompletion=complete)
        elif not metavar:
            negative = "" if field.default is False else f"/--no-{flag[2:]}"
            value, spelling = bool, typer.Option(flag + negative, help=help, show_default=False)
        else:
            spelling = typer.Option(flag, metavar=metavar, help=help, autocompletion=complete)
        parameters[name] = Annotated[value | None, spelling]
    if issubclass(kind, Operation):
        named = typer.Option(kind.output_flag, metavar="NAME", help="The name of the result.")
        parameters["_out"] = Annotated[str | None, named]
    if not issubclass(kind, Operation) or kind.is_import:
        preview = typer.Option("--dry-run", help="Show what would happen, and store nothing.")
        parameters["_dry_run"] = Annotated[bool, preview]
    return {**parameters, "_json": Json}
