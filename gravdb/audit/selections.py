"""What revisions did to the observations that a selection holds."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal

import pandas as pd

from engine.runtime import track
from gravdb.operations.context import Context
from gravdb.operations.curation.declarations import Select
from gravdb.operations.curation.select import selected_rows
from gravdb.records import Cause
from gravdb.store import expressions, history

_LISTED_SURVEYS = 3


def reads_other_rows(where: str | None) -> bool:
    """Whether a change to one observation can move another into a selection, or out of it."""
    return bool(where and expressions.has_subquery(where))


def changed_rows(
    select: Select, run: Context, first: int, second: int, among: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The selected rows that differ between two revisions, as they are in each, indexed by id."""
    before, after = (
        selected_rows(select, run, revision, among).set_index("observation_id")
        for revision in (first, second)
    )
    both = before.index.intersection(after.index)
    old, new = before.loc[both], after.loc[both]
    same = both[~((old != new) & (old.notna() | new.notna())).any(axis=1)]
    return before.drop(same), after.drop(same)


def revision_causes(
    select: Select, run: Context, steps: list[tuple[int, int]], counts: Counter[str]
) -> Iterator[tuple[tuple[int, int], Cause]]:
    """Those steps, from one revision to the next or the previous, that change a selection.

    `counts` has the number of selected observations of each survey before the first step.
    """
    for first, second in track(steps, "Reading revisions"):
        revision = max(first, second)
        among = history.touched_since(revision - 1, revision)
        if reads_other_rows(select.where):
            among = "true"
        old, new = changed_rows(select, run, first, second, among)
        if old.empty and new.empty:
            continue
        had, counts = counts, counts + Counter(new["survey"]) - Counter(old["survey"])
        kind, what = _in_words(old, new, had, counts)
        sql = "SELECT author, reason, command FROM revisions WHERE revision = ?"
        [row] = run.query(sql, [revision]).fillna("").to_dict("records")
        cause = Cause(
            cause=kind,
            what=what if second > first else f"{what}, by undoing the revision",
            revision=revision,
            author=row["author"],
            reason=row["reason"] or row["command"],
        )
        yield (first, second), cause


def _in_words(
    old: pd.DataFrame, new: pd.DataFrame, had: Counter[str], has: Counter[str]
) -> tuple[Literal["survey added", "survey removed", "revision"], str]:
    surveys = sorted({*old["survey"], *new["survey"]})
    whose = ", ".join(surveys) if len(surveys) <= _LISTED_SURVEYS else f"{len(surveys)} surveys"
    edited = len(old.index.intersection(new.index))
    counts = {"edited": edited, "added": len(new) - edited, "removed": len(old) - edited}
    done = ", ".join(f"{count:,} {verb}" for verb, count in counts.items() if count)
    what = f"observations of {whose}: {done}"
    if not any(had[each] for each in surveys):
        return "survey added", what
    if not any(has[each] for each in surveys):
        return "survey removed", what
    return "revision", what
