"""Sequences of changes, against a list of dictionaries that plays the database."""

import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gravdb import Database, InputError
from gravdb.store.connection import held_open
from tests.synthetic import survey, take_in

KINDS = ["import", "edit", "exclude", "restore", "revert", "run", "rerun"]
STEPS = st.lists(st.tuples(st.sampled_from(KINDS), st.integers(0, 5)), min_size=6, max_size=12)


def active(state):
    return {number: height for number, (height, kept) in state.items() if kept}


def play(db, steps):
    """Make each change in the database and in the model, and return the model's states."""
    states, made = [{}], None
    for kind, n in [("import", 0), ("run", 0), *steps]:
        old, new = states[-1], dict(states[-1])
        chosen = [number for number in old if number % 3 == n % 3]
        where = {"where": f"observation_id % 3 = {n % 3}", "reason": "test"}
        if kind in ("run", "rerun"):
            if not active(old):
                continue
            done = db.rerun() if kind == "rerun" else [db.select(out="chosen")]
            assert any(result.status == "ok" for result in done) == (made != active(old))
            states += [old] * (made != active(old))
            made = active(old)
            continue
        if kind == "import":
            new |= {len(old) + i: (0.0, True) for i in (1, 2, 3)}
            call = take_in, (db, f"s{len(states)}", survey(len(states), 3)), {}
        elif kind == "edit":
            new |= {i: (old[i][0] + 1, old[i][1]) for i in chosen}
            call = db.edit, (), {"set": "height_m=height_m + 1", **where}
        elif kind == "revert":
            revision = max(len(states) - 1 - n % 2, 1)
            before, after = states[revision - 1], states[revision]
            touched = [i for i in after if after[i] != before.get(i)]
            if all(old[i] == after[i] for i in touched):
                new |= {i: before.get(i, (0.0, False)) for i in touched}
            call = db.revert, (revision,), {"reason": "test"}
        else:
            new |= {i: (old[i][0], kind == "restore") for i in chosen}
            call = getattr(db, kind), (), where
        if new == old:
            with pytest.raises(InputError):
                call[0](*call[1], **call[2])
        else:
            call[0](*call[1], **call[2])
            states.append(new)
        if made is not None:
            assert db.status()[0]["stale"] == (made != active(new))
    return states


@settings(max_examples=10, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(STEPS)
def test_the_store_agrees_with_a_simple_model(tmp_path_factory, empty_database, steps):
    db = Database(shutil.copyfile(empty_database, tmp_path_factory.mktemp("model") / "db"))
    with held_open(db.path):  # What was stored is then read from the closed file.
        states = play(db, steps)
    for revision, state in enumerate(states):
        rows = db.sql("FROM observations_at(?)", [revision])
        assert {
            r["observation_id"]: (r["height_m"], r["status"] == "active") for r in rows
        } == state
    assert db.verify()["ok"]
