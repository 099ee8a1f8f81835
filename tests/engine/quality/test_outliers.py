"""The search for outliers against one that predicts every point again in every round."""

import numba
import numpy as np

from engine.quality.leave_one_out import Neighbourhoods, robust_covariance
from engine.quality.outliers import find_outliers


def spoiled():
    """Scattered points and a dense cluster, with blunders that lie next to each other."""
    random = np.random.default_rng(0)
    lat, lon = np.hstack([random.uniform(50, 52, (2, 3000)), random.normal(51, 0.02, (2, 600))])
    values = random.normal(10 * np.sin(5 * lat) * np.cos(4 * lon), 0.5)
    places = Neighbourhoods(lat, lon, np.full(len(lat), 0.5))
    blunders = places.nearest(places.points[::300], 3)
    values[blunders] += [60, -25, 12]
    return places, values, blunders


def test_redoing_only_the_neighbours_of_outliers_changes_nothing():
    places, values, blunders = spoiled()
    flagged, misfit, score = find_outliers(places, values, 5, 3)
    assert sorted(np.flatnonzero(flagged)) == sorted(blunders.ravel())
    anew = places.leave_one_out(robust_covariance(places, values), unused=flagged)
    np.testing.assert_array_equal(misfit, values - anew.apply(values))
    standardised = np.abs(misfit) / np.sqrt(anew.variance)
    roughness = 1.4826 * np.median(standardised[places.nearest(places.points, 41)[:, 1:]], axis=1)
    scale = np.maximum(roughness * np.sqrt(anew.variance), 0.5)
    np.testing.assert_allclose(score, np.abs(misfit) / scale)


def test_neither_the_threads_nor_scoring_fewer_points_change_the_findings():
    places, values, _ = spoiled()
    flagged, misfit, score = find_outliers(places, values, 5, 3)
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        again = find_outliers(places, values, 5, 3, score_all=False)
    finally:
        numba.set_num_threads(threads)
    np.testing.assert_array_equal(again[:2], [flagged, misfit])
    np.testing.assert_array_equal(again[2][flagged], score[flagged])
