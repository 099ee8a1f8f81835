"""Closed loops for `geoid` and `grid` with flights, ships and altimetry, with the defaults."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter

from engine.filtering.smoothing import block_means
from engine.geometry import GridGeometry
from engine.sampling import sample
from tests.flown import along_lines, lines
from tests.gravdb.operations.geoid.test_accuracy_in_mountains import (
    COLUMNS,
    USUAL,
    buried_masses,
    loop,  # noqa: F401
)
from tests.mountains import World, fading, normal_gravity, padded, put_grid, put_places, rugged
from tests.synthetic import take_in

pytestmark = [pytest.mark.accuracy, pytest.mark.usefixtures("kept_open")]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def errors_in_mm(db, surveys, truth, **options):
    db.select(survey=surveys, out="chosen")
    found = db.geoid("chosen", surface="quasigeoid", at="marks", out="at", **USUAL | options).load()
    return 1000 * (found["height_anomaly_m"] - np.asarray(truth)), 1000 * found["sigma_m"]


def line_scores(db, bias):
    rows = db.load("at.biases").rows.dropna(subset="line")
    return (rows["bias_mgal"] - bias[rows["line"].astype(int)]) / rows["sigma_mgal"]


def assert_explained(db, mark, reach):
    """Raise the observations round a mark of the geoid `at` by 1 mGal, rerun it, and undo that."""
    before = db.load("at").rows.iloc[mark]
    why = db.explain("at", lat=before.lat, lon=before.lon).load().rows
    patch = f"abs(lat - {before.lat}) < {reach} AND abs(lon - {before.lon}) < {1.45 * reach}"
    raised = why["observation_id"].isin(
        db.select(where=patch, out="patch").load()["observation_id"]
    )
    predicted = why["sensitivity_mm_per_mgal"][raised].sum()
    edit = db.edit(where=patch, set="free_air_mgal=free_air_mgal + 1", reason="a test")
    db.rerun("at")
    found = 1000 * (db.load("at")["height_anomaly_m"][mark] - before.height_anomaly_m)
    db.revert(edit.revision, reason="done")
    print(f"1 mGal in a patch: {predicted:.2f} mm predicted, and {found:.2f} found")
    assert predicted == pytest.approx(found, rel=0.05)


def test_explain_predicts_a_rerun_in_mountains_and_beside_a_gap(db, loop):  # noqa: F811
    stations, marks = loop
    stations = stations[(abs(stations.lat - 46) > 0.2) | (abs(stations.lon - 10) > 0.29)]
    noise = np.random.default_rng(0).normal(size=len(stations))
    take_in(db, "land", stations.assign(free_air_mgal=stations.free_air_mgal + noise), sigma=1)
    for lat, lon in ((45.6, 9.3), (46.0, 10.32)):
        errors_in_mm(db, ["land"], marks.height_anomaly_m)
        assert_explained(db, np.hypot(marks.lat - lat, marks.lon - lon).argmin(), 0.15)


def test_flights_fill_a_gap_in_the_san_juans(db, data, loop):  # noqa: F811
    def in_gap(rows):
        return ((abs(rows.lat - 46) < 0.4) & (abs(rows.lon - 10) < 0.58)).to_numpy()

    (stations, marks), flights = loop, pd.read_csv(data / "mountain-loop/flights.csv")
    take_in(db, "land", stations[~in_gap(stations)], sigma=None)
    take_in(db, "gap", stations[in_gap(stations)], sigma=None)
    inside, errors, sigmas, scores = in_gap(marks), [], [], []
    for draw in range(3):
        random = np.random.default_rng(draw)
        bias = random.normal(0, 2, 22)
        values = flights.free_air_mgal + random.normal(size=len(flights)) + bias[flights.line]
        take_in(
            db, f"air-{draw}", flights.assign(free_air_mgal=values), platform="airborne", sigma=1
        )
        error, sigma = errors_in_mm(db, ["land", f"air-{draw}"], marks.height_anomaly_m)
        print(f"In the gap: {rms(error[inside]):.1f} mm RMS, and {rms(sigma[inside]):.1f} stated")
        assert rms(error[inside]) < 5 and error[~inside].std() < 1.5
        errors, sigmas = [*errors, error[inside]], [*sigmas, sigma[inside]]
        scores.append(line_scores(db, bias))
    print(f"Biases: {np.mean(np.abs(scores) < 2):.2f} within two sigma, RMS {rms(scores):.2f}")
    assert 0.5 < rms(errors) / rms(sigmas) < 1.5
    assert np.mean(np.abs(scores) < 2) > 0.9 and rms(scores) > 0.5
    alone, both = (
        rms(errors_in_mm(db, ["land", "gap", *more], marks.height_anomaly_m)[0])
        for more in ([], ["air-0"])
    )
    print(f"Without a gap: {alone:.2f} mm RMS, and {both:.2f} with the flights too")
    assert both <= alone

    nodes = {"region": "9.5/10.5/45.65/46.35", "spacing": "1m", "dem": "dem", "model": "model"}
    grids = []
    for surveys in (["land", "gap"], ["land", "air-0"], ["land"]):
        db.select(survey=surveys, out="chosen")
        grids.append(db.grid("chosen", out="gravity", **nodes).load())
    error, without = (each.values - grids[0].values for each in grids[1:])
    stated = rms(grids[1]["sigma_mgal"])
    print(f"A grid: {error.mean():.2f}, {error.std():.2f} mGal, and {stated:.2f} stated")
    print(f"Without flights: {rms(without):.1f} mGal RMS")
    assert rms(error) < rms(without) / 2 and 0.5 < rms(error) / stated < 1.5


def test_filtered_flights_with_gnss_heights_over_another_range(db):
    """They give gravity at ellipsoidal heights. Signal and noise are filtered along the lines."""
    random, cells = np.random.default_rng(3), GridGeometry(45.3, 9, 1 / 240, 1 / 160, 340, 320)
    height = np.maximum(1500 + rugged(cells.shape, 5, 450), 0) * fading(cells.shape)
    buried = buried_masses(random, 120, 0.5, (8e3, 30e3))
    truth, (wide, elevation) = World(cells, [(0, height, 2670)], buried), padded(cells, height, 480)
    blocks, means = block_means(cells, height, 2, 2)
    put_grid(db, "dem", wide, elevation)
    db.put("model", World(blocks, [(0, means, 2670)], buried).model(250))

    def places(count, margin):
        row, column = (random.integers(margin, size - margin, count) for size in wide.shape)
        return np.array([wide.lat[row], wide.lon[column], elevation[row, column]])

    stations = truth.stations(*np.hstack([places(3500, 440), places(3500, 100)]))
    in_gap = (abs(stations.lat - 46) < 0.3) & (abs(stations.lon - 10) < 0.43)
    take_in(db, "land", stations[~in_gap][COLUMNS], sigma=0.3)
    marks = truth.marks(*places(150, 585))
    put_places(db, "marks", marks)
    air = lines(np.arange(45.4, 46.61, 0.06), np.arange(9, 11, 0.006))
    lat, lon = air.lat.to_numpy(), air.lon.to_numpy()
    above_sea = 4500 + 100 * np.sin(3 * lon + air.line.to_numpy())
    potential, disturbance = truth.field(lat, lon, above_sea)
    ellipsoidal = above_sea + potential / normal_gravity(lat, above_sea)
    noise, bias = along_lines(air, random.normal(size=len(air)), 5), random.normal(1, 2, 21)
    gravity = along_lines(air, 1e5 * disturbance, 5) + 0.7 * noise / noise.std() + bias[air.line]
    rows = air.assign(
        height_m=ellipsoidal, gravity_mgal=gravity + 1e5 * normal_gravity(lat, ellipsoidal)
    )
    rows = rows[abs(rows.lon - 10) < 0.87]
    take_in(db, "air", rows, platform="airborne", height_type="ellipsoidal", sigma=0.7)

    error, sigma = errors_in_mm(db, ["land", "air"], marks.zeta, cap=1.25)
    print(f"Filtered: {error.mean():.1f}, {error.std():.1f} mm, {rms(sigma):.1f} stated")
    survey = db.load("at.biases").rows.set_index("survey").dropna(subset="noise_mgal").loc["air"]
    assert rms(error) < 5 and 0.5 < rms(error) / rms(sigma) < 1.5
    assert survey.filter_km == pytest.approx(2.355 * 5 * 0.463, rel=0.1)
    assert survey.variance_factor < 2 and 0.5 < rms(line_scores(db, bias)) < 1.5


def test_a_coast_with_stations_ships_and_altimetry(db):
    random, cells = np.random.default_rng(4), GridGeometry(44.5, 7.9, 1 / 60, 1 / 40, 180, 170)
    wide = padded(cells, np.zeros(cells.shape), 60)[0]

    def inland(lat, lon):
        return lon - 10 + 0.15 * np.sin(5 * lat)

    slope = np.tanh(3 * inland(*cells.mesh()))
    ground = slope * (800 + rugged(cells.shape, 2, 200)).clip(50) * fading(cells.shape)
    ground = np.where(slope > 0, ground + 1, ground)
    layers = [(0, np.maximum(ground, 0), 2670), (np.minimum(ground, 0), 0, 1030 - 2670)]
    truth = World(cells, layers, buried_masses(random, 200, 0.5, (8e3, 30e3)), reach=6)
    elevation, on_land = padded(cells, ground, 60)[1], inland(*wide.mesh()) > 0
    put_grid(db, "dem", wide, elevation)
    put_grid(db, "mask", wide, on_land.astype(float), "land-mask", "land_fraction")
    db.put("model", truth.model(250))

    lat, lon = wide.mesh()
    chosen = on_land & (random.random(wide.shape) < np.where(abs(lon - 10) < 1, 0.4, 0.12))
    stations = truth.stations(lat[chosen], lon[chosen], elevation[chosen])
    noisy = stations.free_air_mgal + random.normal(0, 0.3, len(stations))
    take_in(db, "land", stations[COLUMNS].assign(free_air_mgal=noisy), sigma=0.3)

    tracks = lines(np.arange(45.2, 46.81, 0.08), np.arange(9.1, 10.2, 0.012))
    tracks = pd.concat([tracks, lines([9.25, 9.5, 9.75], np.arange(45.15, 46.85, 0.008), True, 21)])
    tracks = tracks[inland(tracks.lat, tracks.lon) < -0.03].reset_index(drop=True)
    ships = truth.stations(tracks.lat.to_numpy(), tracks.lon.to_numpy(), np.zeros(len(tracks)))
    bias = random.normal(2, 3, 24)
    noisy = ships.free_air_mgal + random.normal(size=len(tracks)) + bias[tracks.line]
    take_in(
        db, "ships", tracks.assign(height_m=0.0, free_air_mgal=noisy), platform="marine", sigma=1
    )

    # Offshore the error is in the short waves. Toward the shore it grows, and keeps to one sign.
    values = np.full(wide.shape, 150.0)
    values[~on_land] = truth.stations(lat[~on_land], lon[~on_land], 0 * lat[~on_land]).free_air_mgal
    noise = random.normal(size=wide.shape)
    noise = gaussian_filter(noise, 0.8) - gaussian_filter(noise, 2)
    shore = np.exp(-1.9 * distance_transform_edt(~on_land) / 8)
    pattern = gaussian_filter(random.normal(size=wide.shape), 4)
    values += 1.5 * noise / noise.std() + shore * (8 + 5 * pattern / pattern.std())
    put_grid(db, "altimetry", wide, values, "free-air", "free_air_mgal")
    put_grid(db, "errors", wide, 1.5 + 3 * shore, "gravity-error", "sigma_mgal")

    across = np.linspace(-0.6, 0.6, 25)
    places = lines(np.linspace(45.5, 46.5, 9), across)
    places["lon"] += 10 - 0.15 * np.sin(5 * places.lat)
    row, column = (
        np.rint(x).astype(int)
        for x in ((places.lat - wide.south) * 60, (places.lon - wide.west) * 40)
    )
    marks = truth.marks(wide.lat[row], wide.lon[column], np.maximum(elevation[row, column], 0))
    put_places(db, "marks", marks)
    options = {"altimetry": "altimetry", "altimetry_errors": "errors", "land_mask": "mask"}
    error, sigma = errors_in_mm(db, ["land", "ships"], marks.zeta, **options)
    profile = error.reshape(9, -1).mean(axis=0)
    step = profile[13:15].mean() - profile[10:12].mean()
    print(f"A coast: {error.mean():.1f}, {error.std():.1f} mm, and {rms(sigma):.1f} stated")
    print(f"The step across it is {step:.1f} mm.")
    assert rms(error) < 5 and abs(step) < 2 and 0.5 < rms(error) / rms(sigma) < 1.5
    assert np.mean(np.abs(line_scores(db, bias)) < 2) > 0.9
    added = db.load("at.altimetry").rows.dropna(subset="coastal_sigma_mgal")
    assert len(added) > 10_000 and (sample(wide, on_land * 1.0, added.lat, added.lon) < 1e-6).all()
    assert_explained(db, 4 * 25 + 12, 0.2)
    unwarned = {"altimetry_errors": None}
    changes = unwarned, unwarned | {"coast_km": 0}, {"biases": "none"}
    found = [
        rms(errors_in_mm(db, ["land", "ships"], marks.zeta, **options | x)[0]) for x in changes
    ]
    print("Without an error grid, the coast's weights too, or the biases:", np.round(found, 1))
    assert found[0] < 5 and found[1] > 1.5 * found[0] and found[2] > 1.5 * rms(error)
