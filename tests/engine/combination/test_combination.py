"""Fitted covariances and biases, on a field of point masses that none of them describes."""

from dataclasses import replace

import numba
import numpy as np
import pandas as pd
import pytest

from engine.combination import combination, normals
from engine.combination.combination import Combination
from engine.combination.tracks import Tracks
from engine.geometry import GridGeometry
from tests.flown import Buried, along_lines, cartesian, lines, observations, stations

FIELD = Buried()
NODES = GridGeometry(-0.3, -0.3, 0.02, 0.02, 31, 31)
TRUTH = FIELD(*NODES.mesh())


def observed(random, rows, noise, more=0.0):
    values = FIELD(rows.lat, rows.lon, rows.get("height", 0.0))
    return rows.assign(values=values + random.normal(0, noise, len(rows)) + more)


def land(random, count=1500, gap=0.35):
    return observed(random, stations(random, count, gap=gap), 0.3).assign(sigma=0.3)


def flights(step=0.02):
    return lines(np.arange(-7, 8) * 0.08, np.arange(-0.6, 0.601, step)).assign(
        height=4000.0, remote=True
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def biased():
    random, air = np.random.default_rng(0), flights()
    bias = 3 + random.normal(0, 2, 15)
    samples = observations(
        land(random), observed(random, air, 0.5, bias[air.line]).assign(sigma=0.5)
    )
    return samples, bias, Combination.of(samples, zero_mean=False)


def test_flights_fill_a_gap_only_with_their_heights_and_biases(biased):
    _, bias, found = biased
    values, sigma = found.grid(NODES)
    assert rms(values - TRUTH) < 0.15 * TRUTH.std() and abs(np.mean(values - TRUTH)) < 0.3
    assert 0.6 < rms(values - TRUTH) / rms(sigma) < 1.4
    scores = (found.biases.lines.value - bias) / found.biases.lines.sigma
    assert np.abs(scores).max() < 2.5 and found.biases.lines.sigma.max() < 0.4
    assert found.biases.lines.determined.all() and list(found.biases.applied) == [False, True]
    lowered = replace(
        found,
        data=replace(
            found.data, means=replace(found.data.means, height=0 * found.data.means.height)
        ),
    )
    for worse in (replace(found, biases=None), lowered):
        assert rms(worse.grid(NODES)[0] - TRUTH) > 1.8 * rms(values - TRUTH)


def test_neither_tiles_nor_threads_nor_the_date_line_show(biased, monkeypatch):
    samples, _, found = biased
    whole, threads = found.grid(NODES), numba.get_num_threads()
    monkeypatch.setattr(combination, "TILE", 7)
    np.testing.assert_allclose(found.grid(NODES), whole, atol=1e-8)
    monkeypatch.undo()
    numba.set_num_threads(1)
    try:
        np.testing.assert_array_equal(Combination.of(samples, False).grid(NODES), whole)
    finally:
        numba.set_num_threads(threads)
    monkeypatch.setattr(normals, "_BLOCKS_AT_ONCE", 3)
    turned = Combination.of(replace(samples, lon=samples.lon % 360 - 180), False)
    assert rms(turned.grid(replace(NODES, west=179.7))[0] - whole[0]) < 0.2


def test_a_drift_is_found_where_it_is_asked_for():
    random, air = np.random.default_rng(1), flights()
    drift = random.normal(0, 3, 15)
    air = observed(random, air, 0.5, drift[air.line] * air.lon * 1.11195).assign(sigma=0.5)
    samples = observations(land(random), air)
    found, without = (Combination.of(samples, False, kind) for kind in ("drift", "constant"))
    drifts = found.biases.drifts
    assert np.abs((drifts.value - drift) / drifts.sigma).max() < 2.5
    assert rms(drifts.value - drift) < 0.25 * rms(drift)
    assert without.biases.drifts is None
    assert found.noise_variances()[1][1] < 0.4 < without.noise_variances()[1][1]
    assert rms(found.sample_biases[-len(air) :] - drift[air.line] * air.lon * 1.11195) < 0.3


def test_a_lone_line_is_undetermined_and_held_by_its_prior():
    random = np.random.default_rng(2)
    lone = lines([1.4], np.arange(1.0, 1.3, 0.02)).assign(height=3000.0, remote=True)
    samples = observations(land(random, 600, 0), observed(random, lone, 1, 2))
    found = Combination.of(samples, False).biases.lines
    assert not found.determined[0] and 2 < found.sigma[0] < 5 and abs(found.value[0]) < 4


def test_a_survey_that_overstates_its_accuracy_does_not_win():
    random = np.random.default_rng(3)
    boastful = observed(random, stations(random, 1500), 3).assign(sigma=0.1)
    honest = land(random, 1500, 0)
    both, alone = (Combination.of(observations(*x), False) for x in ((honest, boastful), (honest,)))
    stated, noise = both.noise_variances()
    np.testing.assert_allclose(np.sqrt([stated, noise]), [[0.3, 0.1], [0.3, 3]], rtol=0.15)
    assert rms(both.grid(NODES)[0] - TRUTH) < 1.15 * rms(alone.grid(NODES)[0] - TRUTH)
    assert not both.biases.applied.any()


@pytest.mark.parametrize("many", [10**5, 0])
def test_of_land_surveys_only_the_biased_one_is_corrected(many, monkeypatch):
    monkeypatch.setattr(normals, "_MANY", many)
    rows = land(np.random.default_rng(4), 2400, 0)
    west, east, corner = (
        rows.lon < 0,
        (rows.lon >= 0) & (rows.lat < 0.1),
        (rows.lon >= 0) & (rows.lat >= 0.1),
    )
    rows.loc[corner, "values"] += 2
    found = Combination.of(observations(rows[west], rows[east], rows[corner]), False).biases
    assert list(found.applied) == [False, False, True]
    assert abs(found.surveys.value[2] - 2) < 2 * found.surveys.sigma[2] < 0.5
    assert not found.of_means[: west.sum()].any()


def test_dense_filtered_samples_count_for_what_they_know():
    """Their noise is filtered too, so a thousand of them are no better than thirty."""
    random, air = np.random.default_rng(5), flights(0.001)
    noise = along_lines(air, random.normal(size=len(air)), 27)
    inner = abs(air.lon) < 0.54
    values = along_lines(air, FIELD(air.lat, air.lon, 4000.0), 27) + noise / noise[inner].std()
    air = air.assign(values=values, smoothing=3000.0)[inner]
    found = Combination.of(observations(land(random), air), False)
    values, sigma = found.grid(NODES)
    assert len(found.data.means) < 1700
    assert 0.6 < rms(values - TRUTH) / rms(sigma) < 1.4 and rms(values - TRUTH) < TRUTH.std() / 2
    assert np.sqrt(found.noise_variances()[1][1]) == pytest.approx(1, rel=0.25)
    assert 0.5 < rms(found.biases.lines.value / found.biases.lines.sigma) < 1.5


def test_the_filter_is_found_from_the_terrain_whatever_the_order_of_the_rows():
    random, air = np.random.default_rng(6), flights(0.002)
    terrain = 10 * np.sin(60 * air.lon + air.line) + 20 * air.lon + 5 * np.sin(23 * air.lon)
    filtered = along_lines(air, terrain, 9)  # Its σ is 2 km.
    rows = pd.DataFrame({**air, "terrain": terrain, "filtered": filtered}).sample(
        frac=1, random_state=0
    )
    tracks = Tracks.of(cartesian(rows.lat, rows.lon), rows.line.to_numpy())
    terrain, filtered = rows.terrain.to_numpy(), rows.filtered.to_numpy()
    noise = random.normal(size=len(rows))
    assert tracks.likely_filter(filtered + noise, terrain) == pytest.approx(2000)
    assert tracks.likely_filter(terrain + noise, terrain) == 0
    assert tracks.likely_filter(noise, 0 * terrain) == 0
    widths, inner = np.full(len(rows), 2000.0), abs(rows.lon) < 0.53
    np.testing.assert_allclose(tracks.filtered(terrain, widths)[inner], filtered[inner], atol=0.05)
    slope = 20 * rows.lon.to_numpy()
    np.testing.assert_allclose(tracks.filtered(slope, widths), slope, atol=0.01)
