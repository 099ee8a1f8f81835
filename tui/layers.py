"""What a map can show. Each layer gives a value per pixel for any box, from the north-west."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.geometry import Region
from gravdb import Database, Grid, InputError, Points, label_of

MOST_NODES = 1000
"""The most nodes of a grid, each way, that are read for one view."""


@dataclass(frozen=True)
class Layer:
    label: str
    extent: Region
    pixels: Callable[[Region, int, int], np.ndarray]


def source(*expressions: str) -> str:
    """All observations, without the joins to surveys and frames if no expression needs them."""
    joined = r"survey\b|sigma|method|platform|crs|_type|_datum|offset|tide|epoch|atmosphere|access"
    if re.search(joined, " ".join(expressions), re.IGNORECASE):
        return "all_observations"
    return """(SELECT *
    EXCLUDE (sigma_mgal, height_sigma_m, position_sigma_m, sigma_origin, method),
    CASE WHEN exclusion IS NULL THEN 'active' ELSE 'excluded' END AS status
    FROM observation_versions WHERE closed_in IS NULL)"""


def observations(db: Database, where: str, value: str, label: str) -> Layer | None:
    """The mean of an SQL expression in each pixel, aggregated by the database."""
    [box] = db.sql(
        f"""SELECT min(lat) AS south, max(lat) AS north, min(lon) AS west, max(lon) AS east,
        min(lon) FILTER (lon >= 0) AS across, max(lon + 360) FILTER (lon < 0) AS beyond
        FROM {source(where)} WHERE {where}"""
    )
    if box["south"] is None:
        return None
    across, beyond = box.pop("across"), box.pop("beyond")
    if across is not None and beyond is not None:
        width_across_180 = beyond - across
        if 0 < width_across_180 < box["east"] - box["west"]:
            box |= {"west": across, "east": beyond}

    def pixels(view: Region, columns: int, rows: int) -> np.ndarray:
        turns = (view.west + turn for turn in (-360, 0, 360))
        width = view.east - view.west
        within = " OR ".join(f"lon BETWEEN {west}::DOUBLE AND {west + width}" for west in turns)
        found = db.dataframe(
            f"""SELECT floor(($1 - lat) * $2)::INTEGER AS y,
            floor((lon - $3 - 360 * floor((lon - $3) / 360)) * $4)::INTEGER AS x, avg({value}) AS v
            FROM {source(where, value)} WHERE lat BETWEEN $5 AND $1 AND ({within})
            AND {where} GROUP BY ALL""",
            [
                *(view.north, rows / (view.north - view.south)),
                *(view.west, columns / (view.east - view.west)),
                view.south,
            ],
        )
        found = found[(found["y"] < rows) & (found["x"] < columns)]
        image = np.full((rows, columns), np.nan)
        image[found["y"], found["x"]] = found["v"]
        return image

    return Layer(label, Region(**box), pixels)


def points(product: Points, field: str) -> Layer:
    lat, values = product["lat"], product[field].astype(float)

    def pixels(view: Region, columns: int, rows: int) -> np.ndarray:
        known = np.isfinite(values)
        place = lat[known], view.unwrap(product["lon"][known])
        bounds = [(view.south, view.north), (view.west, view.east)]
        total = np.histogram2d(*place, (rows, columns), bounds, weights=values[known])[0]
        count = np.histogram2d(*place, (rows, columns), bounds)[0]
        return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)[::-1]

    return Layer(label_of(field), Region.around(lat, product["lon"]), pixels)


def grid(extent: Region, field: str, window: Callable[[Region], Grid]) -> Layer:
    """A grid sampled at each pixel, from only the window that is in view."""
    from engine.sampling import sample

    def pixels(view: Region, columns: int, rows: int) -> np.ndarray:
        try:
            part = window(view)
        except InputError:  # The view has left the grid.
            return np.full((rows, columns), np.nan)
        lat = view.north - (np.arange(rows) + 0.5) * (view.north - view.south) / rows
        lon = view.west + (np.arange(columns) + 0.5) * (view.east - view.west) / columns
        return sample(part.geometry, part[field], lat[:, None], lon[None, :])

    return Layer(label_of(field), extent, pixels)
