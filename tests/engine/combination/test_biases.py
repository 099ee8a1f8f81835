"""The biases of land surveys: which are taken out, and whether their errors are true."""

import numpy as np
import pytest

from engine.combination import normals
from engine.combination.bias_field import bias_field
from engine.combination.combination import Combination
from engine.combination.scatter import weigh
from engine.geometry import GridGeometry
from tests.flown import Buried, observations, stations

FIELD = Buried()
NODES = GridGeometry(-0.3, -0.3, 0.1, 0.1, 7, 7)


def surveys(biases):
    """Strips from west to east."""
    random = np.random.default_rng(0)
    rows = stations(random, 900, gap=0)
    strip = (rows.lon.rank(pct=True) * len(biases) - 1e-9).astype(int)
    values = FIELD(rows.lat, rows.lon, 0.0) + random.normal(0, 0.3, len(rows))
    rows = rows.assign(values=values + np.array(biases)[strip], sigma=0.3)
    return observations(*(part for _, part in rows.groupby(strip)))


def errors_of(found):
    return np.linalg.norm(found.biases.solution[:, 1:], axis=1)


def compared(biases, sigma, random):
    """The normal equations of surveys that are each compared with the next."""
    design = np.diff(np.eye(len(biases)), axis=0) / sigma
    return design.T @ design, design.T @ (design @ biases + random.normal(size=len(design)))


@pytest.mark.parametrize("scatter", [0.5, 2.0])
def test_the_scatter_is_found_and_the_errors_hold_with_the_datum(scatter):
    random, found, scores = np.random.default_rng(1), [], []
    for _ in range(60):
        biases = random.normal(0, scatter, 20)
        result = weigh(*compared(biases, 0.2, random), np.zeros(20), None)
        found.append(result.prior[0])
        scores.append((biases - result.mean) / np.linalg.norm(result.root, axis=1))
    assert np.median(found) == pytest.approx(scatter)
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.2)


def test_one_bad_survey_casts_no_doubt_on_many_good_ones():
    biases = np.where(np.arange(100) == 40, 3.0, 0.0)
    result = weigh(*compared(biases, 0.1, np.random.default_rng(2)), biases, None)
    assert list(np.flatnonzero(result.prior)) == list(np.flatnonzero(result.root)) == [40]


def test_surveys_that_agree_are_left_alone():
    found = Combination.of(surveys([0.0] * 5), False)
    assert not found.biases.solution.any() and bias_field(found, NODES) is None


def test_where_biases_are_the_rule_all_go_and_the_datum_is_in_doubt():
    biases = np.array([1.5, -1.0, 0.3, 2.0, -1.8, 0.8])
    found = Combination.of(surveys(biases), False)
    assert found.biases.applied.all()
    assert np.std(found.biases.solution[:, 0] - biases) < 0.3
    # Nothing but the scatter tells what they share.
    np.testing.assert_allclose(errors_of(found), biases.std() / 6**0.5, rtol=0.6)
    sigma, half_length = bias_field(found, NODES)
    assert sigma.mean() == pytest.approx(errors_of(found).mean(), rel=0.2) and half_length > 50e3


def test_a_bias_that_is_left_in_counts_in_full():
    found = Combination.of(surveys([0, 0, 0, 0, 0, 4.0]), False, "none")
    assert not found.sample_biases.any() and not found.biases.applied.any()
    assert not found.biases.response(np.ones(6)).any()
    assert errors_of(found)[5] == pytest.approx(4, abs=0.6) and errors_of(found)[:5].max() < 1


@pytest.mark.parametrize("many", [10**5, 0])
def test_a_single_survey_has_the_bias_that_is_stated(many, monkeypatch):
    monkeypatch.setattr(normals, "_MANY", many)
    plain, found = (Combination.of(surveys([0.0]), False, survey_bias=x) for x in (None, 2.0))
    (values, sigma), (same, larger) = plain.grid(NODES), found.grid(NODES)
    np.testing.assert_allclose(same, values, atol=1e-9)
    np.testing.assert_allclose(larger, np.hypot(sigma, 2), rtol=0.02)
