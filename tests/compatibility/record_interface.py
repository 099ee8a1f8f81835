"""List the interface that users' scripts and programs rely on.

`released/interface.json` was written with a checkout of the release, commit 43c0f7d:

    PYTHONPATH=CHECKOUT python tests/compatibility/record_interface.py
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main
from pydantic import BaseModel

import engine
import gravdb
from gravdb.cli.app import build
from gravdb.operations import catalog
from gravdb.operations.registry import operations

RECORD = Path(__file__).parent / "released" / "interface.json"
POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def call(ordered, named, required):
    """How something is called: what goes by position, what by name, and what must be given."""
    return {"ordered": ordered, "named": sorted(named), "required": sorted(required)}


def commands(command=None, name="gravdb"):
    """Each command's arguments and flags."""
    command = command or typer.main.get_command(build())
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments]
    places = [f"argument {number}" for number in range(1, len(arguments) + 1)]
    required = [place for place, each in zip(places, arguments, strict=True) if each.required]
    required += [each.opts[0] for each in options if each.required]
    flags = [flag for each in options for flag in (*each.opts, *each.secondary_opts)]
    found = {name: call(places, flags, required)}
    for word, member in getattr(command, "commands", {}).items():
        found |= commands(member, f"{name} {word}")
    return found


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def recipe_step(kind):
    """An operation's keys, with their defaults and choices. Its method takes the same."""
    fields = kind.model_fields
    names = [*fields, *([kind.output_flag[2:]] if hasattr(kind, "output_flag") else [])]
    required = [name for name, field in fields.items() if field.is_required()]
    return {
        **call([name for name in fields if kind.usage(name).positional], names, required),
        "defaults": {name: field.default for name, field in fields.items() if name not in required},
        "choices": {name: c for name, field in fields.items() if (c := choices(field.annotation))},
    }


def signature(function):
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    single = [each for each in parameters if each.kind in (*POSITIONAL, each.KEYWORD_ONLY)]
    return call(
        [each.name for each in single if each.kind in POSITIONAL],
        [each.name for each in single if each.kind == each.KEYWORD_ONLY],
        [each.name for each in single if each.default is each.empty],
    )


def is_ours(value):
    return str(getattr(value, "__module__", "")).partition(".")[0] in ("gravdb", "engine")


def describe(name, value):
    """A function's arguments, or those of a class and its public members, by dotted name."""
    if not inspect.isclass(value):
        return {name: signature(value) if callable(value) and is_ours(value) else {}}
    found = {name: {}}
    members = {key for base in value.__mro__ if is_ours(base) for key in vars(base)}
    if issubclass(value, BaseModel):
        members = {key for key in members if not key.startswith("model_")}
        required = [key for key, field in value.model_fields.items() if field.is_required()]
        found[name] = call([], value.model_fields, required)
    elif issubclass(value, tuple):
        found[name] = signature(value)
    elif "__init__" in members and not getattr(value, "_is_protocol", False):
        found[name] = signature(value.__init__)
    if dataclasses.is_dataclass(value):
        found |= {f"{name}.{field.name}": {} for field in dataclasses.fields(value)}
    for key in sorted(members):
        if not key.startswith("_") or key in ("__len__", "__getitem__", "__call__"):
            member = getattr(value, key)
            found[f"{name}.{key}"] = signature(member) if callable(member) else {}
    return found


def python_name(name):
    """The description of `module:attribute`, wherever that is defined now."""
    module, _, attribute = name.partition(":")
    return describe(name, getattr(importlib.import_module(module), attribute))


def public_names():
    """Each promised function and class, as `module:attribute`."""
    modules = ["gravdb.operations.base", "gravdb.operations.context"]
    for package in (engine, catalog):
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [each.name for each in found]
    names = [f"gravdb:{name}" for name in gravdb.__all__]
    for module in modules:
        for key, value in vars(importlib.import_module(module)).items():
            if not key.startswith("_") and callable(value) and value.__module__ == module:
                names.append(f"{module}:{key}")
    return names


def returned_types():
    """The types that methods return, which the release did not export."""
    from gravdb.audit.difference import Difference
    from gravdb.operations.result import Result
    from gravdb.store.names import ProductInfo

    found = {}
    for kind in (Result, ProductInfo, Difference):
        found |= describe(f"gravdb:{kind.__name__}", kind)
    return found


def main():
    python = returned_types()
    for name in public_names():
        python |= python_name(name)
    steps = {command: recipe_step(kind) for command, kind in operations().items()}
    sections = []
    for title, entries in {"commands": commands(), "steps": steps, "python": python}.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries)]
        sections.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    RECORD.write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    main()
