"""`geoid` from points on real terrain, with its defaults and with nothing fitted."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.ndimage import gaussian_filter

from engine.filtering.smoothing import block_means
from engine.geometry import GridGeometry
from tests.mountains import World, fading, padded, put_grid, put_places
from tests.synthetic import take_in

COLUMNS = ["lat", "lon", "height_m", "free_air_mgal"]
USUAL = {"dem": "dem", "model": "model", "atmosphere": False}
WORDS = "--dem", "dem", "--model", "model", "--no-atmosphere"

pytestmark = pytest.mark.accuracy


@pytest.fixture
def loop(cli, data):
    """The stations and marks of mountain-loop, with its DEM, model and marks imported."""
    folder = data / "mountain-loop"
    cli("import", "grid", folder / "dem.tif", "--name", "dem", "--quantity", "elevation")
    cli("import", "model", folder / "model.gfc.gz", "--name", "model")
    cli("import", "points", folder / "control.csv", "--name", "marks", "--height-type", "normal")
    return pd.read_csv(folder / "stations.csv"), pd.read_csv(folder / "control.csv")


def assert_within(name, errors, in_valley, std_mm):
    for label, part in ((name, errors), (f"{name} in valleys", errors[in_valley])):
        print(f"{label}: mean {1000 * part.mean():.1f} mm, std {1000 * part.std():.1f} mm")
        assert 1000 * part.std() < std_mm and abs(part.mean()) < 0.003


def buried_masses(random, count, margin, depths):
    """Each gives an anomaly of about 13 mGal."""
    low, high = [45 - margin, 9 - margin, depths[0]], [47 + margin, 11 + margin, depths[1]]
    places = random.uniform(low, high, (count, 3))
    return np.column_stack([places, random.normal(0, 13e-5, count) * places[:, 2] ** 2])


def test_mountain_loop(cli, db, data, loop):
    marks, file = loop[1], data / "mountain-loop/stations.csv"
    frame = "--height-type", "normal", "--tide-system", "zero"
    cli("import", "observations", file, "--survey", "land", *frame)
    for surface, column in (("quasigeoid", "height_anomaly_m"), ("geoid", "geoid_m")):
        cli("geoid", "land", *WORDS, "--surface", surface, "--at", "marks", "--out", "at")
        assert_within(surface, db.load("at")[column] - marks[column], marks.in_valley == 1, 2)

    cli("geoid", "land", *WORDS, "--region", "9/11/45.3/46.7", "--out", "geoid")
    control = file.with_name("control.csv")
    cli("import", "control", control, "--name", "control", "--surface", "geoid")
    cli("validate", "geoid", "--control", "control", "--out", "misfit")
    assert_within("grid", db.load("misfit")["residual_m"], marks.in_valley == 1, 2)
    plain = cli.json("validate", "geoid", "--control", "control", "--bilinear")["rms_m"]
    stated = db.info("geoid").meta["summary"]["plain_grid_loss"]["rms_mm"]
    print(f"as a plain grid: {1000 * plain:.1f} mm RMS, and {stated} stated")
    assert stated / 2 < 1000 * plain < 2 * stated


def test_a_rougher_range_with_its_stations_in_valleys(db, data):
    """The Sawatch Range, from 2000 m up and 1.35 times as steep."""
    with rasterio.open(data / "colorado/dem-3s.tif") as file:
        real = file.read(1, window=((1500, 3300), (4200, 6200)))[::-1].astype(float)
    height = np.maximum(1.35 * (real - 2000), 0) * fading(real.shape)
    cells, random = (
        GridGeometry(45.25, 8.75, 1 / 1200, 1 / 800, *real.shape),
        np.random.default_rng(1),
    )
    buried = buried_masses(random, 150, 1, (8e3, 30e3))
    truth = World(cells, [(0, height, 2670)], buried, reach=20)
    blocks, means = block_means(cells, height, 5, 5)
    wide, elevation = padded(cells, height, 1700)
    relief = np.pad(height - gaussian_filter(height, 25), 1700)

    def places(count, margin, in_valleys):
        row, column = (random.integers(margin, size - margin, 8 * count) for size in wide.shape)
        low = (relief[row, column] < -80) | (elevation[row, column] < 50)
        kept = np.flatnonzero(low | (random.random(row.size) < (0.04 if in_valleys else 1)))
        row, column = row[kept[:count]], column[kept[:count]]
        return np.array([wide.lat[row], wide.lon[column], elevation[row, column]])

    stations = truth.stations(*np.hstack([places(6000, 1750, True), places(6000, 150, True)]))
    marks = truth.marks(*np.hstack([places(200, 2000, False), places(200, 2000, True)]))
    put_grid(db, "dem", wide, elevation)
    db.put("model", World(blocks, [(0, means, 2670)], buried).model(300))
    put_places(db, "marks", marks)
    take_in(db, "land", stations[COLUMNS], sigma=None)
    moved = stations[COLUMNS].copy()
    moved[["lat", "lon"]] += random.normal(0, 0.001, (len(moved), 2))
    take_in(db, "moved", moved, sigma=None)
    for points, column, options in (
        ("land", "zeta", {"surface": "quasigeoid"}),
        ("land", "rigorous", {}),
        ("land", "helmert", {"orthometric": "helmert"}),
        ("moved", "rigorous", {}),
    ):
        found = db.geoid(points, at="marks", out="at", **USUAL | options).load()
        errors = found[found.meta["value"]] - marks[column]
        assert_within(f"{column} from {points}", errors, marks.index >= 200, 3.5)
    rows = db.load("at.remainder").rows
    off_the_dem = rows.dem_misfit_m[rows.height_m > 500].std()
    print(f"The moved stations are {off_the_dem:.0f} m off the DEM.")
    assert off_the_dem > 20


def scores(db, stations, marks, draw, gap):
    """Each mark's error in standard errors, with 1 mGal of noise and a square gap."""
    lat, lon, half = gap
    kept = (abs(stations.lat - lat) > half) | (abs(stations.lon - lon) > 1.45 * half)
    noisy = stations[kept][COLUMNS]
    noisy["free_air_mgal"] += np.random.default_rng(draw).normal(size=len(noisy))
    take_in(db, f"draw-{draw}", noisy, sigma=1)
    found = db.geoid(f"draw-{draw}", surface="quasigeoid", at="marks", out="at", **USUAL).load()
    return (found["height_anomaly_m"] - np.asarray(marks)) / found["sigma_m"]


def assert_covered(draws):
    """Errors are correlated over the whole area, so one draw alone says little."""
    shares = np.mean(np.abs(draws) < 2, axis=1)
    print(f"Within two sigma: {shares.mean():.3f}, and by draw {shares.round(2)}")
    print(f"RMS of error over sigma: {np.sqrt(np.mean(np.square(draws))):.2f}")
    assert 0.90 <= shares.mean() <= 0.99


def test_sigma_holds_with_noise_and_a_gap_in_mountains(db, loop):
    stations, marks = loop
    gaps = [(46, 10, 0.4), (46, 10, 0.2), (45.8, 9.6, 0.2), (46.2, 10.4, 0.12)]
    assert_covered(
        [scores(db, stations, marks.height_anomaly_m, *each) for each in enumerate(gaps)]
    )


def test_sigma_holds_with_noise_and_a_gap_on_a_plain(db):
    cells, draws = GridGeometry(42, 4, 0.05, 0.05, 160, 240), []
    put_grid(db, "dem", cells, np.zeros(cells.shape))
    for draw in range(4):
        random = np.random.default_rng(draw)
        truth = World(cells, [], buried_masses(random, 900, 2.5, (6e3, 30e3)))
        stations = truth.stations(*random.uniform([43.8, 6.8, 0], [48.2, 13.2, 0], (10_000, 3)).T)
        marks = truth.marks(*random.uniform([45.4, 9.1, 0], [46.6, 10.9, 0], (600, 3)).T)
        db.put("model", truth.model(240))
        put_places(db, "marks", marks)
        draws.append(scores(db, stations, marks.zeta, draw, (46, 10, 0.25)))
    assert_covered(draws)
