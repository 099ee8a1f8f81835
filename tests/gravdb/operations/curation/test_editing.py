"""Edits whose results would look right are refused, or warned of."""

import pytest

from tests.synthetic import survey, take_in


def test_edits_are_checked(db, cli):
    take_in(db, "s", survey(1, 5))
    edit = "edit", "--where", "observation_id = 2", "--reason", "r", "--set"
    assert "outside -1200 to 1200" in cli.fails(*edit, "free_air_mgal=36900")
    assert len(db.history(observation=2)) == 1
    assert "gravity_mgal is empty" in cli.fails(*edit, "gravity_mgal=gravity_mgal - 2")
    assert "delivered as anomalies" in cli(*edit, "height_m=100").stderr
    assert not cli(*edit, "height_m=0", "--set", "free_air_mgal=3").stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["edit", "--where", "true", "--set", "lat=NULL"], "lat"),
        (["edit", "--where", "true", "--set", "lat=lat + 50"], "off the globe"),
        (["edit", "--where", "true", "--set", "hieght_m=1"], "Did you mean 'height_m'"),
        (["edit", "--where", "true", "--set", "tide_system='high'"], "one of zero"),
        (["survey", "edit", "west", "--set", "sigma_mgal=-2"], "from zero up"),
    ],
)
def test_a_bad_edit_is_named_and_changes_nothing(cli, db, words, cause, gridded):
    before = db.history()
    assert cause in cli.fails(*words, "--reason", "test")
    assert db.history() == before
