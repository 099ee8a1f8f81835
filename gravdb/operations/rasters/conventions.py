"""The conventions in which products that are added or subtracted differ."""

from dataclasses import fields

from gravdb.frames import Frame, conflicts

_NAMES = {
    "crs": "CRS",
    "w0": "potential W0",
    "gm": "model's GM",
    "radius": "model's radius",
    "orthometric": "kind of orthometric heights",
}


def differing_conventions(frames: list[Frame]) -> list[str]:
    """Each convention of which the frames state different values, as in "epoch: 2010 and 2020"."""
    names = [each.name for each in fields(Frame) if each.name not in ("quantity", "unit")]
    return [
        f"{_NAMES.get(name, name.replace('_', ' '))}: {' and '.join(map(str, values))}"
        for name, values in conflicts(frames, names).items()
    ]
