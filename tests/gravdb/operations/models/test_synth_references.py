"""`synth` against ICGEM's service, NGA's geoid heights and the papers, on public models."""

import shutil

import numpy as np
import pandas as pd
import pytest

from gravdb import Database
from gravdb.products import Points

pytestmark = pytest.mark.accuracy


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def read_gdf(path):
    lines = path.read_text().splitlines()
    return np.loadtxt(lines[1 + next(i for i, x in enumerate(lines) if "end_of_head" in x) :]).T


def at(db, model, lat, lon, functional, height=0.0, height_type="ellipsoidal", **options):
    rows = pd.DataFrame({"lat": lat, "lon": lon, "height_m": height, "height_type": height_type})
    db.put("places", Points(rows))
    options.setdefault("ellipsoid", "WGS84")
    db.synth(model, points="places", functional=functional, out="values", **options)
    return db.load("values")


@pytest.fixture(scope="module")
def egm(tmp_path_factory, empty_database, egm2008_file):
    db = Database(shutil.copyfile(empty_database, tmp_path_factory.mktemp("egm") / "egm.duckdb"))
    db.import_model(str(egm2008_file), name="egm2008")
    return db


def test_ggm05c_grids_agree_with_icgem(db, data):
    db.import_model(str(data / "models/GGM05C.gfc"), name="ggm")
    grid = {"region": "201/211.25/63.05/66.8", "spacing": "0.25", "ellipsoid": "WGS84"}
    db.synth("ggm", functional=["height-anomaly-ell"], out="zeta", **grid)
    db.synth("ggm", functional=["gravity-anomaly-sa"], max_degree=70, out="anomaly", **grid)
    for name, file, limit in (("zeta", "AN01", 1e-5), ("anomaly", "gravityanomaly", 1e-4)):
        expected = read_gdf(data / f"icgem/GGM05C_{file}.gdf")[2].reshape(16, 42)[::-1]
        assert np.abs(db.load(name).values - expected).max() < limit


def test_egm96_agrees_with_icgem(db, data):
    db.import_model(str(data / "models/EGM96.gfc"), name="egm96")
    lon, lat, gravity = read_gdf(data / "icgem/EGM96_gravity.gdf")
    ours = at(db, "egm96", lat, lon, ["gravity"])
    assert np.abs(ours["gravity_mgal"] - gravity).max() < 1e-3
    icgem = pd.read_csv(data / "icgem/EGM96_icgem_points_GRS80.csv")
    place = db, "egm96", icgem.latitude, icgem.longitude
    wanted = ["height-anomaly-ell", "radial-derivative", "gravitation", "potential"]
    wanted += ["gravity-anomaly-sa", "gravity-disturbance-sa"]
    ours = at(*place, wanted, ellipsoid="GRS80")
    for column, theirs in {
        "height_anomaly_ell_m": "height_anomaly_ell",
        "radial_derivative_2_eotvos": "second_r_derivative",
        "gravitation_mgal": "gravitation",
        "potential_m2_s2": "potential_ell",
        "gravity_anomaly_sa_mgal": "gravity_anomaly_sa",
        "gravity_disturbance_sa_mgal": "gravity_disturbance_sa",
    }.items():
        assert np.abs(ours[column] - icgem[theirs]).max() < 1e-5
    wanted = ["gravity-anomaly", "gravity-disturbance"]
    ours = at(*place, wanted, icgem.h_over_geoid, "orthometric", ellipsoid="GRS80")
    assert np.abs(ours["gravity_anomaly_mgal"] - icgem.gravity_anomaly).max() < 2e-3
    assert np.abs(ours["gravity_disturbance_mgal"] - icgem.gravity_disturbance).max() < 2e-3
    ours = at(*place, ["deflection"], icgem.h_over_geoid, ellipsoid="GRS80")
    curvature = 0.17e-3 * np.sin(np.radians(2 * icgem.latitude)) * icgem.height_anomaly
    assert np.abs(ours["xi_arcsec"] - curvature - icgem.dov_ns).max() < 1e-4
    assert np.abs(ours["eta_arcsec"] - icgem.dov_ew).max() < 1e-5


def test_egm2008_anomalies_agree_with_icgem(egm, data):
    lon, lat, height, anomaly = read_gdf(data / "icgem/EGM2008PolandGravityAnomaly.gdf")
    ours = at(egm, "egm2008", lat, lon, ["gravity-anomaly"], height, "orthometric")
    assert rms(ours["gravity_anomaly_mgal"] - anomaly) < 0.01


def test_egm2008_height_anomalies_are_close_to_icgems_first_order_ones(egm, data):
    lon, lat, height, zeta = read_gdf(data / "icgem/EGM2008PolandHeightAnomaly.gdf")
    ours = at(egm, "egm2008", lat, lon, ["height-anomaly"], height, "orthometric")
    assert rms(ours["height_anomaly_m"] - zeta) < 0.004


def test_egm2008_geoid_agrees_with_nga(egm, data):
    lat, lon, _, _, geoid = np.loadtxt(data / "icgem/GeoidHeights_200.dat").T
    with pytest.warns(match="-0.41 m as degree zero"):
        ours = at(egm, "egm2008", lat, lon, ["geoid"])
    assert np.abs(ours["geoid_m"] - geoid).max() < 1e-5


def test_cap_harmonics_of_baden_wuerttemberg(egm):
    radius = 1.136
    egm.model_cap("egm2008", lat=48.361439, lon=8.9805804, cap=radius, degree=45, out="cap")
    area, turn, level = np.random.default_rng(7).random((3, 300))
    distance = 0.98 * radius * np.sqrt(area)
    lat = 48.361439 + distance * np.cos(2 * np.pi * turn)
    lon = 8.9805804 + distance * np.sin(2 * np.pi * turn) / np.cos(np.radians(lat))
    local, whole = (
        at(egm, model, lat, lon, ["height-anomaly"], 1500 * level, ellipsoid="GRS80")
        for model in ("cap", "egm2008")
    )
    assert rms(local["height_anomaly_m"] - whole["height_anomaly_m"]) < 0.002
