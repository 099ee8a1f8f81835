"""Points that repeat one another."""

import numpy as np

from engine.geometry import unit_vectors
from engine.units import MEAN_RADIUS


def duplicates(
    lat: np.ndarray, lon: np.ndarray, rank: np.ndarray, distance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group points that lie close together, and choose one of each group to keep.

    Points are kept in order of rising `rank`, and each stands for those within `distance` metres,
    so a chain of close points is thinned and not collapsed.

    Parameters
    ----------
    lat, lon : arrays (points,)
        Degrees.
    rank : array (points,)
        The point with the lower rank is preferred.
    distance : float
        Metres.

    Returns
    -------
    keeper : integer array (points,)
        The index of the point that is kept in each point's place. It may be the point itself.
    separation : array (points,)
        The distance to that point in metres.
    size : integer array (points,)
        The number of points in each point's group.
    """
    from scipy.spatial import KDTree  # It is slow to import, and most gridding needs none.

    points = MEAN_RADIUS * unit_vectors(lat, lon)
    tree, keeper = KDTree(points), np.full(len(points), -1)
    crowded = np.flatnonzero(tree.query(points, 2)[0][:, 1] <= distance)
    for i in crowded[np.argsort(rank[crowded], kind="stable")]:
        if keeper[i] < 0:
            close = np.array(tree.query_ball_point(points[i], distance))
            keeper[close[keeper[close] < 0]] = i
    keeper = np.where(keeper < 0, np.arange(len(points)), keeper)
    return keeper, np.linalg.norm(points - points[keeper], axis=1), np.bincount(keeper)[keeper]
