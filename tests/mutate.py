"""Flip each sign and change each factor of the corrections, and list what no test notices.

Run it by `make mutants`. Words after `python -m tests.mutate` keep only the files whose paths
contain one of them.

No file is written. The tests run once, to learn which lines each reaches. Then a process is forked
for each mutant, changes the code in its own memory, and runs the tests that reach the mutated
line until one fails.
"""

import __future__

import ast
import copy
import gc
import importlib
import os
import re
import signal
import sys
import time
import traceback
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).parents[1]

TIDE_OR_AIR = r"(?i)^(?!_summary ).*(_shift\(|tide|atmosph|(\b|_)air(\b|_))"
TARGETS = {
    "gravdb/frames.py": "",
    "gravdb/operations/reduction/*.py": "",
    "gravdb/operations/gridding/fill_in.py": "",
    "gravdb/operations/geoid/*.py": TIDE_OR_AIR,
    "gravdb/operations/heights/*.py": TIDE_OR_AIR,
    "gravdb/operations/models/series.py": r"_shift\(",
    "engine/geoid/corrections.py": TIDE_OR_AIR,
    "engine/geoid/estimator.py": TIDE_OR_AIR,
    "engine/reference/tide.py": "",
    "engine/reference/formulas.py": "",
    "engine/reduction/anomalies.py": "",
}
"""The files to mutate, and a pattern that a statement or its function's name must match."""

TESTS = [
    "tests/gravdb/test_frames.py",
    "tests/gravdb/operations/reduction",
    "tests/gravdb/operations/gridding/test_fill_in.py",
    "tests/gravdb/operations/geoid/test_tide_and_atmosphere.py",
    "tests/gravdb/operations/heights/test_tide_systems.py",
    "tests/gravdb/operations/heights/test_constants.py",
    "tests/gravdb/operations/models/test_tide.py",
]

EQUIVALENT = {
    ("_heights", "fillna(1)"): "A row with neither height gets none, wherever its ζ is taken.",
    ("_from_model", "(lon - 180) % 360"): "The two differ by 360°, which the remainder drops.",
    ("geoid_from_grid", "shift - np.zeros("): "Zeros only give the array its shape.",
    ("_in_frame", ") - np.zeros("): "Zeros only give the array its shape.",
}
"""Mutants that cannot change a result, by function and a piece of the new code, with the reason."""

OPPOSITE = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
CORRECTION = re.compile(r"\w_shift$|_removal$|_correction$|air_attraction$|_indirect_effect$")
NOT_PHYSICS = re.compile(r"^(warn|require_\w+|.*\.(reshape|padded|leggauss))$")
"""Calls whose numbers are no factors: messages, sizes, margins and the nodes of a quadrature."""
SECONDS_ALLOWED = 120


@dataclass
class Mutant:
    """One change to a function, a constant or the default of an option."""

    path: Path
    owner: str | None
    """The name of the class, if the definition is in one."""
    definition: ast.stmt
    statement: ast.stmt
    old: ast.AST
    new: ast.AST

    @property
    def name(self):
        if isinstance(self.definition, ast.FunctionDef):
            return self.definition.name
        if isinstance(self.definition, ast.AnnAssign):
            return self.definition.target.id
        return ast.unparse(self.definition.targets[0])

    @property
    def changed_statement(self):
        return ast.unparse(self._changed(self.statement)).splitlines()[0]

    @property
    def why_equivalent(self):
        for (name, piece), reason in EQUIVALENT.items():
            if name == self.name and piece in self.changed_statement:
                return reason
        return None

    def __str__(self):
        return f"{self.path.relative_to(ROOT)}:{self.old.lineno}: {self.changed_statement}"

    def apply(self):
        """Change the code that this process has loaded."""
        module = importlib.import_module(module_name(self.path))
        owner = getattr(module, self.owner) if self.owner else module
        definition = self._changed(self.definition)
        definition.decorator_list = []
        code = compile(
            ast.fix_missing_locations(ast.Module([definition], [])),
            str(self.path),
            "exec",
            __future__.annotations.compiler_flag,
        )
        made = {}
        exec(code, vars(module), made)
        new = made[self.name]
        if isinstance(definition, ast.FunctionDef):
            old = getattr(owner, self.name)
            old = getattr(old, "fget", None) or getattr(old, "__func__", old)
            old.__code__, old.__defaults__ = new.__code__, new.__defaults__
        elif self.owner:
            owner.model_fields[self.name].default = new.default
            owner.model_rebuild(force=True)
        else:
            rebind(self.name, getattr(module, self.name), new)

    def _changed(self, tree):
        # A copy takes what its memo holds for a node in place of copying that node.
        return copy.deepcopy(tree, {id(self.old): self.new})


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def rebind(name, old, new):
    """Replace a constant in every module of the project that has imported it."""
    for module in list(sys.modules.values()):
        ours = getattr(module, "__name__", "").startswith(("engine", "gravdb"))
        if ours and vars(module).get(name) is old:
            setattr(module, name, new)


def changes(node):
    """Each (old, new) pair of nodes that flips one sign or changes one factor under `node`."""
    if isinstance(node, ast.Raise | ast.JoinedStr | ast.Compare):
        return
    children = [child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.stmt)]
    if isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in OPPOSITE:
        flipped = copy.copy(node)
        flipped.op = OPPOSITE[type(node.op)]()
        yield node, flipped
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        yield node, node.operand
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        yield node, ast.Constant(other_number(node.value))
    elif isinstance(node, ast.Subscript):
        children = [node.value]
    elif isinstance(node, ast.Call):
        called = ast.unparse(node.func)
        if NOT_PHYSICS.search(called):
            return
        if called == "option":
            children = node.args
        if CORRECTION.search(called):
            yield node, ast.UnaryOp(ast.USub(), node)
    for child in children:
        yield from changes(child)


def other_number(number):
    """One more for zero and the small whole numbers, and else a hundredth more."""
    if number == 0 or (isinstance(number, int) and number < 10):
        return number + 1
    return float(f"{number * 1.01:.12g}")


def definitions(path):
    """The functions, methods, constants and options of a file, each with its class's name."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.Assign | ast.AnnAssign):
            yield None, node
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                is_option = isinstance(member, ast.AnnAssign) and "option(" in ast.unparse(member)
                if is_option or isinstance(member, ast.FunctionDef):
                    yield node.name, member


def mutants_of(path, pattern):
    for owner, definition in definitions(path):
        for statement in ast.walk(definition):
            if not isinstance(statement, ast.stmt):
                continue
            own_text = ast.unparse(statement).splitlines()[0]
            if re.search(pattern, f"{getattr(definition, 'name', '')} {own_text}"):
                for old, new in changes(statement):
                    yield Mutant(path, owner, definition, statement, old, new)


def passes(item):
    return not any(report.failed for report in runtestprotocol(item, log=False))


class Mutations:
    """A pytest plugin that takes over the running of the collected tests."""

    def __init__(self, mutants):
        self.mutants = mutants
        self.files = {str(mutant.path) for mutant in mutants}
        self.lines = defaultdict(set)
        self.seconds = {}
        self.kills = Counter()
        self.survivors = []

    def pytest_runtestloop(self, session):
        for path in self.files:
            importlib.import_module(module_name(Path(path)))
        for item in session.items:
            self._learn(item)
        gc.freeze()
        if failing := self._first_failure(None, session.items):
            pytest.exit(f"{failing.nodeid} fails in a forked process with no mutant.", 2)
        for mutant in self.mutants:
            killer = self._first_failure(mutant, self._tests_of(mutant, session.items))
            if killer is None:
                self.survivors.append(mutant)
            else:
                self.kills[mutant.name, killer] += 1
        return True

    def _learn(self, item):
        """Note the lines that a test reaches, and how long it takes."""

        def trace(frame, event, argument):
            if frame.f_code.co_filename not in self.files:
                return None
            self.lines[item].add((frame.f_code.co_filename, frame.f_lineno))
            return trace

        start = time.process_time()
        sys.settrace(trace)
        passed = passes(item)
        sys.settrace(None)
        self.seconds[item] = time.process_time() - start
        if not passed:
            pytest.exit(f"{item.nodeid} fails with no mutant.", 2)

    def _tests_of(self, mutant, items):
        """The tests that reach a mutant: first those that killed its neighbours, then the quick."""
        file = str(mutant.path)
        if isinstance(mutant.definition, ast.FunctionDef):
            span = range(mutant.statement.lineno, mutant.statement.end_lineno + 1)
            items = [x for x in items if any((file, line) in self.lines[x] for line in span)]
        return sorted(items, key=lambda item: (-self.kills[mutant.name, item], self.seconds[item]))

    def _first_failure(self, mutant, items):
        """Run tests on a mutant in a forked process. A crash there is an error, and not a kill."""
        read, write = os.pipe()
        if (child := os.fork()) == 0:
            try:
                signal.alarm(SECONDS_ALLOWED)
                if mutant:
                    mutant.apply()
                failed = next((str(i) for i, item in enumerate(items) if not passes(item)), "")
                os.write(write, failed.encode())
                os._exit(0)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        os.close(write)
        with os.fdopen(read) as pipe:
            failed = pipe.read()
        if os.waitpid(child, 0)[1]:
            pytest.exit(f"The process crashed or took too long on {mutant}", 2)
        return items[int(failed)] if failed else None


def main(words):
    # OpenMP's threads do not survive a fork.
    os.environ.update(NUMBA_THREADING_LAYER="workqueue", NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1")
    mutants = [
        mutant
        for files, pattern in TARGETS.items()
        for path in sorted(ROOT.glob(files))
        if not words or any(word in str(path.relative_to(ROOT)) for word in words)
        for mutant in mutants_of(path, pattern)
    ]
    run = Mutations(mutants)
    options = ["-q", "--tb=no", "--capture=sys", "--assert=plain", "-p", "no:cacheprovider"]
    if status := pytest.main([*options, *(str(ROOT / each) for each in TESTS)], [run]):
        return status
    for mutant in run.survivors:
        print(f"{mutant}\n    {mutant.why_equivalent or 'NO TEST NOTICES THIS.'}")
    unnoticed = sum(mutant.why_equivalent is None for mutant in run.survivors)
    print(
        f"{len(mutants)} mutants: {run.kills.total()} killed, "
        f"{len(run.survivors) - unnoticed} equivalent, {unnoticed} unnoticed."
    )
    return 1 if unnoticed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
