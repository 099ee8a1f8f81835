"""Write a small database from synthetic data, and record what the same code reads from it.

The files in `released/` were written with a checkout of the release, commit 43c0f7d:

    PYTHONPATH=CHECKOUT python tests/compatibility/write_database.py

The log records the author and the paths of imported files, so both are set to neutral ones.
"""

import hashlib
import json
import lzma
import os
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gravdb import Database

RELEASED = Path(__file__).absolute().parent / "released"
FOLDER = Path("/tmp/survey")
FRAME = {"height_type": "normal", "gravity_datum": "igsn71", "tide_system": "zero"}


def elevation(lat, lon):
    return 600 + 400 * np.sin(5 * lat) * np.cos(4 * lon)


def places(random, count, margin):
    lat = random.uniform(45 - margin, 45.5 + margin, count).round(4)
    lon = random.uniform(10 - margin, 10.5 + margin, count).round(4)
    return pd.DataFrame({"lat": lat, "lon": lon, "height_m": elevation(lat, lon).round(1)})


def write_inputs():
    random = np.random.default_rng(1)
    for survey in ("north", "south", "old"):
        rows = places(random, 60, margin=0.6)
        rows.insert(0, "station", [f"{survey}-{number}" for number in range(len(rows))])
        sine2 = np.sin(np.radians(rows.lat)) ** 2
        normal = 978032.677 * (1 + 0.0052790 * sine2 + 0.0000233 * sine2**2)
        anomaly = 20 * np.sin(3 * rows.lat) * np.sin(2 * rows.lon) + 0.1 * (rows.height_m - 600)
        rows["gravity_mgal"] = (normal - 0.3086 * rows.height_m + anomaly).round(2)
        rows["date"] = "1998-06-15"
        rows["observer"] = "Crew Ö"
        if survey == "old":
            rows.loc[7, "lat"] = np.nan
        rows.to_csv(f"{survey}.csv", index=False)

    control = places(random, 12, margin=0)
    control["height_anomaly_m"] = random.normal(0, 0.05, len(control)).round(3)
    control.to_csv("control.csv", index=False)

    lat, lon = np.linspace(43.5, 47, 36), np.linspace(8, 12.5, 46)
    heights = elevation(lat[:, None], lon).round().astype("f4")
    xr.DataArray(heights, {"lat": lat, "lon": lon}, name="z").to_netcdf("dem.nc")

    lines = ["product_type gravity_field", "earth_gravity_constant 3.986005e14", "radius 6378137"]
    lines += ["max_degree 12", "norm fully_normalized", "tide_system zero_tide", "end_of_head"]
    grs80 = {0: 1.0, 2: -4.84166855e-4, 4: 7.9030407e-7, 6: -1.68725e-9, 8: 3.46e-12}
    for degree in range(13):
        for order in range(degree + 1):
            c, s = random.normal(0, 1e-7 / degree**2, 2) if degree > 1 else (0, 0)
            if order == 0:
                c, s = c + grs80.get(degree, 0), 0
            lines.append(f"gfc {degree} {order} {c:.10e} {s:.10e}")
    Path("model.gfc").write_text("\n".join(lines) + "\n")


def fill(db):
    db.import_observations("north.csv", survey="north", sigma=0.2, **FRAME)
    db.import_observations("south.csv", survey="south", sigma=0.5, access="restricted", **FRAME)
    db.import_observations("old.csv", survey="old", sigma=1, skip_bad=True, **FRAME)
    db.edit(where="survey = 'old'", set="gravity_mgal=gravity_mgal - 0.5", reason="Base value")
    db.exclude(where="station = 'north-3'", reason="Misread dial")
    db.import_grid("dem.nc", name="dem", quantity="elevation")
    db.import_model("model.gfc", name="model")
    db.import_control("control.csv", name="control", surface="quasigeoid", tide_system="mean")
    db.reduce("all", out="anomalies")
    db.grid("anomalies", region="9.4/11.1/44.5/46", spacing=0.1, out="gravity")
    db.geoid(
        "gravity",
        dem="dem",
        model="model",
        surface="quasigeoid",
        region="10/10.5/45/45.5",
        cap=0.3,
        out="quasigeoid",
    )
    db.validate("quasigeoid", control="control", out="validation")
    db.tag("first", reason="The first model")


def as_json(value):
    """Bytes by their hash, and times as text."""
    return hashlib.sha256(value).hexdigest() if isinstance(value, bytes) else str(value)


def read_table(db, table, columns="*"):
    """The rows of a table or view as JSON data, in an order that depends only on their values."""
    rows = db.sql(f"SELECT {columns} FROM {table} ORDER BY ALL")
    return json.loads(json.dumps(rows, default=as_json))


def read_product(db, name):
    """A product's columns, with their values as text at full precision."""
    return db.load(name).to_dataframe().to_csv(index=False, lineterminator="\n")


def record(db):
    tables = db.sql(
        """SELECT format('"{}"."{}"', table_schema, table_name) AS name
        FROM information_schema.tables ORDER BY name"""
    )
    return {
        "head": db.verify()["head"],
        "tables": {table["name"]: read_table(db, table["name"]) for table in tables},
        "products": {info.name: read_product(db, info.name) for info in db.products()},
    }


def main():
    os.environ["GRAVDB_AUTHOR"] = "curator"
    FOLDER.mkdir()
    with chdir(FOLDER):
        write_inputs()
        db = Database.create("gravity.duckdb")
        fill(db)
    RELEASED.mkdir(exist_ok=True)
    (RELEASED / "format-1.duckdb.xz").write_bytes(lzma.compress(db.path.read_bytes()))
    (RELEASED / "format-1.json.xz").write_bytes(lzma.compress(json.dumps(record(db)).encode()))


if __name__ == "__main__":
    main()
