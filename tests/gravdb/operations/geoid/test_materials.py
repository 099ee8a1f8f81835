"""Light rock, a lake, ice, the sea and dry land below sea level, each in a closed loop."""

import numpy as np
import pytest

from engine.filtering.smoothing import block_means
from engine.geometry import GridGeometry
from tests.mountains import World, fading, padded, put_grid, put_places, rugged
from tests.synthetic import take_in

CELLS = GridGeometry(45.7, 9.6, 1 / 120, 1 / 80, 70, 70)
MARGIN = 120
ROW, COLUMN = np.indices(CELLS.shape)
PATCH = np.hypot(ROW - 35, COLUMN - 35) < 12
BOWL = np.maximum(1 - np.hypot(ROW - 35, COLUMN - 35) ** 2 / 144, 0)
HILLS = (1200 + rugged(CELLS.shape, 3, 100)) * fading(CELLS.shape)
LEVEL = np.where(PATCH, 1100.0, HILLS)

pytestmark = pytest.mark.usefixtures("kept_open")


def light_rock():
    density = np.where(PATCH, 2200.0, 2800.0)
    grids = {"density_grid": (density, "density", "density_kg_m3")}
    return HILLS, HILLS, [(0, HILLS, density)], grids


def lake_by_its_depth():
    floor = LEVEL - 400 * BOWL
    grids = {"lake_depth": (400 * BOWL, "water-depth", "water_depth_m")}
    return LEVEL, LEVEL, [(0, floor, 2670), (floor, LEVEL, 1000)], grids


def lake_by_its_level():
    floor = LEVEL - 400 * BOWL
    grids = {"lake_level": (np.where(PATCH, LEVEL, np.nan), "elevation", "height_m")}
    return floor, LEVEL, [(0, floor, 2670), (floor, LEVEL, 1000)], grids


def ice():
    bed, surface = HILLS - 500 * BOWL, HILLS + 200 * BOWL
    grids = {"bedrock": (bed, "elevation", "height_m")}
    return surface, surface, [(0, bed, 2670), (bed, surface, 917)], grids


def dry_basin():
    """Like the Dead Sea's shore, it lies 400 m below sea level."""
    ground = -400 * np.sqrt(BOWL)
    grids = {"land_mask": (np.ones(CELLS.shape), "land-mask", "land_fraction")}
    return ground, ground, [(ground, 0, -2670)], grids


def sea():
    ground = np.where(
        PATCH, -1500 * BOWL, HILLS * np.clip(np.hypot(ROW - 35, COLUMN - 35) / 12 - 1, 0, 1)
    )
    layers = [(0, np.maximum(ground, 0), 2670), (np.minimum(ground, 0), 0, 1030 - 2670)]
    return ground, np.maximum(ground, 0), layers, {}


MATERIALS = [light_rock, lake_by_its_depth, lake_by_its_level, ice, dry_basin, sea]


@pytest.mark.parametrize("material", MATERIALS)
def test_a_material_has_the_mass_of_its_layers(db, material):
    dem, _, layers, grids = material()
    put_grid(db, "dem", CELLS, dem)
    for name, (values, quantity, layer) in grids.items():
        put_grid(db, name, CELLS, values, quantity, layer)
    options = {"dem": "dem", "region": str(CELLS.region), "degree": 200}
    blocks = db.masses_blocks(out="b", **options, **{name: name for name in grids}).load()
    reference = blocks["reference_m"]
    contrast = 2670 - blocks.meta["water_density"] * (reference < 0)
    expected = sum(density * (top - bottom) for bottom, top, density in layers)
    found = contrast * reference + blocks["mass_per_area"]
    assert found.mean() == pytest.approx(expected.mean(), rel=0.002)


@pytest.mark.parametrize(
    "material",
    [x if x is dry_basin else pytest.param(x, marks=pytest.mark.accuracy) for x in MATERIALS],
)
def test_a_material_enters_as_masses(db, material):
    dem, surface, layers, grids = material()
    truth, random = World(CELLS, layers), np.random.default_rng(0)
    wide, surface = padded(CELLS, surface, MARGIN)

    def places(count, margin):
        row, column = random.integers(margin, wide.rows - margin, (2, count))
        return np.array([wide.lat[row], wide.lon[column], surface[row, column]])

    stations = truth.stations(*np.hstack([places(500, MARGIN), places(600, 5)]))
    marks = truth.marks(*places(40, MARGIN + 20))
    take_in(db, "land", stations[["lat", "lon", "height_m", "free_air_mgal"]], sigma=0.1)
    put_grid(db, "dem", *padded(CELLS, dem, MARGIN))
    db.put("model", truth.model(360))
    put_places(db, "marks", marks)
    for name, (values, quantity, layer) in grids.items():
        put_grid(db, name, CELLS, values, quantity, layer)

    def error(surface="geoid", **options):
        usual = {"dem": "dem", "model": "model", "atmosphere": False, "at": "marks"}
        result = db.geoid("land", surface=surface, out="result", **usual | options)
        found = result.load()[result.info.meta["value"]]
        wanted = marks["rigorous" if surface == "geoid" else "zeta"]
        return 1000 * np.sqrt(np.mean((found - wanted) ** 2)), " ".join(result.warnings)

    given = {name: name for name in grids}
    assert error(**given)[0] < 2 and error("quasigeoid", **given)[0] < 2
    if material is sea:
        put_grid(db, "dry", CELLS, np.ones(CELLS.shape), "land-mask", "land_fraction")
        assert error(land_mask="dry")[0] > 4
    else:
        without, warnings = error()
        assert without > 4
        assert ("--land-mask" in warnings) == (material is dry_basin)


def test_a_coarse_bedrock_grid_makes_no_ice_of_bare_ridges_and_one_elsewhere_is_refused(db, cli):
    put_grid(db, "dem", CELLS, HILLS)
    nodes, means = block_means(CELLS, HILLS - 400 * BOWL, 5, 5)
    put_grid(db, "bedrock", nodes, means)
    options = {"dem": "dem", "region": str(CELLS.region), "degree": 200}
    bare, iced = (
        db.masses_blocks(out="b", **options, **x).load() for x in ({}, {"bedrock": "bedrock"})
    )
    lacking = sum(
        x * (2670 * g["reference_m"] + g["mass_per_area"]) for x, g in ((1, bare), (-1, iced))
    )
    assert lacking.mean() == pytest.approx((2670 - 917) * 400 * BOWL.mean(), rel=0.1)
    assert np.abs(lacking[:7]).max() < 2670 * 2

    put_grid(db, "far", CELLS.subgrid(900, 0, 70, 70), HILLS)
    words = "masses", "blocks", "--dem", "dem", "--region", options["region"], "--degree", 200
    assert "none of the masses" in cli.fails(*words, "--bedrock", "far", "--out", "x")
