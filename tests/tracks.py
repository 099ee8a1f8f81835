"""Surveys of lines that cross, over a field that is known everywhere."""

import numpy as np
import pandas as pd


def field(lat, lon):
    """In mGal. It is continuous across 180°."""
    return 30 * np.sin(np.radians(100 * lat)) * np.cos(np.radians(120 * lon))


def lattice(east, north, samples=60, lat=-40.0, lon=180.0, wiggle=0.0):
    """Lines E0, E1, ... eastward and N0, N1, ... northward, in a box of 1° round a place.

    `along` runs from -0.5 to 0.5 on each.
    """
    along, lines = np.linspace(-0.5, 0.5, samples), []
    for letter, count in (("E", east), ("N", north)):
        for number, offset in enumerate(np.linspace(-0.4, 0.4, count)):
            across = offset + wiggle * np.sin(9 * along + number)
            y, x = (across, along) if letter == "E" else (along, across)
            place = {"lat": lat + y, "lon": (lon + x + 180) % 360 - 180}
            lines.append(pd.DataFrame({"line": f"{letter}{number}", "along": along, **place}))
    return pd.concat(lines, ignore_index=True)
