"""The nearest of many points on a sphere.

The points are sorted along a Hilbert curve. Each run of sixteen is a leaf, and each run of sixteen
boxes has a box round it, so one step of a search measures sixteen distances at once. Of two points
at the same distance the earlier one counts as nearer. So an answer depends only on the points near
the target, and not on the shape of the tree.
"""

import numpy as np

from engine.jit import kernel
from engine.lanes import WIDTH, aligned, bits_of, helper, load, lowest_bit, spread, store, where
from engine.threads import map_slices

_TARGETS_PER_JOB = 2048
_CURVE_BITS = 24
_CUBES_PER_AXIS = 2**21
"""The most for which a cube's three indices fit into one 64-bit number."""
_ALL = 1e100
"""A squared radius that holds every point."""
_NOWHERE = 1e60
"""The coordinate that fills up the last leaf and boxes. It lies outside even that radius."""
_BOX = 6 * WIDTH
"""The numbers in a run of boxes: the lowest x, y and z, and the highest."""


class PointTree:
    """An index of Cartesian `points` in metres, shape (points, 3), on a sphere round the origin.

    Attributes
    ----------
    order : integer array (points,)
        The points along the curve. Targets are answered fastest in such an order.
    """

    def __init__(self, points: np.ndarray) -> None:
        points, keys = np.ascontiguousarray(points, dtype=float), np.empty(len(points), np.int64)
        if not np.isfinite(points).all():
            raise ValueError("The positions of points must be finite.")
        map_slices(lambda part: _curve_positions(points[part], keys[part]), len(points), 2**16)
        self.order = np.argsort(keys)
        self._leaves = _in_runs(points, self.order)
        low = high = self._leaves
        levels: list[np.ndarray] = []
        while not levels or len(low) > 1:
            each = np.arange(len(low))
            low = _in_runs(low.min(axis=2), each)
            high = _in_runs(high.max(axis=2, where=high < _NOWHERE, initial=-_ALL), each)
            levels.append(np.concatenate([low, high], axis=1))
        self._boxes = np.concatenate(levels)
        self._first_run = np.cumsum([0, *map(len, levels[:-1])])

    def __len__(self) -> int:
        return len(self.order)

    def nearest(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Find the points that are nearest to each target.

        Parameters
        ----------
        targets : array (targets, 3)
            Cartesian positions in metres.
        count : int
            How many to find. All are returned if there are fewer.

        Returns
        -------
        distance, index : arrays (targets, count)
            The distances in metres and the indices of the points, the nearest first.
        """
        targets, shape = np.ascontiguousarray(targets, float), (len(targets), min(count, len(self)))
        if not np.isfinite(targets).all():
            raise ValueError("The positions of targets must be finite.")
        distance, index = np.empty(shape), np.empty(shape, np.int64)
        tree = self._leaves, self.order, self._boxes, self._first_run
        room = 2 * shape[1] + 4 * WIDTH

        def search(part: slice) -> None:
            floats = aligned(3 * room, float).reshape(3, room)
            stack = np.empty((WIDTH * len(self._first_run) + 1, 2), np.int64)
            work = floats, np.empty(room, np.int64), stack, np.empty(len(stack))
            _search(*tree, targets[part], *work, distance[part], index[part])
            np.sqrt(distance[part], out=distance[part])

        if index.size:
            map_slices(search, len(targets), _TARGETS_PER_JOB)
        return distance, index

    def distance_to(self, rank: int, targets: np.ndarray) -> np.ndarray:
        """The distance in metres from each of the `targets` to its `rank`-th nearest point.

        Ranks count from 1. The result is infinite if there are too few points.
        """
        distance = np.full(len(targets), np.inf)

        def measure(part: slice) -> None:
            distance[part] = self.nearest(targets[part], rank)[0][:, -1]

        if rank <= len(self):
            map_slices(measure, len(targets), _TARGETS_PER_JOB)
        return distance


def first_in_each_cube(points: np.ndarray, side: float) -> np.ndarray:
    """The index of the first of the Cartesian `points` in each cube with sides of `side` metres.

    The result is in the order of the cubes.
    """
    number = np.zeros(len(points), np.int64)
    for axis in range(3):
        number *= _CUBES_PER_AXIS
        number += np.floor(points[:, axis] / side).astype(np.int64) & (_CUBES_PER_AXIS - 1)
    order = np.argsort(number)
    starts = np.flatnonzero(np.diff(number[order], prepend=-1))
    return np.minimum.reduceat(order, starts)


def _in_runs(positions: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Positions in the given order, as an array (runs, 3, WIDTH)."""
    runs = max(-(-len(order) // WIDTH), 1)
    out = aligned(runs * 3 * WIDTH, float).reshape(runs, 3, WIDTH)
    line = np.full(runs * WIDTH, _NOWHERE)
    for axis in range(3):
        line[: len(order)] = positions[order, axis]
        out[:, axis] = line.reshape(runs, WIDTH)
    return out


@kernel()
def _curve_positions(points: np.ndarray, keys: np.ndarray) -> None:
    """Each point's face of a cube round the sphere, followed by its place on that face's curve."""
    for i in range(len(points)):
        a, b, c, key = points[i, 0], points[i, 1], points[i, 2], 0
        if abs(b) > abs(a):
            a, b, key = b, a, 2
        if abs(c) > abs(a):
            a, c, key = c, a, 4
        key += a < 0
        half = (2 ** (_CURVE_BITS - 1) - 1) / (abs(a) + 1e-30)
        u, v = int((b + abs(a)) * half), int((c + abs(a)) * half)
        for bit in range(_CURVE_BITS - 1, -1, -1):
            right, up = (u >> bit) & 1, (v >> bit) & 1
            key = 4 * key + ((3 * right) ^ up)
            # The lower quarters hold the curve mirrored in one diagonal or the other.
            change = ((u ^ v) ^ -right) & (up - 1)
            u, v = u ^ change, v ^ change
        keys[i] = key


@helper
def _keep_nearest(
    floats: np.ndarray, points: np.ndarray, found: int, squares: np.ndarray, index: np.ndarray
) -> None:
    """Sort the nearest of the points found into `squares` and `index`, by counting nearer ones."""
    count, room = index.size, floats.shape[1]
    for start in range(0, found, WIDTH):
        own, nearer = load(floats, start), spread(0.0, floats)
        for j in range(found):
            nearer = where(floats[0, j] < own, nearer + 1.0, nearer)
        store(floats, room + start, nearer)
    for place in range(count):
        index[place] = -1
    for j in range(found):
        point = points[j]
        for place in range(int(floats[1, j]), count):  # It goes on only among equal distances.
            other = index[place]
            if other < 0:
                squares[place], index[place] = floats[0, j], point
                break
            if point < other:
                index[place], point = point, other


@kernel()
def _search(
    leaves: np.ndarray,
    order: np.ndarray,
    boxes: np.ndarray,
    first_run: np.ndarray,
    targets: np.ndarray,
    floats: np.ndarray,
    points: np.ndarray,
    stack: np.ndarray,
    stack_squares: np.ndarray,
    squares: np.ndarray,
    index: np.ndarray,
) -> None:
    """Collect the points within a radius of each target, and keep the nearest.

    The radius is guessed from the target before. It grows if it holds too few points, and shrinks
    whenever they fill `points`. The rows of `floats` are their squared distances, their ranks, and
    the squared distances of one run.
    """
    count, room = index.shape[1], points.size
    t, limit, growth = 0, _ALL, 1.5
    while t < len(targets):
        x, y, z = targets[t, 0], targets[t, 1], targets[t, 2]
        stack[0, 0], stack[0, 1], stack_squares[0] = first_run.size - 1, 0, 0.0
        found, depth = 0 * count, 1  # A literal 0 would compile `_keep_nearest` a second time.
        while depth > 0:
            depth -= 1
            level, run = stack[depth, 0], stack[depth, 1]
            if stack_squares[depth] > limit:
                pass
            elif level < 0:
                at = 3 * WIDTH * run
                dx, dy = load(leaves, at) - x, load(leaves, at + WIDTH) - y
                dz = load(leaves, at + 2 * WIDTH) - z
                apart = dx * dx + dy * dy + dz * dz
                store(floats, 2 * room, apart)
                inside = bits_of(apart <= limit)
                while inside:
                    lane = lowest_bit(inside)
                    floats[0, found], points[found] = floats[2, lane], order[WIDTH * run + lane]
                    found += 1
                    inside &= inside - 1
            else:
                at = _BOX * (first_run[level] + run)
                dx = min(max(load(boxes, at), x), load(boxes, at + 3 * WIDTH)) - x
                dy = min(max(load(boxes, at + WIDTH), y), load(boxes, at + 4 * WIDTH)) - y
                dz = min(max(load(boxes, at + 2 * WIDTH), z), load(boxes, at + 5 * WIDTH)) - z
                apart = (dx * dx + dy * dy + dz * dz) * (1 - 1e-14)  # Rounding must hide no tie.
                store(floats, 2 * room, apart)
                inside, bottom = bits_of(apart <= limit), depth
                while inside:
                    lane = lowest_bit(inside)
                    top, square = depth, floats[2, lane]
                    if depth > bottom and square > stack_squares[depth - 1]:
                        top = depth - 1  # The nearest box stays on top.
                        stack[depth, 1], stack_squares[depth] = stack[top, 1], stack_squares[top]
                    stack[depth, 0] = level - 1
                    stack[top, 1], stack_squares[top] = WIDTH * run + lane, square
                    depth += 1
                    inside &= inside - 1
            if found > room - 2 * WIDTH or (depth == 0 and found >= count):
                _keep_nearest(floats, points, found, squares[t], index[t])
                found, limit = count, squares[t, count - 1]
                for j in range(count):
                    floats[0, j], points[j] = squares[t, j], index[t, j]
        if found >= count:
            t, limit, growth = t + 1, 1.3 * limit, 1.5
        elif limit < _ALL:
            limit, growth = min(growth * limit + 1.0, _ALL), growth * growth
        else:
            raise ValueError("A target is too far from the points.")
