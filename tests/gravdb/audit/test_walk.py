"""Which stages are computed, on functions whose parts are known."""

import numpy as np
import pytest

from gravdb import InputError
from gravdb.audit.stages import Change, Turn
from gravdb.audit.walk import Walk


def walked(turns, value, max_runs=16):
    """The walk, its parts by the numbers of their changes, and the stages between the ends."""
    stages = []

    def noted(made):
        stages.append({each.key for each in made})
        return np.array([float(value(stages[-1]))])

    walk = Walk([Change(turn, key, {}) for key, turn in enumerate(turns)], max_runs)
    walk.run(noted)
    parts = {tuple(x.key for x in changes): size for changes, size in walk.parts(0)}
    return walk, parts, len(stages) - 2


def test_two_large_revisions_are_found_among_two_hundred():
    sizes = np.full(200, 0.001)
    sizes[[37, 150]] = 20, -8
    walk, parts, runs = walked([Turn.REVISION] * 200, lambda made: sizes[list(made)].sum())
    assert (parts[37,], parts[150,]) == pytest.approx((20, -8))
    assert runs <= 16 and not walk.is_cut_short
    assert sum(parts.values()) == pytest.approx(sizes.sum())
    walk, _, runs = walked([Turn.REVISION] * 200, lambda made: sizes[list(made)].sum(), 5)
    assert runs == 5 and walk.is_cut_short


def test_inputs_and_parameters_are_changed_alone():
    def value(made):
        return (1 + (0 in made)) * (1 + 2 * (1 in made)) * (1 + 4 * (2 in made))

    walk, parts, runs = walked([Turn.REVISION, Turn.INPUT, Turn.PARAMETER], value)
    assert parts == {(0,): 1, (1,): 2, (2,): 4} and walk.between_ends(0) == 29 and runs == 3
    assert walked([Turn.PARAMETER], value)[1:] == ({(0,): 1}, 0)


def test_a_parameter_that_needs_another_is_changed_after_it():
    def value(made):
        if made == {1}:
            raise InputError("It needs the other.")
        return 3 * (0 in made) + 5 * (1 in made)

    walk, parts, _ = walked([Turn.PARAMETER] * 2, value)
    assert parts == {(0,): 3, (1,): 5} and walk.refusals == ["It needs the other."]
