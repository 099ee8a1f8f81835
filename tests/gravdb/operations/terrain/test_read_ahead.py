import numpy as np
import pytest

from engine.geometry import GridGeometry, Region
from gravdb.operations.terrain.read_ahead import ReadAhead
from gravdb.products import Grid


class Run:
    def __init__(self, nodes):
        self.nodes, self.reads = nodes, 0
        self.values = np.random.default_rng(0).normal(size=nodes.shape)

    def geometry(self, reference):
        return self.nodes

    def grid(self, reference, region, margin):
        part, rows, columns = self.nodes.window(region, margin)
        self.reads += 1
        return Grid(part, {"height_m": self.values[np.ix_(rows, columns)]})


@pytest.mark.parametrize("west, columns", [(-180, 720), (168, 40)])
def test_neighbours_are_read_at_once_and_get_their_own_windows(west, columns):
    run = Run(GridGeometry(40, west, 0.5, 0.5, 40, columns))
    regions = [Region(x, x + 7, y, y + 6) for y in (39, 44) for x in (170, 175, 180, 185)]
    ahead = ReadAhead(run)
    found = [ahead.grid("dem", regions[i], 2) for i in ahead.through(regions, run.nodes)]
    assert run.reads == 2
    for region, window in zip(regions, found, strict=True):
        alone = run.grid("dem", region, 2)
        assert window.geometry == alone.geometry
        np.testing.assert_array_equal(window.values, alone.values)
