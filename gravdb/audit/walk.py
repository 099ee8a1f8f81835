"""Which stages between two products are computed, and what each cause did at some places.

Changes of observations are made in turn, since a revision builds on those before it. Each changed
input or parameter is made alone, on the first product. What they do only together is the rest.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from engine.runtime import current
from gravdb.audit.stages import Change, Made, Turn
from gravdb.errors import InputError

SMALL_SHARE = 0.02
"""Among many causes, those that together make less of the change are left as one group."""
_PROGRESS = "Stages between the two"


class Walk:
    """The stages that have been computed, with their values at the places."""

    def __init__(self, changes: list[Change], max_runs: int) -> None:
        self.changes, self.max_runs = changes, max_runs
        self.refusals: list[str] = []
        self._values: dict[Made, np.ndarray | None] = {}
        turns = [each.turn for each in changes]
        self._base = turns.count(Turn.STEP_REMOVED)
        self._start = sum(turn < Turn.INPUT for turn in turns)
        self._end = len(changes) - turns.count(Turn.STEP_ADDED)
        self._alone = {
            change: self._first(self._base) | {change}
            for change in changes[self._start : self._end]
        }
        if len(self._stages_for_alone()) > max_runs:
            self._alone = {}

    @property
    def runs_for_all(self) -> int:
        """How many stages between the two ends give every cause its own part."""
        further = [made for made in self._alone.values() if made != self._first(len(made))]
        return len(self._counts()[1:-1]) + len(further)

    @property
    def is_cut_short(self) -> bool:
        """Whether `max_runs` has left causes in a group that is not small."""
        return self._next(every=False) is not None

    def run(self, value: Callable[[Made], np.ndarray]) -> None:
        """Compute the two ends, and up to `max_runs` stages between them.

        `value` computes the stage that has some changes made, and gives its values at the places.
        """
        progress, ends = current().progress, sorted(self._ends(), key=len)
        total = min(self.runs_for_all, self.max_runs) + len(ends)
        try:
            for made in self._stages(ends):
                progress(_PROGRESS, min(len(self._values), total - 1), total)
                try:
                    self._values[made] = value(made)
                except InputError as error:
                    if made in ends:
                        which = "second" if made else "first"
                        raise InputError(f"The {which} cannot be made again: {error}") from None
                    self._values[made] = None
                    self.refusals.append(str(error))
                stage = self._values[made]
                is_needed = made in ends or made in self._stages_for_alone()
                if is_needed and (stage is None or np.isnan(stage).any()):
                    self._alone = {}  # Some depend on each other, so they too are made in turn.
        finally:
            progress(_PROGRESS, total, total)

    def parts(self, place: int) -> list[tuple[list[Change], float]]:
        """The changes, one by one or in groups, with what each did at a place."""
        known = {n: x[place] for n, x in self._known().items() if np.isfinite(x[place])}
        parts = []
        for a, b in pairwise(known):
            if self._alone and (a, b) == (self._start, self._end):
                for change, made in self._alone.items():
                    stage = self._values[made]
                    assert stage is not None
                    parts.append(([change], stage[place] - known[self._base]))
            else:
                parts.append((self.changes[a:b], known[b] - known[a]))
        return parts

    def between_ends(self, place: int) -> float:
        """The change at a place from the first stage to the last."""
        known = self._known()
        return float(known[len(self.changes)][place] - known[0][place])

    def _stages(self, ends: list[Made]) -> Iterator[Made]:
        yield from ends
        for made in self._stages_for_alone():
            if self._alone:
                yield made
        every = self.runs_for_all <= self.max_runs
        while len(self._values) - len(ends) < self.max_runs and (count := self._next(every)):
            yield self._first(count)

    def _next(self, every: bool) -> int | None:
        """How many changes the next stage has: one more, or it halves the largest group."""
        tried = self._tried()
        untried = [count for count in self._counts() if count not in tried]
        if every or not untried:
            return next(iter(untried), None)
        for count in untried:  # Different kinds of cause are set apart first.
            if self.changes[count - 1].turn != self.changes[count].turn:
                return count
        known = self._known()
        groups = list(pairwise(known))
        sizes = np.nan_to_num([np.abs(known[b] - known[a]) for a, b in groups])
        shares = (sizes / np.maximum(sizes.sum(axis=0), np.finfo(float).tiny)).max(axis=1)
        for share, (a, b) in sorted(zip(shares, groups, strict=True), reverse=True):
            inside = [count for count in untried if a < count < b]
            if inside and share >= SMALL_SHARE:
                return inside[len(inside) // 2]
        return None

    def _first(self, count: int) -> Made:
        return frozenset(self.changes[:count])

    def _ends(self) -> set[Made]:
        return {self._first(0), self._first(len(self.changes))}

    def _counts(self) -> list[int]:
        """The stages of the changes that are made in turn, by how many are made."""
        counts = range(len(self.changes) + 1)
        return [n for n in counts if not (self._alone and self._start < n < self._end)]

    def _stages_for_alone(self) -> list[Made]:
        if not self._alone:
            return []
        around = [self._first(count) for count in (self._base, self._start, self._end)]
        stages = dict.fromkeys([*around, *self._alone.values()])
        return [made for made in stages if made not in self._ends()]

    def _tried(self) -> dict[int, np.ndarray | None]:
        """The stages in turn that have been tried, in order. One that was refused is None."""
        found = {len(made): x for made, x in self._values.items() if made == self._first(len(made))}
        return {count: found[count] for count in self._counts() if count in found}

    def _known(self) -> dict[int, np.ndarray]:
        return {count: values for count, values in self._tried().items() if values is not None}
