"""The distant masses' polynomial, against the sum of the blocks at each place."""

from dataclasses import replace

import numpy as np
import pytest

from engine.geometry import GridGeometry
from engine.terrain.blocks import Blocks
from engine.terrain.distant import DistantMasses
from engine.terrain.forward import layer_effect
from engine.units import MGAL
from tests.engine.terrain.prisms import mountains

LATTICE = GridGeometry(68, 175, 1 / 60, 1 / 25, 230, 230)


@pytest.fixture(scope="module")
def blocks():
    top = mountains(230, 700)
    reference = np.full(top.shape, top.mean() - 100)
    moment = 2670 * (top**2 + top.T**2 / 50 - reference**2) / 2
    return Blocks(LATTICE, reference, 2670 * (top - reference), moment, 2670.0, 0.0)


@pytest.mark.parametrize("corner", [(100, 100), (180, 0)])
def test_the_polynomial_holds_from_the_sea_floor_to_flights(blocks, corner):
    tile = [slice(start, start + 50) for start in corner]
    near, distant = DistantMasses(blocks).split(*tile)
    box, random = LATTICE.part(*tile).extent, np.random.default_rng(0)
    low, high = np.array([[box.south, box.west, -8e3], [box.north, box.east, 12e3]])
    lat, lon, height = np.vstack([low, high, random.uniform(low, high, (20, 3))]).T
    beyond = ~near.geometry.extent.contains(*LATTICE.mesh())
    exact = sum(
        layer_effect(replace(layer, share=beyond), lat, lon, height, 1e8, 1e-4 * MGAL)[:2]
        for layer in blocks.layers()
    )
    error = distant.at(lat, lon - 360, height) - exact
    assert np.ptp(exact[0]) / 9.81 > 0.05
    assert np.abs(error[0]).max() / 9.81 < 5e-4
    assert np.abs(error[1]).max() < 0.002 * MGAL


def test_the_chequered_layer_has_the_field_of_the_two(blocks):
    near = blocks.part(slice(40, 170), slice(40, 170))
    window = LATTICE.part(slice(74, 136), slice(74, 136)).extent
    lat, lon = (x.ravel()[::131] for x in LATTICE.part(slice(80, 130), slice(80, 130)).mesh())

    def field(layer, tolerance):
        outside = replace(layer, share=~window.contains(*layer.geometry.mesh()))
        return layer_effect(outside, lat, lon, 0 * lat, 1e8, tolerance * MGAL)[:2]

    error = field(near.chequered(), 0.01) - sum(field(each, 1e-4) for each in near.layers())
    assert np.abs(error[0]).max() / 9.81 < 5e-4
    assert np.abs(error[1]).max() < 0.01 * MGAL


def test_a_tile_of_a_small_area_has_no_distant_masses(blocks):
    small = blocks.part(slice(0, 70), slice(0, 70))
    near, distant = DistantMasses(small).split(slice(0, 50), slice(20, 70))
    assert distant is None and near.geometry == small.geometry
