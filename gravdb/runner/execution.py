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
from gravdb.records import FileInput, LogRow, ProductInput, RunInput, RunOutput
from gravdb.runner import versions
from gravdb.store import blobs, contents, log, names
from gravdb.store.connection import connect
from gravdb.store.hashing import hash_value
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
        self.entry = log.Entry(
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
            if kinds == ("file",):
                self.entry.inputs.append(self._file_input(name, reference))
            else:
                self.entry.inputs.append(self._product_input(name, reference, kinds))
        self.entry.key = hash_value(self._identity())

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

    def find(self, hash: str) -> str | None:
        with connect(self.workspace.path) as connection:
            versions = names.versions(connection, old=True)
        return next((v.reference for v in versions if v.hash == hash and not v.freed), None)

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
        wanted = self._identity(without=field)
        with connect(self.workspace.path) as connection:
            rows = log.rows(connection, "operation = ? AND status = 'ok'", self.entry.operation)
            alike = [
                row["outputs"][-1]
                for row in reversed(rows)
                if _identity(
                    row["operation"], row["version"], row["parameters"], row["inputs"], field
                )
                == wanted
            ]
            for output in sorted(alike, key=lambda each: each["name"] != self.out):
                info = names.logged(connection, output)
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
        # The version is 0 until the run is committed.
        self.entry.outputs.append(RunOutput(label=label, name=name, hash=info.hash, version=0))
        return name

    def _product_input(self, field: str, reference: str, kinds: tuple[str, ...]) -> ProductInput:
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
        return ProductInput(
            field=field,
            reference=reference,
            kind=info.kind,
            name=info.name,
            version=info.version,
            hash=info.hash,
        )

    def _file_input(self, field: str, reference: str) -> FileInput:
        read_from = None
        if attached := self.declaration.attached(reference):
            file = attached
        elif reference.startswith(STORED_FILE):
            main, *others = (self._stored(part) for part in reference.split(f"+{STORED_FILE}"))
            file = replace(main, companions=tuple(others))
        else:
            beside = self.declaration.companions(Path(reference))
            others = [SourceFile.read(path) for path in beside if path.is_file()]
            file = SourceFile.read(reference, tuple(others))
            read_from = Path(reference).absolute()
        self.workspace.files[reference] = file
        found = FileInput(
            field=field,
            reference=reference,
            kind="file",
            name=file.name,
            hash=file.hash,
            companions=[{"name": each.name, "hash": each.hash} for each in file.companions],
        )
        if read_from is not None:
            found["path"] = str(read_from)
        return found

    def _stored(self, reference: str) -> SourceFile:
        hash, _, name = reference.removeprefix(STORED_FILE).partition("/")
        with connect(self.workspace.path) as connection:
            file = SourceFile(name, blobs.read_file(connection, hash))
        if file.hash != hash:
            raise InputError(f"This database does not hold {name} with the hash {hash}.")
        return file

    def _identity(self, without: str = "") -> list[object]:
        entry = self.entry
        return _identity(entry.operation, entry.version, entry.parameters, entry.inputs, without)

    def earlier_runs(self) -> list[LogRow]:
        """The logged runs with these parameters and inputs, by whichever release.

        A later version may have more parameters, which then have their defaults.
        """
        fields, entry = type(self.declaration).model_fields, self.entry

        def identity(parameters: dict[str, Any], inputs: list[RunInput]) -> str:
            given = {
                name: value
                for name, value in parameters.items()
                if name not in fields or value != fields[name].default
            }
            return hash_value(_identity(entry.operation, 0, given, inputs, ""))

        with connect(self.workspace.path) as connection:
            where = "operation = ? AND status = 'ok' AND (key = ? OR version <> ?)"
            rows = log.rows(connection, where, entry.operation, entry.key, entry.version)
        own = identity(entry.parameters, entry.inputs)
        return [row for row in rows if identity(row["parameters"], row["inputs"]) == own]

    def _reuse(self) -> bool:
        """Take over the outputs of a logged run with the same key, if its steps are current."""
        if not self.workspace.reuse or cast(Operation, self.declaration).reads_observations:
            return False
        with connect(self.workspace.path) as connection:
            rows = log.rows(connection, "key = ? AND status = 'ok'", self.entry.key)
            if not rows or versions.outdated(connection, rows[-1]["run"]):
                return False
            row = rows[-1]
            found = [names.logged(connection, output) for output in row["outputs"]]
        if any(info.freed for info in found):
            return False
        for output, info in zip(row["outputs"], found, strict=True):
            self._output(output["label"], info)
        self.entry.status, self.entry.summary = "reused", {"reused_run": row["run"]}
        for message in row["warnings"]:
            self.warn(message)
        return True


def _identity(
    operation: str, version: int, parameters: dict[str, Any], inputs: list[RunInput], without: str
) -> list[object]:
    """What decides the result of a run: inputs count by content, and files by their name too.

    The input field `without` is left out.
    """
    fields = {each["field"] for each in inputs}
    plain_parameters = {name: value for name, value in parameters.items() if name not in fields}
    identities: list[list[object]] = []
    for each in inputs:
        if each["field"] == without:
            continue
        if each["kind"] == "file":
            identities.append([each["field"], each["hash"], each["name"], each["companions"]])
        else:
            identities.append([each["field"], each["hash"]])
    return [operation, version, plain_parameters, identities]
