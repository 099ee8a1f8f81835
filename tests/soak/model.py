"""Random sequences of commands, against a model of the database that is plain Python.

After each command `verify` passes, earlier states are unchanged, `status` is exact, and `rerun`
on a copy gives what a fresh run would. `python -m tests.soak.model` runs it for long.
"""

import argparse
import shutil
import tempfile
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from engine.runtime import Runtime, using
from gravdb import Database, InputError
from gravdb.operations.gridding.declarations import GridPoints
from gravdb.store import connection
from tests.in_memory import compute, grid_of, observations
from tests.synthetic import COARSE_NODES, survey, take_in

NODES = {"region": "10.3/10.7/45.3/45.7", "spacing": "0.2", "method": "linear"}
FIRST = 12
"""The first observations are never excluded, so that there is always enough for a grid."""

steps = Counter()
thirds = st.integers(0, 2)


@dataclass(frozen=True)
class Observation:
    survey: str
    lat: float
    lon: float
    value: float
    active: bool = True


@dataclass(eq=False)
class Made:
    """A product: how it is made, and as `term` what it held when it was.

    A term is ("rows", rows), ("put",) or (operation, parameter, the term of its input).
    `source` is a function that selects rows, a name, the `Made` whose name this one took, or None
    for an input that is fixed.
    """

    operation: str
    parameter: object
    source: object
    term: tuple = ()


def rows_of(state, wanted=lambda number, row: True):
    return "rows", tuple((i, row) for i, row in state.items() if row.active and wanted(i, row))


@cache
def values_of(term):
    """A term's values, computed without any database."""
    if term[0] == "put":
        return np.zeros(COARSE_NODES.shape)
    if term[0] == "rows":
        return np.array([row.value for _, row in term[1]])
    operation, parameter, below = term
    if operation == "scale":
        return 2 * values_of(below) + parameter
    if operation != "grid":
        return values_of(below)
    rows = [
        {"survey": x.survey, "lat": x.lat, "lon": x.lon, "free_air_mgal": x.value}
        | {"height_m": 0.0, "sigma_mgal": 0.2, "tide_system": "zero"}
        for _, x in below[1]
    ]
    return compute(GridPoints(points="rows", **NODES), rows=observations(*rows)).values


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.numbers = Path(tempfile.mkdtemp()), count()
        self.db = Database.create(self.new_path())
        self.now, self.states = {}, {0: {}}
        self.made, self.hashes, self.head = {}, {}, None

    def teardown(self):
        shutil.rmtree(self.folder)

    def new_path(self):
        return self.folder / f"file-{next(self.numbers)}"

    @initialize()
    def begin(self):
        self.take_in(FIRST)
        self.db.put("flat", grid_of("elevation", 0.0, COARSE_NODES))
        self.grid("all")

    # Observations

    def change(self, name, new, command, *arguments, **options):
        """Run a command that must give the state `new`, or be refused if that is no change."""
        steps[name] += 1
        if new == self.now:
            with pytest.raises(InputError):
                command(*arguments, **options)
        else:
            self.states[command(*arguments, **options).revision] = self.now = new

    @rule(size=st.just(3))
    def take_in(self, size):
        name, rows = f"s{len(self.now)}", survey(len(self.now), size).round(4)
        values = rows[["lat", "lon", "free_air_mgal"]].to_numpy().tolist()
        added = {len(self.now) + i: Observation(name, *x) for i, x in enumerate(values, start=1)}
        self.change("import", self.now | added, take_in, self.db, name, rows)

    def with_rows(self, wanted, **changes):
        return self.now | {
            i: Observation(**vars(row) | {k: change(row) for k, change in changes.items()})
            for i, row in self.now.items()
            if wanted(i)
        }

    @rule(third=thirds)
    def edit(self, third):
        new = self.with_rows(lambda i: i % 3 == third, value=lambda row: row.value + 1)
        where, assignment = f"observation_id % 3 = {third}", "free_air_mgal=free_air_mgal + 1"
        self.change("edit", new, self.db.edit, where=where, set=assignment, reason="test")

    @rule(third=thirds, active=st.booleans())
    def exclude(self, third, active):
        new = self.with_rows(lambda i: i % 3 == third and i > FIRST, active=lambda row: active)
        where = f"observation_id % 3 = {third} AND observation_id > {FIRST}"
        command = self.db.restore if active else self.db.exclude
        self.change("exclude", new, command, where=where, reason="test")

    @precondition(lambda self: len(self.states) > 2)
    @rule(back=st.integers(1, 2))
    def revert(self, back):
        revisions = list(self.states)
        index = max(len(revisions) - back, 2)
        before, after = self.states[revisions[index - 1]], self.states[revisions[index]]
        touched = [i for i in after if after[i] != before.get(i)]
        new = dict(self.now)
        if all(self.now[i] == after[i] for i in touched):
            for i in touched:
                new[i] = before.get(i) or Observation(**vars(after[i]) | {"active": False})
        self.change("revert", new, self.db.revert, revisions[index], reason="test")

    # Products

    def input_of(self, made):
        """The `Made` that a product follows now, if it follows one."""
        source = self.made[made.source] if isinstance(made.source, str) else made.source
        return source if isinstance(source, Made) else None

    def term_now(self, made, fresh):
        """What a product would hold if it were made now, from fresh inputs or from stored ones."""
        if made.source is None:
            return made.term
        if above := self.input_of(made):
            below = self.term_now(above, fresh) if fresh else above.term
        else:
            below = rows_of(self.now, made.source)
        return below if made.operation == "select" else (made.operation, made.parameter, below)

    def is_stale(self, made):
        above = self.input_of(made)
        return self.term_now(made, False) != made.term or bool(above and self.is_stale(above))

    def define(self, name, operation, source, parameter=None, term=None):
        steps["operation"] += 1
        if source == "all":
            source = lambda number, row: True  # noqa: E731
        made = Made(operation, parameter, self.made[name] if source == name else source)
        made.term = term or self.term_now(made, False)
        self.made[name] = made

    @rule(third=thirds, form=st.sampled_from(["plain", "subquery", "as-of"]))
    def select(self, third, form):
        where = f"observation_id % 3 <> {third}"
        wanted = lambda number, row: number % 3 != third  # noqa: E731
        if form == "as-of":
            revision = list(self.states)[len(self.states) // 2]
            self.db.select(where=where, as_of=revision, out="chosen")
            return self.define(
                "chosen", "select", None, term=rows_of(self.states[revision], wanted)
            )
        if form == "subquery":
            where = f"(observation_id + (SELECT count(*) FROM observations)) % 3 <> {third}"
            wanted = lambda number, row: (number + len(rows_of(self.now)[1])) % 3 != third  # noqa: E731
        self.db.select(where=where, out="chosen")
        return self.define("chosen", "select", wanted)

    @rule(points=st.sampled_from(["all", "chosen"]))
    def grid(self, points):
        points = points if points in self.made else "all"
        self.db.grid(points, out="gravity", **NODES)
        self.define("gravity", "grid", points)
        self.define("gravity.reduced", "reduce", points)

    @rule()
    def put(self):
        self.db.put("gravity", grid_of("free-air", 0.0, COARSE_NODES))
        self.define("gravity", "put", None, term=("put",))

    @rule(
        names=st.sampled_from(
            [("gravity", "gravity"), ("gravity", "scaled"), ("scaled", "scaled")]
        ),
        offset=st.integers(0, 1),
        pinned=st.booleans(),
    )
    def scale(self, names, offset, pinned):
        source, name = names[0] if names[0] in self.made else "gravity", names[1]
        given = self.db.info(source).reference if pinned else source
        self.db.raster_scale(given, factor=2, offset=offset, out=name)
        term = "scale", offset, self.made[source].term
        self.define(name, "scale", None if pinned else source, offset, term)

    @precondition(lambda self: self.made["gravity"].operation == "grid")
    @rule()
    def sample(self):
        """It reads a step, whose run may then lose its name."""
        self.db.raster_sample("flat", points="gravity.reduced", out="sampled")
        self.define("sampled", "sample", "gravity.reduced")

    def chain(self, made):
        return [made, *self.chain(made.source)] if isinstance(made.source, Made) else [made]

    @rule()
    def rerun(self):
        steps["rerun"] += 1
        is_any_stale = any(row["stale"] for row in self.db.status())
        assert bool(self.db.rerun()) == is_any_stale
        step, sampled = self.made["gravity.reduced"], self.made.get("sampled")
        due = [made for name in self.made for made in self.chain(self.made[name])]
        if self.chain(self.made["gravity"])[-1].operation != "grid":
            # The step's run has lost its name. It is redone under another, for what reads the step.
            due.remove(step)
            if sampled and sampled.source == "gravity.reduced" and self.is_stale(step):
                sampled.source = Made(**vars(step))
                due.append(sampled.source)
        for made, term in [(made, self.term_now(made, True)) for made in due]:
            made.term = term

    # The file

    @rule(how=st.sampled_from(["gc", "backup", "dump", "tag"]))
    def keep(self, how):
        steps[how] += 1
        if how == "gc":
            self.db.gc()
        elif how == "tag":
            self.db.tag(f"tag{next(self.numbers)}")
        elif how == "backup":
            self.db.backup(copy := self.new_path())
            self.db = Database(copy)
        else:
            self.db.dump(folder := self.new_path())
            self.db = Database.from_dump(folder, self.new_path())

    # What always holds

    @invariant()
    def all_is_well(self):
        copy = Database(shutil.copyfile(self.db.path, self.folder / "copy"))
        with connection.held_open(copy.path):
            report = copy.verify(self.head)
            assert report["faults"] == []
            self.head = report["head"]
            self.check_the_past(copy)
            named = {name: made for name, made in self.made.items() if "." not in name}
            status = {row["name"]: row["stale"] for row in copy.status() if row["name"] in named}
            assert status == {name: self.is_stale(made) for name, made in named.items()}
            for name, made in named.items():
                np.testing.assert_array_equal(values_in(copy, name), values_of(made.term))
            if any(status.values()):
                copy.rerun()
                assert not any(row["stale"] for row in copy.status())
                for name, made in named.items():
                    fresh = values_of(self.term_now(made, True))
                    np.testing.assert_array_equal(values_in(copy, name), fresh)

    def check_the_past(self, db):
        sql = "SELECT observation_id, survey, lat, lon, free_air_mgal, status = 'active'"
        for revision, state in self.states.items():
            rows = db.sql(f"{sql} FROM observations_at({revision})")
            assert {i: Observation(*rest) for i, *rest in map(dict.values, rows)} == state
        hashes = {info.reference: info.hash for info in db.products(old=True)}
        assert self.hashes.items() <= hashes.items()
        self.hashes = hashes


def values_in(db, name):
    product = db.load(name)
    return product.values if product.kind == "grid" else product["free_air_mgal"]


@contextmanager
def quietly():
    """No warnings, and no pause for other programs after each check."""
    with mock.patch.object(connection, "_POLL_SECONDS", 0), using(Runtime(warn=lambda text: None)):
        yield


def run(sequences, length, random_seed):
    options = settings(
        max_examples=sequences,
        stateful_step_count=length,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with quietly():
        run_state_machine_as_test(seed(random_seed)(Machine), settings=options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=30)
    parser.add_argument("--length", type=int, default=25)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    run(given.sequences, given.length, given.seed)
    print(f"{steps.total():,} steps, and all held:", dict(steps))
