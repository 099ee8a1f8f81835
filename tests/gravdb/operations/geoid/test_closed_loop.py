"""Exact functionals of EGM2008 on real terrain go in, and its height anomaly must come out."""

import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry, Region
from engine.harmonics.sites import GlobalPotential, Sites, locate
from engine.reference.ellipsoid import GRS80
from engine.sampling import resample
from engine.units import MGAL
from gravdb.formats.models import read_model
from gravdb.formats.source import SourceFile
from gravdb.operations.models.series import disturbing_potential
from gravdb.products import Grid, Model
from tests.synthetic import take_in


def auvergne(data):
    lat, lon, height = np.loadtxt(data / "auvergne" / "elevation.xyz").T
    geometry = GridGeometry(44.01, 0.01, 0.02, 0.02, 200, 300)
    return geometry, height[np.lexsort((lon, lat))].reshape(200, 300), "1.51/4.49/45.01/46.99"


def southern_africa(data):
    import xarray

    path = data / "southern-africa" / "bushveld_topography.nc"
    dem = next(iter(xarray.load_dataset(path).data_vars.values())).sortby("latitude")
    lat, lon = dem.latitude.to_numpy(), dem.longitude.to_numpy()
    source = GridGeometry(lat[0], lon[0], 1 / 60, 1 / 60, lat.size, lon.size)
    geometry = GridGeometry.over(Region(27, 31.9, -26.9, -23.1), 0.02, 0.02)
    return (
        geometry,
        resample(source, dem.to_numpy().astype(float), geometry),
        "28.2/30.7/-25.8/-24.2",
    )


@pytest.mark.accuracy
@pytest.mark.filterwarnings("ignore:The model has no error estimates")
@pytest.mark.parametrize("terrain", [auvergne, southern_africa])
def test_both_formulas_recover_egm2008(terrain, data, egm2008_file, db):
    geometry, height, region = terrain(data)
    source = SourceFile.read(egm2008_file, (SourceFile.read(f"{egm2008_file}.cof"),))
    meta = {"gm": 3.986004415e14, "radius": 6378136.3, "tide_system": "free"}
    full = Model(read_model(source).arrays, meta)
    potential = GlobalPotential(disturbing_potential(full, GRS80), GRS80)
    sites = Sites(geometry.lat[:, None], geometry.lon)
    field = potential.at(sites, locate(potential, sites, np.maximum(height, 0), "normal"))
    db.put("model", Model({k: full[k][:361, :361] for k in "cs"}, full.meta))
    db.put("dem", Grid(geometry, {"height_m": height}, {"quantity": "elevation"}))
    for name, layer, values in [
        ("free-air", "free_air_mgal", field.gravity_anomaly),
        ("disturbance", "gravity_disturbance_mgal", field.gravity_disturbance),
    ]:
        db.put(name, Grid(geometry, {layer: values / MGAL}, {"quantity": name}))

    lat, lon = geometry.mesh()
    stations = {"lat": lat, "lon": lon, "height_m": np.maximum(height, 0)}
    stations["free_air_mgal"] = field.gravity_anomaly / MGAL
    rows = pd.DataFrame({name: values.ravel() for name, values in stations.items()})
    take_in(db, "stations", rows, sigma=0.1, tide_system="free")

    def error(gravity, **options):
        settings = {"surface": "quasigeoid", "atmosphere": False, "region": region}
        db.geoid(gravity, dem="dem", model="model", out="result", **settings, **options)
        result = db.load("result")
        return result.values - resample(geometry, field.height_anomaly, result.geometry)

    errors = {"stokes": error("free-air", degree=280), "hotine": error("disturbance", degree=280)}
    errors["rcr"] = error("free-air", method="rcr", degree=280)
    defaults = {"points": error("stations", spacing=0.02), "grid": error("free-air")}
    errors |= defaults
    errors["stokes - hotine"] = errors["stokes"] - errors["hotine"]
    for name, values in errors.items():
        print(f"{name}: mean {values.mean():.5f} m, std {values.std():.5f} m")
    for name in ("stokes", "hotine"):
        assert errors[name].std() <= 0.005
        assert abs(errors[name].mean()) <= 0.005
    assert np.abs(errors["stokes - hotine"]).max() <= 0.002
    assert np.sqrt(np.mean(errors["rcr"] ** 2)) <= 0.01
    for values in defaults.values():
        assert np.sqrt(np.mean(values**2)) <= 0.003
