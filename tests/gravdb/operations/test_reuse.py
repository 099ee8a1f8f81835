from dataclasses import replace

import numpy as np
import pytest

from engine.geometry import GridGeometry
from engine.runtime import Runtime, using
from gravdb.operations.reuse import Memo, rounded, tiled_grid

NODES = GridGeometry(40.0, 10.0, 0.1, 0.1, 6, 8)
TILES = [np.s_[row : row + 3, column : column + 4] for row in (0, 3) for column in (0, 4)]
VALUES = np.arange(48.0).reshape(6, 8)


def doubled(values, *others):
    return 2 * values, -values


def tripled(values, *others):
    return 3 * values, -values


def run(values, *others, earlier=None, function=doubled, layers=("a", "b")):
    """The grid, and the number of tiles that were computed."""
    computed = []

    def map_tiles(function, arguments):
        computed.extend(arguments)  # A cluster draws arguments ahead of the results, too.
        return [function(*each) for each in computed]

    with using(Runtime(map_tiles=map_tiles)):
        arguments = ((values[tile], *others) for tile in TILES)
        options = {"nodes": NODES, "tiles": TILES, "layers": layers, "earlier": earlier}
        return tiled_grid(function, arguments, "Tiles", **options), len(computed)


def test_only_the_changed_tile_is_computed_and_the_grid_is_that_of_a_fresh_run():
    first, count = run(VALUES)
    assert count == 4
    edited = np.where(VALUES == 30, 0.5, VALUES)
    again, count = run(edited, earlier=first)
    assert count == 1
    assert np.array_equal(again["a"], 2 * edited) and np.array_equal(again["b"], -edited)
    assert again.meta == run(edited)[0].meta != first.meta


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (0.1, np.nextafter(0.1, 1).item()),
        (np.float64(1), np.float32(1)),
        (np.zeros((2, 3)), np.zeros((3, 2))),
        (np.zeros(0), np.zeros((0, 3))),
        (np.zeros(2), np.zeros(2, int)),
        (((1, 2), 3), (1, (2, 3))),
        ({"a": 1}, {"b": 1}),
        (slice(0, 2), slice(0, 3)),
        (None, "None"),
        (NODES, replace(NODES, west=11.0)),
    ],
)
def test_any_change_in_an_argument_is_noticed(one, other):
    first = run(VALUES, one)[0]
    assert run(VALUES, one, earlier=first)[1] == 0
    assert run(VALUES, other, earlier=first)[1] == 4


def test_another_function_or_other_layers_copy_nothing():
    first = run(VALUES)[0]
    assert run(VALUES, earlier=first, function=tripled)[1] == 4
    assert run(VALUES, earlier=first, layers=("b", "a"))[1] == 4


@pytest.mark.parametrize("value", [object(), np.array([{}]), lambda: 0])
def test_an_argument_that_cannot_be_hashed_is_refused(value):
    with pytest.raises(TypeError, match="cannot hold"):
        run(VALUES, value)


def test_rounding_removes_the_last_digits_and_the_sign_of_zero():
    values = np.array([0.0, 1.2345678, -40.1, np.nan])
    up, down = rounded(values + 1e-13, 1e-6), rounded(values - 1e-13, 1e-6)
    assert up.tobytes() == down.tobytes()
    assert np.nanmax(np.abs(up - values)) < 5e-7


def test_a_memo_answers_only_the_calls_that_an_earlier_one_made():
    calls = []

    def doubled(values):
        calls.append(values)
        return 2 * values

    first = Memo(None)
    first(doubled, np.ones((2, 2))), first(doubled, np.arange(3.0))
    second = Memo(first.table())
    assert list(second(doubled, np.arange(3.0))) == [0, 2, 4] and len(calls) == 2
    assert list(second(doubled, np.arange(1.0, 4))) == [2, 4, 6] and len(calls) == 3
    assert len(second.table()) == 6
