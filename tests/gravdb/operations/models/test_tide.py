"""A model's C20 in each permanent tide system."""

import numpy as np
import pytest

from gravdb.operations.models.declarations import ModelTide, Synth
from tests.in_memory import compute, normal_earth


@pytest.mark.parametrize(
    ("source", "target", "change"),
    [("zero", "mean", -1.39141e-8), ("free", "zero", -4.17423e-9), ("mean", "free", 1.808833e-8)],
)
def test_only_c20_changes(source, target, change):
    model = normal_earth(tide_system=source)
    result = compute(ModelTide(model="m", to=target), m=model)
    expected = np.zeros(model["c"].shape)
    expected[2, 0] = change
    np.testing.assert_allclose(result["c"] - model["c"], expected, rtol=1e-9)
    assert result.frame.tide_system == target


@pytest.mark.parametrize(("target", "share"), [("mean", 1), ("free", -0.3)])
def test_the_new_c20_lifts_the_equator_and_lowers_the_pole(target, share):
    """GM/(rγ)·(a/r)²·√5·P₂·ΔC20 on the ellipsoid. Ekman (1989) has 0.099 and −0.197 m."""
    nodes = {"region": "0/90/0/90", "spacing": "90", "functional": ["height-anomaly"]}
    result = compute(Synth(model="m", tide_system=target, **nodes), m=normal_earth())
    assert result.values[:, 0] == pytest.approx([share * 0.099403, share * -0.199761], abs=2e-6)
