"""Regions and spacings as GMT spells them, for use as the types of parameters."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator

from engine.runtime import require_memory
from gravdb.errors import InputError

if TYPE_CHECKING:
    from engine.geometry import GridGeometry, Region

Axes = Literal["lat,lon", "lon,lat"]

_PER_DEGREE = {"d": 1, "m": 60, "s": 3600}
_SMALLEST_STEP = 1e-9
"""Degrees: 0.1 mm, which is also how exactly positions are compared."""
_MOST_NODES = 80_000_000
"""For a grid that is computed node by node. North America at 1′ has 53 million."""
_LEAST_BYTES_PER_NODE = 100


def to_region(text: str) -> Region:
    """The region that a `RegionText` names."""
    from engine.geometry import Region

    return Region(*_bounds(text))


def to_steps(text: str) -> tuple[float, float]:
    """The longitude and latitude steps, in degrees, that a `SpacingText` names."""
    try:
        steps = [
            float(part[:-1]) / _PER_DEGREE[part[-1]] if part[-1:] in _PER_DEGREE else float(part)
            for part in text.split("/")
        ]
    except ValueError:
        steps = []
    if len(steps) not in (1, 2) or not all(0 < step <= 360 for step in steps):
        raise ValueError(
            f"'{text}' is not a spacing. Give DLON[/DLAT] above zero: degrees (0.02), "
            "minutes (1m) or seconds (30s)."
        )
    if min(steps) < _SMALLEST_STEP:
        raise ValueError(
            f"A spacing of '{text}' is below the limit of {_SMALLEST_STEP:g}°, which is 0.1 mm. "
            "Give degrees (0.02), minutes (1m) or seconds (30s)."
        )
    return steps[0], steps[-1]


def to_metres(kilometres: float | None) -> float | None:
    """An optional length in the engine's unit."""
    return None if kilometres is None else 1000 * kilometres


def to_geometry(region: str, spacing: str, *, limited: bool = True) -> GridGeometry:
    """The grid with nodes on the bounds of a `RegionText`, at a `SpacingText`.

    Unless it is `limited`, it may have any number of nodes, as a resampled DEM needs.
    """
    from engine.geometry import GridGeometry

    nodes = GridGeometry.over(to_region(region), *to_steps(spacing))
    if limited:
        require_few_enough(nodes)
    return nodes


def require_few_enough(nodes: GridGeometry) -> None:
    """Refuse a grid so large that its spacing is most likely a mistake."""
    given = os.environ.get("GRAVDB_MAX_NODES") or str(_MOST_NODES)
    if not given.isdecimal():
        raise InputError(f"$GRAVDB_MAX_NODES is '{given}'. Give a whole number, in digits.")
    if nodes.size > int(given):
        what = f"A grid of {nodes.rows:,} × {nodes.columns:,} nodes"
        require_memory(_LEAST_BYTES_PER_NODE * nodes.size, what)
        raise InputError(
            f"{what} is over the limit of {int(given):,} nodes. Check the region, and the "
            "spacing's unit: a bare number is degrees, 1m is a minute and 30s is seconds. If it is "
            "meant, compute it in parts, or raise $GRAVDB_MAX_NODES."
        )


def geometry_options(geometry: GridGeometry) -> dict[str, Any]:
    """The `region` and `spacing` that ask a step for this grid."""
    box = geometry.region
    return {
        "region": _region_text((box.west, box.east, box.south, box.north)),
        "spacing": _spacing_text((geometry.lon_step, geometry.lat_step)),
    }


def require_points_or_grid(points: str | None, region: str | None, spacing: str | None) -> None:
    """For validators of operations that work either at points or on a grid."""
    at_points = points is not None and region is None and spacing is None
    on_grid = points is None and region is not None and spacing is not None
    if not (at_points or on_grid):
        raise ValueError("Give either --points, or --region and --spacing.")


def _degrees(text: str) -> float:
    """Decimal degrees from [-]D[:M[:S]][WESN]."""
    text = text.strip().upper()
    sign = -1 if text.endswith(("W", "S")) != text.startswith("-") else 1
    parts = text.rstrip("WESN").split(":")
    return sign * sum(abs(float(part)) / 60**place for place, part in enumerate(parts))


def _bounds(text: str) -> tuple[float, float, float, float]:
    try:
        west, east, south, north = (_degrees(part) for part in text.split("/"))
    except ValueError:
        raise ValueError(f"'{text}' is not a region. Give W/E/S/N, such as 8/12/44/47.") from None
    if not -90 - 1e-9 <= south <= north <= 90 + 1e-9:
        raise ValueError(f"In '{text}' (W/E/S/N), south and north must rise within -90 to 90.")
    if east < west:
        crosses = west > 180 or (west > 0 and east < 0)
        if not crosses:
            raise ValueError(
                f"In '{text}' (W/E/S/N), west is east of east. Swap them, or write "
                f"{east + 360:g} for east to go round the globe."
            )
        if west > 180 and east >= west - 360:
            west -= 360
        else:
            east += 360
    if east - west > 360 and east > 180 and west < 0:
        east -= 360
    if not (math.isfinite(east - west) and 0 <= east - west <= 360 and abs(west) <= 360):
        raise ValueError(f"In '{text}' (W/E/S/N), the longitudes span more than a full turn.")
    return west, east, south, north


def _joined(value: object) -> str:
    parts = value if isinstance(value, list | tuple) else [value]
    return "/".join(str(part).strip().removesuffix(".0") for part in parts)


def _region_text(value: object) -> str:
    return _joined(_bounds(_joined(value)))


def _spacing_text(value: object) -> str:
    text = _joined(value)
    to_steps(text)
    return text


RegionText = Annotated[str, BeforeValidator(_region_text)]
"""W/E/S/N in degrees, or those four numbers. It may cross 180°."""
SpacingText = Annotated[str, BeforeValidator(_spacing_text)]
"""DLON[/DLAT] in degrees, or with m for minutes or s for seconds."""
