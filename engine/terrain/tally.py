"""A station's running sums, and the lines and prisms that wait to be added, in one array `work`.

Finding the lines and summing them are two short loops, which keep a processor busier than one long
one. The few cells that must be prisms are collected, so that they fill the lanes.
"""

import numpy as np

from engine.lanes import (
    WIDTH,
    Lanes,
    helper,
    inlined,
    lane_numbers,
    load,
    spread,
    store,
    total,
    where,
)
from engine.terrain.bodies import GRAVITY, Effects, lines, prisms

_SLOT, SLOTS = 5 * WIDTH, 32
"""The floats that sixteen lines take when they are put aside, and how often that fits."""
_PRISMS = _SLOT * (SLOTS + 1)
"""Where up to sixteen prisms are put aside, after the station's sums and the lines."""
WORK_SIZE = _PRISMS + _SLOT + WIDTH


@inlined
def keep(
    work: np.ndarray, slot: int, x: Lanes, y: Lanes, bottom: Lanes, length: Lanes, weight: Lanes
) -> None:
    """Put sixteen lines aside in a `slot` of `work`, each with a `weight`.

    `x`, `y`, `bottom` and `length` are as for `bodies.lines`.
    """
    start = _SLOT * (slot + 1)
    store(work, start, x)
    store(work, start + WIDTH, y)
    store(work, start + 2 * WIDTH, bottom)
    store(work, start + 3 * WIDTH, length)
    store(work, start + 4 * WIDTH, weight)


@inlined
def _add(work: np.ndarray, weight: Lanes, effects: Effects) -> None:
    """Add to the station's four sums."""
    for k in range(4):
        store(work, k * WIDTH, load(work, k * WIDTH) + weight * effects[k])


@helper
def add_kept(work: np.ndarray, slots: int, wanted: int) -> None:
    """Add what is `wanted` of the lines in the first so many `slots` of `work` to the sums."""
    potential = down = north = east = spread(0.0, work)
    for start in range(_SLOT, _SLOT * (slots + 1), _SLOT):
        x, y, weight = load(work, start), load(work, start + WIDTH), load(work, start + 4 * WIDTH)
        one = lines(x, y, load(work, start + 2 * WIDTH), load(work, start + 3 * WIDTH), wanted)
        down += weight * one[1]
        if wanted > GRAVITY:
            potential += weight * one[0]
            north += weight * one[2]
            east += weight * one[3]
    _add(work, spread(1.0, work), (potential, down, north, east))


@helper
def add_prisms(work: np.ndarray, count: int, dy: float, wanted: int) -> None:
    """Add what is `wanted` of the `count` prisms that wait in `work`, which are `dy` deep."""
    used = lane_numbers(work) < count
    x, y = load(work, _PRISMS), load(work, _PRISMS + WIDTH)
    bottom, length = load(work, _PRISMS + 2 * WIDTH), load(work, _PRISMS + 3 * WIDTH)
    weight, dx = load(work, _PRISMS + 4 * WIDTH), load(work, _PRISMS + 5 * WIDTH)
    effects = prisms(x, y, dx, spread(dy, work), bottom, length, wanted)
    _add(work, where(used, weight / (dx * dy), 0.0), effects)


@inlined
def keep_prisms(
    work: np.ndarray, slot: int, bits: int, dx: Lanes, dy: float, waiting: int, wanted: int
) -> int:
    """Put some of the lines in a `slot` of `work` aside as prisms, and return how many then wait.

    `bits` selects the lines, and `dx` and `dy` are the prisms' sides in metres. They join those
    that are `waiting`, and what is `wanted` of them is added whenever there are sixteen.
    """
    start = _SLOT * (slot + 1)
    store(work, start + _SLOT, dx)
    for lane in range(WIDTH):
        if bits >> lane & 1:
            for field in range(0, _SLOT + WIDTH, WIDTH):
                work[_PRISMS + field + waiting] = work[start + field + lane]
            waiting += 1
            if waiting == WIDTH:
                add_prisms(work, waiting, dy, wanted)
                waiting = 0
    return waiting


@inlined
def clear(work: np.ndarray) -> None:
    """Make `work` ready for a station. Lanes that no prism fills are computed too."""
    work[:_SLOT], work[_PRISMS:] = 0, 1


@inlined
def summed(work: np.ndarray, component: int) -> float:
    """One `component` of the field that has been added up in `work`."""
    return total(load(work, component * WIDTH))
