"""Splitting the change at a place among its causes, by computing the stages between."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from engine.runtime import current, using
from gravdb.audit import places as place_finder
from gravdb.audit.difference import shown_unit, subtract
from gravdb.audit.places import Places
from gravdb.audit.stages import Change, Made, Stages
from gravdb.audit.walk import Walk
from gravdb.errors import InputError
from gravdb.products import Grid, Points, Product
from gravdb.records import Cause, Causes, Explanation, Part, PlaceChange
from gravdb.store.hashing import plain
from gravdb.store.names import ProductInfo

MAX_RUNS = 16
UNASKED_SECONDS = 30.0
"""The longest that an explanation may be expected to take, if nobody asked for it."""
_SECONDS_PER_REVISION = 0.1
_LAST_DIGITS = 1e-10


@dataclass(frozen=True)
class Question:
    """What is to be explained. With `insists`, the time that it takes does not matter."""

    place: tuple[float, float] | None
    insists: bool
    max_runs: int

    @classmethod
    def of(
        cls, lat: float | None, lon: float | None, explain: bool | None, max_runs: int | None
    ) -> "Question | None":
        """From the options of `diff`. It is None if no explanation is wanted."""
        if (lat is None) != (lon is None):
            raise InputError("A place needs both --lat and --lon.")
        place = None if lat is None or lon is None else (float(lat), float(lon))
        if place and not (abs(place[0]) <= 90 and abs(place[1]) <= 360):
            raise InputError("--lat is in degrees from -90 to 90, and --lon from -360 to 360.")
        if max_runs is not None and max_runs < 0:
            raise InputError(f"--max-runs is a number from 0, not {max_runs}.")
        is_asked = place is not None or max_runs is not None
        if explain is False:
            if is_asked:
                raise InputError("--no-explain does not go with --lat, --lon or --max-runs.")
            return None
        return cls(place, bool(explain) or is_asked, MAX_RUNS if max_runs is None else max_runs)


@dataclass(frozen=True)
class Compared:
    """Two products, the data of the second, the second minus the first, and what differs."""

    first: ProductInfo
    second: ProductInfo
    product: Product
    change: Product
    causes: Causes


def explain(path: Path, pair: Compared, question: Question) -> Explanation | None:
    """The parts of a change. What stands in the way is an error only if they were asked for."""
    change = pair.change
    if not isinstance(change, Grid | Points):
        if question.insists:
            raise InputError(f"{pair.second.reference} is a {change.kind}, which has no places.")
        return None
    field = change.meta["value"]
    if question.place:
        places = place_finder.asked_for(change, field, *question.place)
    elif np.nan_to_num(change[field]).any():
        places = None
    else:
        return None
    unit, factor = shown_unit(field)
    found = Explanation(field=field, unit=unit, runs=0, places=[])
    try:
        stages = Stages(path, pair.first, pair.second)
        if not stages.are_related:
            raise InputError(_unrelated(pair, places))
        if not question.insists:
            _require_quick(stages, question.max_runs)
        places = places or place_finder.largest(change, field)
        walk = Walk(stages.changes, question.max_runs)
        walk.run(partial(_less_second, stages, pair, places))
    except InputError as error:
        if question.insists:
            raise
        found["note"] = str(error)
        return found
    found["runs"] = stages.computed
    release = _release(pair.causes) if stages.outdated_ends else None
    for number, total in enumerate(places.values(change, field)):
        parts = [
            Part(**cause, change=factor * size if abs(size) >= _LAST_DIGITS else 0.0)
            for cause, size in _parts(walk, number, total, release)
        ]
        lat, lon = places.lat[number], places.lon[number]
        found["places"].append(PlaceChange(lat=lat, lon=lon, change=factor * total, parts=parts))
    if note := _note(walk):
        found["note"] = note
    return plain(found)


def _unrelated(pair: Compared, places: Places | None) -> str:
    text = (
        f"{pair.first.reference} and {pair.second.reference} have no history in common: one was "
        "imported, or other operations made them. So their difference cannot be split into causes."
    )
    if places is None:
        return text
    field = pair.change.meta["value"]
    unit, factor = shown_unit(field)
    [value] = places.values(cast(Grid | Points, pair.change), field)
    return f"{text} At this place it is {factor * value:+.6g} {unit}."


def _require_quick(stages: Stages, max_runs: int) -> None:
    seconds = _SECONDS_PER_REVISION * stages.revisions_to_read
    runs = max_runs if seconds > UNASKED_SECONDS else Walk(stages.changes, max_runs).runs_for_all
    seconds += stages.seconds * (min(runs, max_runs) + stages.outdated_ends)
    if seconds > UNASKED_SECONDS:
        time = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} minutes"
        raise InputError(
            f"Splitting the change into its causes may take {time}, so it was passed over. "
            "--explain does it for the largest changes, and --lat with --lon for one place."
        )


def _less_second(stages: Stages, pair: Compared, places: Places, made: Made) -> np.ndarray:
    """A stage minus the second product, at the places."""
    field = pair.change.meta["value"]
    stage = stages.product(made, field)
    with using(replace(current(), warn=lambda _: None)):
        still_to_go = subtract(stage, pair.product, field)
    return -places.values(cast(Grid | Points, still_to_go), field)


def _parts(
    walk: Walk, place: int, change: float, release: Cause | None
) -> list[tuple[Cause, float]]:
    """What each cause did at a place. With what is left over, they add up to the change."""
    parts = [(_together(changes), size) for changes, size in walk.parts(place)]
    by_other_code = change - walk.between_ends(place)
    what = "what the causes do only together"
    if release and np.isfinite(by_other_code):
        parts.insert(0, (release, by_other_code))
    elif not abs(by_other_code) < _LAST_DIGITS:
        what += ", and what today's code does not reproduce"
    return [*parts, (Cause(cause="left over", what=what), change - sum(x for _, x in parts))]


def _note(walk: Walk) -> str:
    """Why the parts are not as they would be otherwise."""
    notes = []
    if walk.refusals:
        notes.append(f"Some changes cannot be made without others: {walk.refusals[0]}")
    if walk.is_cut_short:
        enough = Walk(walk.changes, len(walk.changes) + 1).runs_for_all
        notes.append(
            f"Causes are grouped to stay within --max-runs {walk.max_runs}. "
            f"--max-runs {enough} gives each its own part."
        )
    return " ".join(notes)


def _together(changes: list[Change]) -> Cause:
    members = [each.cause for each in changes]
    if len(members) == 1:
        return members[0]
    numbers = [each["revision"] for each in members if "revision" in each]
    words = [each["what"] for each in members if "revision" not in each]
    if len(words) > 3:
        words[3:] = [f"{len(words) - 3} more"]
    if len(numbers) == 1:
        words.insert(0, f"revision {numbers[0]}")
    elif numbers:
        words.insert(0, f"{len(numbers)} revisions, from {numbers[0]} to {numbers[-1]}")
    return Cause(cause="group", what="; ".join(words), members=members)


def _release(causes: Causes) -> Cause | None:
    """The cause that the two were made by different code, if they were."""
    words = [
        f"{each['operation']} version {each['first']} to {each['second']}"
        for each in causes.get("versions", [])
    ]
    if changed := sorted({each["operation"] for each in causes.get("code", [])}):
        words.append(f"other code in {', '.join(changed)}")
    return Cause(cause="release", what="; ".join(dict.fromkeys(words))) if words else None
