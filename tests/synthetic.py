"""Small synthetic surveys."""

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry
from engine.reference.ellipsoid import GRS80
from gravdb import Model

COARSE_NODES = GridGeometry(44, 9, 0.5, 0.5, 7, 7)
"""A small grid that covers the surveys."""


def field(lat, lon):
    """A smooth anomaly in mGal."""
    return 20 * np.sin(4 * lat) * np.cos(3 * lon) + 5 * np.sin(9 * lon + 2 * lat)


def survey(seed, count=150, west=10.0, east=11.0, noise=0.2, bias=0.0):
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(45, 46, count), random.uniform(west, east, count)
    anomaly = field(lat, lon) + bias + random.normal(0, noise, count)
    return pd.DataFrame({"lat": lat, "lon": lon, "height_m": 0.0, "free_air_mgal": anomaly})


def take_in(db, name, rows, **options):
    path = db.path.with_name(f"{name}.csv")
    rows.to_csv(path, index=False)
    stated = {"sigma": 0.2, "height_type": "normal", "tide_system": "zero", **options}
    return db.import_observations(path, survey=name, **stated)


def two_surveys_gridded(db):
    take_in(db, "west", survey(1, east=10.6))
    take_in(db, "east", survey(2, west=10.4))
    db.select(survey="west", out="western")
    db.reduce("western", out="western-anomalies")
    db.grid("all", region="10/11/45/46", spacing=0.1, out="gravity")


def put_model(db, degree=200):
    c = np.zeros((degree + 1, degree + 1))
    c[:, 0], c[degree, 30] = GRS80.zonals(GRS80.gm, 6378137, degree), 1e-7
    meta = {"quantity": "geopotential", "gm": GRS80.gm, "radius": 6378137.0, "tide_system": "zero"}
    db.put("model", Model({"c": c, "s": 0 * c}, meta))
