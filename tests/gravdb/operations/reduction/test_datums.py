"""A Swiss station, in its national datum and in ETRS89, meets normal gravity, a DEM and a model."""

import boule
import numpy as np
import pytest

from engine.geometry import GridGeometry
from gravdb import InputError
from gravdb.operations.models.declarations import Synth
from gravdb.operations.quality.declarations import Heights
from gravdb.operations.reduction.declarations import Reduce, Unify
from gravdb.operations.terrain.declarations import Terrain
from tests.in_memory import compute, grid_of, normal_earth, observations

BESSEL = boule.Ellipsoid("Bessel", 6377397.155, 1 / 299.1528128, 3.986e14, 7.29e-5)
SHIFTED = np.add(BESSEL.geodetic_to_cartesian((8.0, 46.8, 900.0)), [674.374, 15.056, 405.346])
"""From CH1903+ to ETRS89 is this translation, by definition."""
LON, LAT, HEIGHT = map(float, boule.GRS80.cartesian_to_geodetic(SHIFTED))

STATION = {"gravity_mgal": 980_530.0, "height_m": 900.0}
LOCAL = STATION | {"crs": "EPSG:4150", "lat": 46.8, "lon": 8.0, "ellipsoidal_height_m": 900.0}
ETRS89 = STATION | {"crs": "EPSG:4258", "lat": LAT, "lon": LON, "ellipsoidal_height_m": HEIGHT}
NODES = GridGeometry(46.79, 7.99, 1e-4, 2e-4, 201, 101)
SLOPE = grid_of("elevation", 900 + 5e4 * (NODES.mesh()[0] - LAT), NODES)


@pytest.mark.parametrize("others", [[], [LOCAL, ETRS89]])
def test_reduce_converts_positions_and_ellipsoidal_heights(others):
    by_gnss = LOCAL | {"height_type": "ellipsoidal", "ellipsoidal_height_m": np.nan}
    result = compute(Reduce(points="s"), s=observations(by_gnss, LOCAL, *others))
    assert result["lat"] == pytest.approx(LAT, abs=1e-8)
    assert result["lon"] == pytest.approx(LON, abs=1e-8)
    assert result["height_m"][:2] == pytest.approx([HEIGHT, 900], abs=1e-3)
    anomaly, disturbance = 980_530 - boule.GRS80.normal_gravity((LON, LAT, np.array([900, HEIGHT])))
    assert result["free_air_mgal"][1:] == pytest.approx(anomaly, abs=1e-3)
    assert result["gravity_disturbance_mgal"] == pytest.approx(disturbance, abs=1e-3)
    [used] = result.meta["transformations"]
    assert "CH1903+" in used["name"] and used["accuracy_m"] <= 1
    assert result.frame.crs == used["to"] == ("EPSG:4258" if others else "EPSG:4326")


def test_raw_observations_meet_a_dem_and_a_model_at_their_true_place():
    inputs = {"s": observations(LOCAL, ETRS89), "dem": SLOPE, "m": normal_earth()}
    assert len(compute(Heights(points="s", dem="dem", smallest=5), **inputs)) == 0
    terrain = Terrain(points="s", dem="dem", effect="correction", radius_km=0.2)
    for operation in (terrain, Synth(model="m", points="s", functional=["gravity"])):
        result = compute(operation, **inputs)
        local, true = result[result.meta["value"]]
        assert local == pytest.approx(true, abs=1e-3) and result.meta["transformations"]


def test_a_ballpark_transformation_is_refused():
    in_the_pacific = observations(LOCAL | {"lat": -20.0, "lon": -150.0})
    with pytest.raises(InputError, match="ballpark"):
        compute(Reduce(points="s"), s=in_the_pacific)
    with pytest.raises(InputError, match="not a geographic CRS"):
        compute(Unify(points="s", crs="EPSG:2056"), s=observations(LOCAL))
