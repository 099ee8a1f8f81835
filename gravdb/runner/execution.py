"""One run and its steps, held in memory until the runner commits them together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from engine.geometry import GridGeometry, Region
from engine.runtime import Runtime, current, using
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.frames import Frame
from gravdb.operations import registry
from gravdb.operations.base import Action, Declaration, Operation
from gravdb.operations.context import Step
from gravdb.operations.curation.declarations import Select
from gravdb.operations.registry import STORED_FILE
from gravdb.products import Grid, Model, Points, Product, Table
from gravdb.runner import versions
from gravdb.store import blobs, contents, names
from gravdb.store.connection import connect, fetch
from gravdb.store.hashing import hash_value
from gravdb.store.log import Entry
from gravdb.store.names import ProductInfo


@dataclass
class Workspace:
    """What a run shares with its steps."""

    path: Path
    revision: int
    reuse: bool = True
    runtime: Runtime = field(default_factory=current)
    known: dict[str, ProductInfo] = field(default_factory=dict)
    made: dict[str, contents.Sealed] = field(default_factory=dict)
    files: dict[str, SourceFile] = field(default_factory=dict)
    told: list[str] = field(default_factory=list)

    def tell(self, message: str) -> None:
        """Warn the user, once."""
        if message not in self.told:
            self.told.append(message)
            self.runtime.warn(message)


class Execution:
    """The `Context` of a declaration, and the log entry that it leaves."""

    def __init__(self, workspace: Workspace, declaration: Declaration, out: str | None) -> None:
        self.workspace, self.declaration = workspace, declaration
        self.out = out or declaration.command.replace(" ", "-")
        self.steps: list[Execution] = []
        self.entry = Entry(
            declaration.command,
            declaration.version,
            registry.command_line(declaration, out),
            declaration.model_dump(mode="json"),
            packages=registry.package_of(declaration.command),
        )

    def flattened(self) -> list["Execution"]:
        """This run after its steps, each after its own."""
        return [each for step in self.steps for each in step.flattened()] + [self]

    def resolve(self) -> None:
        """Fix what the inputs mean now, and from that the run's key."""
        for name, reference, kinds in registry.inputs_of(self.declaration):
            found = self._file(reference) if kinds == ("file",) else self._input(reference, kinds)
            self.entry.inputs.append({"field": name, "reference": reference, **found})
        self.entry.key = hash_value(_identity(vars(self.entry)))

    def compute(self) -> None:
        """Make the product, or find that the log already has it."""
        operation = cast(Operation, self.declaration)
        if not self._reuse():
            with using(replace(self.workspace.runtime, warn=self.warn)):
                self.keep("", operation.compute(self))
        self.entry.finish()

    def prepare(self) -> Any:
        with using(replace(self.workspace.runtime, warn=self.warn)):
            return cast(Action, self.declaration).prepare(self)

    def warn(self, message: str) -> None:
        if message not in self.entry.warnings:
            self.entry.warnings.append(message)
        self.workspace.tell(message)

    def load(self, reference: str) -> Product:
        return self._read(self.workspace.known[reference])

    def points(self, reference: str) -> Points:
        return cast(Points, self.load(reference))

    def table(self, reference: str) -> Table:
        return cast(Table, self.load(reference))

    def model(self, reference: str) -> Model:
        return cast(Model, self.load(reference))

    def grid(
        self,
        reference: str,
        region: Region | None = None,
        margin: int = 0,
        layers: Sequence[str] | None = None,
    ) -> Grid:
        return cast(Grid, self._read(self.workspace.known[reference], region, margin, layers))

    def kind(self, reference: str) -> str:
        return self.workspace.known[reference].kind

    def hash(self, reference: str) -> str:
        return self.workspace.known[reference].hash

    def frame(self, reference: str) -> Frame:
        return self.workspace.known[reference].frame

    def meta(self, reference: str) -> dict[str, Any]:
        return dict(self.workspace.known[reference].meta)

    def geometry(self, reference: str) -> GridGeometry:
        return self.workspace.known[reference].geometry

    def layers(self, reference: str) -> list[str]:
        return self.workspace.known[reference].fields

    def file(self, path: str) -> SourceFile:
        return self.workspace.files[path]

    def step(self, label: str, operation: Step) -> str:
        step = Execution(self.workspace, cast(Operation, operation), f"{self.out}.{label}")
        self.steps.append(step)
        step.resolve()
        step.compute()
        return step.out

    def keep(self, label: str, product: Product) -> str:
        sealed = contents.seal(product)
        self.workspace.made[sealed.hash] = sealed
        info = ProductInfo("", 0, sealed.hash, product.kind, sealed.product.meta, sealed.layout)
        return self._output(label, info)

    def previous(self, field: str) -> Product | None:
        if not self.workspace.reuse:
            return None
        wanted = _identity(vars(self.entry), without=field)
        sql = "FROM operation_log WHERE operation = ? AND status = 'ok' ORDER BY run DESC"
        with connect(self.workspace.path) as connection:
            rows = fetch(connection, sql, [self.entry.operation])
            alike = [row["outputs"][-1] for row in rows if _identity(row, without=field) == wanted]
            for output in sorted(alike, key=lambda each: each["name"] != self.out):
                info = names.require(connection, f"{output['name']}@{output['version']}")
                if not info.freed:
                    return contents.read(connection, info)
        return None

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pd.DataFrame:
        with connect(self.workspace.path) as connection:
            return connection.sql(sql, params=list(parameters)).to_arrow_table().to_pandas()

    def revision(self, moment: str | None = None) -> int:
        if moment is not None:
            with connect(self.workspace.path) as connection:
                self.entry.summary["read_revision"] = names.revision_of(connection, moment)
        return int(self.entry.summary.setdefault("read_revision", self.workspace.revision))

    def _read(self, info: ProductInfo, *window: Any) -> Product:
        if info.hash in self.workspace.made:
            return contents.view(self.workspace.made[info.hash].product, info, *window)
        with connect(self.workspace.path) as connection:
            return contents.read(connection, info, *window)

    def _output(self, label: str, info: ProductInfo) -> str:
        name = f"{self.out}.{label}" if label else self.out
        self.workspace.known[name] = replace(info, name=name, version=0)
        self.entry.outputs.append({"label": label, "name": name, "hash": info.hash})
        return name

    def _input(self, reference: str, kinds: tuple[str, ...]) -> dict[str, Any]:
        known = self.workspace.known
        if reference not in known:
            with connect(self.workspace.path) as connection:
                is_survey = "points" in kinds and names.is_survey(connection, reference)
                if not is_survey:
                    known[reference] = names.require(connection, reference)
            if is_survey:
                label = f"selection{len(self.steps) + 1}" if self.steps else "selection"
                surveys = [] if reference == "all" else [reference]
                known[reference] = known[self.step(label, Select(survey=surveys))]
        info = known[reference]
        allowed = (*kinds, "points") if "table" in kinds else kinds
        if info.kind not in allowed:
            raise InputError(
                f"{self.entry.operation} needs {' or '.join(kinds)} where it got '{reference}', "
                f"which is {info.kind} ({info.frame.quantity})."
            )
        return {"kind": info.kind, "name": info.name, "version": info.version, "hash": info.hash}

    def _file(self, reference: str) -> dict[str, Any]:
        place = {}
        if attached := self.declaration.attached(reference):
            file = attached
        elif reference.startswith(STORED_FILE):
            main, *others = (self._stored(part) for part in reference.split(f"+{STORED_FILE}"))
            file = replace(main, companions=tuple(others))
        else:
            beside = self.declaration.companions(Path(reference))
            others = [SourceFile.read(path) for path in beside if path.is_file()]
            file = SourceFile.read(reference, tuple(others))
            place = {"path": str(Path(reference).absolute())}
        self.workspace.files[reference] = file
        companions = [{"name": each.name, "hash": each.hash} for each in file.companions]
        found = {"kind": "file", "name": file.name, "hash": file.hash, "companions": companions}
        return found | place

    def _stored(self, reference: str) -> SourceFile:
        hash, _, name = reference.removeprefix(STORED_FILE).partition("/")
        with connect(self.workspace.path) as connection:
            file = SourceFile(name, blobs.read_file(connection, hash))
        if file.hash != hash:
            raise InputError(f"This database does not hold {name} with the hash {hash}.")
        return file

    def _reuse(self) -> bool:
        """Take over the outputs of a logged run with the same key, if its steps are current."""
        if not self.workspace.reuse or cast(Operation, self.declaration).reads_observations:
            return False
        sql = "FROM operation_log WHERE key = ? AND status = 'ok' ORDER BY run DESC LIMIT 1"
        with connect(self.workspace.path) as connection:
            rows = fetch(connection, sql, [self.entry.key])
            if not rows or versions.outdated(connection, rows[0]["run"]):
                return False
            row = rows[0]
            references = [f"{output['name']}@{output['version']}" for output in row["outputs"]]
            found = [names.require(connection, reference) for reference in references]
        if any(info.freed for info in found):
            return False
        for output, info in zip(row["outputs"], found, strict=True):
            self._output(output["label"], info)
        self.entry.status, self.entry.summary = "reused", {"reused_run": row["run"]}
        for message in row["warnings"]:
            self.warn(message)
        return True


def _identity(row: dict[str, Any], without: str = "") -> list[Any]:
    """What decides the result of a log row: inputs count by content, and files by their name too.

    The input field `without` is left out.
    """
    fields = {each["field"] for each in row["inputs"]}
    parameters = {name: value for name, value in row["parameters"].items() if name not in fields}
    inputs = []
    for each in row["inputs"]:
        if each["field"] == without:
            continue
        identity = [each["field"], each["hash"]]
        if each["kind"] == "file":
            identity += [each["name"], each["companions"]]
        inputs.append(identity)
    return [row["operation"], row["version"], parameters, inputs]
