"""What was measured in the synthetic country, on land, at sea and from the air."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from engine.geometry import METRES_PER_DEGREE
from engine.units import MGAL
from gravdb.demo.country import Country

OLD_SURVEY_BIAS = 2.0
"""In mGal."""
GAP_LAT, GAP_LON, GAP_RADIUS = 46.4, 10.0, 35_000.0
"""The mountains that have no gravity on the ground. The radius is in metres."""
LINE_BIASES = {
    "101": 1.8,
    "102": -2.4,
    "103": 0.6,
    "104": 3.9,
    "105": -0.7,
    "106": 2.2,
    "107": 4.6,
    "108": -1.5,
    "109": 1.1,
    "110": 2.9,
    "111": -3.2,
    "112": 0.3,
    "113": 2.5,
    "501": -1.9,
    "502": 3.3,
    "503": 0.9,
}
"""In mGal. Lines from 101 run along parallels, and those from 501 cross them."""
FILTER_KM = 6.0
"""The full width at half height of the Gaussian filter along the flights."""
_FLIGHT_HEIGHT, _FLIGHT_NOISE = 5000.0, 1.0
_HALF_LINE_KM, _RUN_IN_KM = 60, 10


def surveys(country: Country, random: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    """The name and the delivered rows of each survey, and of the GNSS/levelling control."""
    for name, places, sigma in _planned(random):
        yield name, _on_the_surface(country, random, name, places, sigma)
    yield "flights", _flights(country, random)


def _planned(random: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame, float]]:
    """The places and noise of each survey, before the coast and the gap cut them off."""
    for name, count, (west, east, south, north), sigma in (
        ("land-north", 6500, (6.3, 13.7, 45.6, 48.2), 0.2),
        ("land-south", 2200, (10.4, 13.7, 42.8, 45.7), 0.5),
        ("land-old", 3000, (6.3, 11.0, 42.8, 46.0), 1.0),
        ("control", 80, (8.0, 12.0, 44.0, 47.0), 0.005),
    ):
        lat, lon = random.uniform(south, north, count), random.uniform(west, east, count)
        yield name, pd.DataFrame({"lat": lat, "lon": lon}), sigma
    tracks = [
        pd.DataFrame({"line": f"E{number:02}", "lat": lat, "lon": np.arange(6.3, 13.7, 0.03)})
        for number, lat in enumerate(np.arange(42.83, 46, 0.09), 1)
    ]
    tracks += [
        pd.DataFrame({"line": f"N{number:02}", "lat": np.arange(42.8, 46, 0.022), "lon": lon})
        for number, lon in enumerate(np.arange(6.61, 13.7, 0.8), 1)
    ]
    yield "ship", pd.concat(tracks), 1.5


def _on_the_surface(
    country: Country, random: np.random.Generator, name: str, places: pd.DataFrame, sigma: float
) -> pd.DataFrame:
    lat, lon = places["lat"].to_numpy(), places["lon"].to_numpy()
    elevation = country.elevation_at(lat, lon)
    kept = elevation < -10 if name == "ship" else elevation > 0
    if name != "control":
        east = (lon - GAP_LON) * np.cos(np.radians(GAP_LAT))
        kept &= METRES_PER_DEGREE * np.hypot(lat - GAP_LAT, east) > GAP_RADIUS
    rows = places[kept].round(6)
    rows.insert(0, "station", [f"{name}-{number}" for number in range(1, len(rows) + 1)])
    height, anomaly, gravity = country.at_surface(rows["lat"].to_numpy(), rows["lon"].to_numpy())
    error = random.normal(0, sigma, len(rows)) + OLD_SURVEY_BIAS * (name == "land-old")
    rows["height_m"] = height.round(3)
    if name == "control":
        rows["height_anomaly_m"] = (anomaly + error).round(4)
    else:
        rows["gravity_mgal"] = (gravity / MGAL + error).round(3)
    if name == "ship":
        rows["water_depth_m"] = -elevation[kept].round(1)
    return rows


def _flights(country: Country, random: np.random.Generator) -> pd.DataFrame:
    """Level lines over the gap and round it, with a sample every kilometre."""
    reach = _HALF_LINE_KM + _RUN_IN_KM
    along = np.arange(-reach, reach + 1.0)
    courses = [(np.full_like(along, north), along) for north in np.linspace(-53.5, 54.5, 13)]
    courses += [(along, np.full_like(along, east)) for east in (-40.5, 0.5, 40.5)]
    north, east = np.stack(courses, axis=1)
    lat = (GAP_LAT + 1000 * north / METRES_PER_DEGREE).round(6)
    lon = (GAP_LON + 1000 * east / METRES_PER_DEGREE / np.cos(np.radians(GAP_LAT))).round(6)
    height = _FLIGHT_HEIGHT + random.normal(0, 30, (len(courses), 1)) + np.zeros(lat.shape)
    anomaly, gravity = country.at_height(lat.ravel(), lon.ravel(), height.ravel())
    # The aircraft holds its height above the sea, so gravity can be filtered as it is.
    width = FILTER_KM / np.sqrt(8 * np.log(2))
    gravity = gaussian_filter1d(gravity.reshape(lat.shape) / MGAL, width)
    gravity += np.array([*LINE_BIASES.values()])[:, None]
    gravity += random.normal(0, _FLIGHT_NOISE, lat.shape)
    rows = pd.DataFrame(
        {
            "line": np.repeat([*LINE_BIASES], along.size),
            "lat": lat.ravel(),
            "lon": lon.ravel(),
            "ellipsoidal_height_m": (height.ravel() + anomaly).round(3),
            "gravity_mgal": gravity.ravel().round(3),
        }
    )
    return rows[np.tile(np.abs(along) <= _HALF_LINE_KM, len(courses))]
