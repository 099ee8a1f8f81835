"""Short runs of the sequences that `make soak` runs for long."""

from tests.soak import model


def test_random_commands_agree_with_a_simple_model():
    model.run(sequences=3, length=6, random_seed=1)
    assert model.steps.total() > 10


def test_so_does_a_sequence_with_every_kind_of_step():
    """A few random sequences leave some kinds out."""
    with model.quietly():
        machine = model.Machine()
        machine.begin()
        for name, *arguments in [
            ("select", 1, "subquery"),
            ("sample",),
            ("scale", ("gravity", "gravity"), 1, False),
            ("take_in", 3),
            ("rerun",),
            ("exclude", 1, False),
            ("keep", "gc"),
            ("revert", 1),
            ("put",),
            ("edit", 0),
            ("keep", "dump"),
        ]:
            getattr(machine, name)(*arguments)
            machine.all_is_well()
        machine.teardown()
