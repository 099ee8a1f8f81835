"""No operation's result changes while its version does not. `pinned.py` says how to record one."""

import json

import numpy as np
import pytest

from gravdb.operations.registry import built_in
from tests.gravdb.operations import pinned
from tests.in_memory import grid_of

RECORDED = json.loads(pinned.RECORD.read_text())


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return pinned.results(tmp_path_factory.mktemp("pinned"))


def test_no_result_has_changed_without_a_new_version(found):
    assert pinned.unannounced(RECORDED, found) == []


def test_the_record_is_of_the_present_versions(found):
    assert {name: each["versions"] for name, each in found.items()} == {
        name: each["versions"] for name, each in RECORDED.items()
    }, "python -m tests.gravdb.operations.pinned"


def test_the_record_has_every_operation():
    covered = {operation for each in RECORDED.values() for operation in each["versions"]}
    assert covered == built_in().keys() - {"gc"}


def test_a_tenth_of_a_millimetre_at_one_place_is_noticed():
    grid = grid_of("geoid", 40 + 0.05 * np.sin(np.arange(9)))
    before = pinned.figures(grid)
    grid.values[0, 0] += 1e-4
    assert pinned.changed(before, pinned.figures(grid)) == ["geoid_m"]
