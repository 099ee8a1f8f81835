"""Geoids in the format of the International Service for the Geoid, versions 1 and 2."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from engine.geometry import Region
from gravdb.errors import InputError
from gravdb.formats.grids.lattice import Raster, from_bounds
from gravdb.formats.grids.text import head_and_body, numbers
from gravdb.formats.source import SourceFile

_ATTRIBUTES = {
    "tide system": "tide_system",
    "reference": "ellipsoid",
    "ref ellipsoid": "ellipsoid",
    "height datum": "height_datum",
    "model type": "model_type",
}


def read_isg(file: SourceFile) -> Raster:
    head, body = head_and_body(file)
    comments, _, head = head.rpartition("begin_of_head")
    pairs = re.findall(r"^\s*([\w ]+?)\s*[:=][ \t]*(.*?)\s*$", head, re.M)
    label = {key.lower(): value for key, value in pairs if value.strip("-")}
    if label.get("data format", "grid").lower() != "grid":
        raise InputError(f"{file.name} holds scattered points, not a grid.")
    try:
        shape = int(label["nrows"]), int(label["ncols"])
        nodes, unknown = _outer_nodes(label, shape), float(label.get("nodata", "nan"))
    except (KeyError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"The ISG header of {file.name} lacks or garbles {error}.") from None
    values = numbers(file, body.split(), shape)
    values[values == unknown] = np.nan
    ordering = label.get("data ordering", "").lower()
    values = values[:: -1 if "s-to-n" in ordering else 1, :: -1 if "e-to-w" in ordering else 1]
    attributes = {name: label[key] for key, name in _ATTRIBUTES.items() if key in label}
    attributes = attributes | _our_comments(comments)
    return replace(
        from_bounds(file.name, nodes, values),
        crs=_crs(label) or attributes.get("crs"),
        unit=label.get("data units", label.get("units")),
        label=label.get("data type", ""),
        attributes=attributes,
    )


def _outer_nodes(label: dict[str, str], shape: tuple[int, int]) -> Region:
    """Some files give the edges of the cells, and others the nodes. The steps tell which.

    Where they are rounded too far to tell, version 1.0 means edges, and later ones nodes.
    """
    names = ("east", "north") if "north min" in label else ("lon", "lat")
    axes, evidence = [], 0.0
    for name, count in zip(names, shape[::-1], strict=True):
        low, high = _angle(label[f"{name} min"]), _angle(label[f"{name} max"])
        step = _angle(label[f"delta {name}"])
        as_edges, as_nodes = (high - low) / count, (high - low) / (count - 1)
        if min(abs(as_edges / step - 1), abs(as_nodes / step - 1)) > 0.1:
            raise ValueError(f"'delta {name}', which does not fit its bounds and count")
        decimals = len(label[f"delta {name}"].partition(".")[2])
        rounding = 10.0**-decimals if decimals else 0.0
        misfits = abs(as_edges - step), abs(as_nodes - step)
        if max(misfits) > rounding or min(misfits) < 1e-9 * step:
            evidence += (misfits[1] - misfits[0]) / (as_nodes - as_edges)
        axes.append((low, high, as_edges / 2))
    are_edges = evidence > 0 if evidence else float(label.get("isg format", "1")) == 1
    bounds = []
    for low, high, half_a_cell in axes:
        bounds += [low + half_a_cell, high - half_a_cell] if are_edges else [low, high]
    return Region(*bounds)


def _crs(label: dict[str, str]) -> str | None:
    """The CRS of the EPSG code, or else the geographic one that is named as the frame."""
    if "epsg code" in label:
        return f"EPSG:{label['epsg code'].upper().removeprefix('EPSG:')}"
    if "ref frame" not in label or "north min" in label:
        return None
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    wanted = label["ref frame"].replace(" ", "").lower()
    for each in query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS):
        if each.name.replace(" ", "").lower() == wanted:
            return f"EPSG:{each.code}"
    return None


def _our_comments(text: str) -> dict[str, Any]:
    """What gravdb writes before the header, for which the format has no field."""
    found = {}
    for key, value in re.findall(r"^# (\w+): (.*)$", text, re.M):
        with suppress(ValueError):
            found[key] = json.loads(value)
    return found


def _angle(text: str) -> float:
    """Degrees from a decimal number, or from degrees, minutes and seconds."""
    parts = [abs(float(part)) for part in re.split(r"[^\d.eE+-]+", text) if part]
    size = sum(part / 60**i for i, part in enumerate(parts))
    return -size if text.startswith("-") else size
