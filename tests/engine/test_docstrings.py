"""Everything public in the engine says what it takes."""

import ast
import re
from pathlib import Path

import engine


def faults(scope, prefix=""):
    """What the public functions, classes and methods in a syntax tree leave undocumented."""
    for node in scope.body:
        if not isinstance(node, ast.FunctionDef | ast.ClassDef) or node.name.startswith("_"):
            continue
        name, text = prefix + node.name, ast.get_docstring(node)
        if not text:
            yield f"{name} has no docstring"
        elif len(parameters(node)) > 1:
            words = re.findall(r"\w+", text)
            yield from (f"{name} does not name {x}" for x in parameters(node) if x not in words)
        if isinstance(node, ast.ClassDef):
            yield from faults(node, f"{name}.")


def parameters(node):
    """The parameters of a function, or of a class's `__init__`."""
    if isinstance(node, ast.ClassDef):
        constructors = [each for each in node.body if getattr(each, "name", "") == "__init__"]
        return parameters(constructors[0]) if constructors else []
    names = [each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    return [name for name in names if name not in ("self", "cls")]


def test_public_functions_have_docstrings_that_name_their_parameters():
    root = Path(engine.__file__).parent
    found = [
        f"{path.relative_to(root)}: {fault}"
        for path in sorted(root.rglob("*.py"))
        for fault in faults(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert not found, "\n".join(found)


def test_the_check_finds_a_missing_docstring_and_a_missing_parameter():
    source = '''
def bare(x): ...
def _private(x, y): ...
class Grid:
    """A grid."""
    def at(self, lat, lon):
        """The value at `lat` and a longitude."""
'''
    assert list(faults(ast.parse(source))) == ["bare has no docstring", "Grid.at does not name lon"]
