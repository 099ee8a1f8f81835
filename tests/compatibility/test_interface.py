"""What was released keeps working. Additions are allowed; removals and reorderings are not."""

import json

import numpy as np
import pytest

import gravdb
from engine.geometry import GridGeometry
from gravdb.operations.base import Action, Operation, option, product
from gravdb.operations.catalog.geoid import Geoid
from gravdb.operations.catalog.rasters import Scale
from gravdb.operations.context import Context
from gravdb.operations.registry import built_in
from tests.compatibility import record_interface
from tests.in_memory import compute, grid_of, normal_earth

RELEASED = json.loads(record_interface.RECORD.read_text())


def breaks(old, new):
    """In words, why a use that fits the old description would not fit the new one."""
    if new is None:
        return ["is gone"]
    if not old:
        return []
    if not new:
        return ["can no longer be called"]
    found = []
    if new["ordered"][: len(old["ordered"])] != old["ordered"]:
        found.append(f"took {old['ordered']} in order, and now takes {new['ordered']}")
    found += [f"lost {key}" for key in old["named"] if key not in new["named"] + new["ordered"]]
    found += [f"now requires {key}" for key in new["required"] if key not in old["required"]]
    for key, default in old.get("defaults", {}).items():
        if new["defaults"].get(key, default) != default:
            found.append(f"changed the default of {key} from {default}")
    for key, choices in old.get("choices", {}).items():
        allowed = new["choices"].get(key, choices)
        found += [f"lost the choice {each} of {key}" for each in choices if each not in allowed]
    return found


def all_breaks(section, now):
    released = RELEASED[section].items()
    return [f"{name} {fault}" for name, old in released for fault in breaks(old, now.get(name))]


def test_commands_and_flags():
    assert all_breaks("commands", record_interface.commands()) == []


def test_recipe_keys_with_their_defaults_and_choices():
    now = {command: record_interface.recipe_step(kind) for command, kind in built_in().items()}
    # Left out, the cap of a geoid from a grid is still 1°, which the next test holds.
    assert all_breaks("steps", now) == ["geoid changed the default of cap from 1.0"]


def test_a_geoid_from_a_grid_keeps_its_released_cap():
    inputs = {"gravity": grid_of("free-air", 0.0), "dem": grid_of("elevation", 0.0)}
    step = Geoid(grid="gravity", dem="dem", model="model", surface="geoid")
    assert compute(step, model=normal_earth(), **inputs).meta["summary"]["cap_deg"] == 1


def test_python_names_with_their_methods_and_arguments():
    now = {}
    for name in RELEASED["python"]:
        module, _, attribute = name.partition(":")
        if "." not in attribute:
            now |= record_interface.python_name(name)
            assert module != "gravdb" or attribute in gravdb.__all__
    assert all_breaks("python", now) == []


@pytest.mark.parametrize(
    ("changed", "allowed"),
    [
        (lambda lat, lon, height=0, more=1, *, unit="m", also=2: None, True),
        (lambda lat, lon=0, height=0, unit="m": None, True),
        (lambda lon, lat, height=0, *, unit="m": None, False),
        (lambda lat, lon, *, height=0, unit="m": None, False),
        (lambda lat, lon, height=0: None, False),
        (lambda lat, lon, height, *, unit="m": None, False),
        (lambda lat, lon, height=0, *, unit="m", more: None, False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(changed, allowed):
    old = record_interface.signature(lambda lat, lon, height=0, *, unit="m": None)
    assert (breaks(old, record_interface.signature(changed)) == []) == allowed


class ScaleAndShift(Operation):
    """An operation as the release had them written, with one of gravdb's as a step."""

    command = "raster scale-and-shift"
    version = 1
    example = "gravdb raster scale-and-shift dem --shift 1 --out higher"

    grid: str = product("grid", "The grid.", positional=True)
    shift: float = option("What to add.", 0.0, unit="m")

    def compute(self, run: Context):
        scaled = run.grid(run.step("scaled", Scale(grid=self.grid, factor=2)))
        return gravdb.Grid(scaled.geometry, {"height_m": scaled.values + self.shift}, scaled.meta)


class Negate(Scale):
    """A released declaration, extended by overriding `compute`."""

    command = "raster negate"

    def compute(self, run):
        scaled = super().compute(run)
        return gravdb.Grid(scaled.geometry, {"height_m": -scaled.values}, scaled.meta)


class NewSurvey(Action):
    """An action as the release had them written."""

    command = "survey new"
    version = 1
    example = "gravdb survey new coast"

    survey: str = option("The survey's name.", positional=True)

    def prepare(self, run):
        return f"After revision {run.revision()}"

    def apply(self, transaction, prepared):
        transaction.put_survey(self.survey, notes=prepared)
        return {"survey": self.survey}


def test_operations_that_are_written_the_released_way_run(db):
    heights = {"height_m": np.array([[1.0, 2.0], [3.0, 4.0]])}
    db.put("dem", gravdb.Grid(GridGeometry(45, 9, 1, 1, 2, 2), heights, {"quantity": "elevation"}))
    shifted = db.run(ScaleAndShift(grid="dem", shift=1), "shifted").load()
    assert shifted.values.tolist() == [[3, 5], [7, 9]]
    negated = db.run(Negate(grid="dem", factor=3), "negated").load()
    assert negated.values.tolist() == [[-3, -6], [-9, -12]]
    assert db.run(NewSurvey(survey="coast")).summary == {"survey": "coast"}
    assert [(row["name"], row["notes"]) for row in db.surveys()] == [("coast", "After revision 3")]
