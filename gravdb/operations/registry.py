"""Finding the declared operations, and turning values into a checked declaration and back."""

import importlib
import inspect
import shlex
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from gravdb.errors import InputError, suggest
from gravdb.operations.base import Declaration, Operation

TOPICS = (
    "gravimetry",
    "heights",
    "geoid",
    "quality",
    "gridding",
    "reduction",
    "terrain",
    "rasters",
    "models",
    "curation",
    "importing",
)
"""The folders of this package that declare operations. Each may use those after it."""


@cache
def operations() -> dict[str, type[Declaration]]:
    """Every operation and action, by command."""
    found: dict[str, type[Declaration]] = {}
    for topic in TOPICS:
        module = importlib.import_module(f"gravdb.operations.{topic}.declarations")
        found |= {kind.command: kind for kind in _declared_in(module)}
    return dict(sorted(found.items()))


def _declared_in(module: ModuleType) -> Iterator[type[Declaration]]:
    """The declarations that have a command of their own, and so are not just shared options."""
    for member in vars(module).values():
        if (
            inspect.isclass(member)
            and issubclass(member, Declaration)
            and "command" in vars(member)
        ):
            yield member


def lookup(command: str) -> type[Declaration]:
    if command not in operations():
        raise InputError(f"There is no operation '{command}'.{suggest(command, operations())}")
    return operations()[command]


def is_list(annotation: Any) -> bool:
    return list in (get_origin(annotation), *map(get_origin, get_args(annotation)))


def field_of(kind: type[Declaration], key: str) -> str:
    """The field that a key means: its name or its flag, with hyphens or underscores."""
    spelled = "--" + key.replace("_", "-")
    return next((f for f in kind.model_fields if kind.flag(f) == spelled), key.replace("-", "_"))


def declare(kind: type[Declaration], values: dict[str, Any]) -> Declaration:
    """Check parameters, reporting every mistake, a line each."""
    given = {}
    for key, value in values.items():
        name = field_of(kind, key)
        if name in kind.model_fields and value is not None:
            many = is_list(kind.model_fields[name].annotation)
            if many and not isinstance(value, list | tuple):
                value = [value]
            value = [_text(item) for item in value] if many else _text(value)
        given[name] = value
    try:
        return kind(**given)
    except ValidationError as invalid:
        raise InputError("\n".join(_mistake(kind, e) for e in invalid.errors())) from None


def output_name(declaration: Declaration, out: str | None) -> str | None:
    """The name that a run's product gets. An action has none."""
    if not isinstance(declaration, Operation):
        return None
    if out is None and declaration.default_output:
        return declaration.default_output.format(**dict(declaration)).replace("@", "-")
    if out is None:
        raise InputError(
            f"{declaration.command} needs {declaration.output_flag} to name its result."
        )
    return out


def inputs_of(declaration: Declaration) -> list[tuple[str, str, tuple[str, ...]]]:
    """The field, reference and allowed kinds of each product or file that a run takes."""
    return [
        (name, reference, kinds)
        for name, value in declaration
        if (kinds := declaration.usage(name).kinds) and value is not None
        for reference in (value if isinstance(value, list) else [value])
    ]


def command_line(declaration: Declaration, out: str | None = None) -> str:
    """The shell command that does the same."""
    words = ["gravdb", *declaration.command.split()]
    options: list[str] = []
    for name, value in declaration.model_dump(mode="json", exclude_defaults=True).items():
        flag = declaration.flag(name)
        for item in value if isinstance(value, list) else [value]:
            if declaration.usage(name).positional:
                words.append(str(item))
            elif isinstance(item, bool):
                options.append(flag if item else f"--no-{flag[2:]}")
            elif item is not None:
                options += [flag, str(item)]
    if out is not None and isinstance(declaration, Operation):
        options += [declaration.output_flag, out]
    return shlex.join(words + options)


def _text(value: Any) -> Any:
    """Paths, and the results of earlier runs, stand for their names."""
    return str(value) if isinstance(value, Path) else getattr(value, "input_name", value)


def _mistake(kind: type[Declaration], error: Any) -> str:
    message = error["msg"].removeprefix("Value error, ")
    if not error["loc"]:
        return f"{kind.command}: {message}"
    name = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        return f"{kind.command} has no parameter '{name}'.{suggest(name, kind.model_fields)}"
    if error["type"] == "missing":
        return f"{kind.command} needs '{name}'."
    if error["type"].startswith(("greater_than", "less_than")):
        message = f"{message} {kind.usage(name).unit}".strip()
    if error["type"] != "value_error":
        message += f", not {error['input']!r}."
    return f"{kind.command}, {kind.flag(name)}: {message}"


def describe(kind: type[Declaration], name: str) -> tuple[str, str]:
    """What a field's value looks like (nothing for a switch), and its help with the default."""
    field, usage = kind.model_fields[name], kind.usage(name)
    leaves = _leaves(field.annotation)
    if usage.kinds:
        value = "|".join(usage.kinds).upper()
    elif choices := [str(leaf) for leaf in leaves if isinstance(leaf, str | int)]:
        value = "|".join(choices)
    elif bool in leaves:
        value = ""
    else:
        value = "NUMBER" if float in leaves else "INTEGER" if int in leaves else "TEXT"
    notes = [f"Unit: {usage.unit}."] if usage.unit else []
    if not field.is_required() and field.default is not False and field.default not in (None, []):
        notes.append(f"Default: {field.default}.")
    return value, " ".join([field.description or "", *notes])


def _leaves(annotation: Any) -> list[Any]:
    inner = get_args(annotation)
    return [leaf for each in inner for leaf in _leaves(each)] if inner else [annotation]
