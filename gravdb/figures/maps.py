"""Maps of points and grids, at true aspect and with units."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from engine.geometry import Region
from gravdb.errors import InputError, suggest
from gravdb.products import Grid, Points, label_of

MOST_PIXELS = 2000
"""The most nodes each way that a map shows."""


def draw_map(axes: Axes, product: Grid | Points, field: str | None = None) -> None:
    """Colour a layer or column. The scale leaves out the extreme 1% at each end."""
    if isinstance(product, Grid):
        fields, field = list(product.layers), field or product.main_layer
    else:
        fields = list(product.rows.select_dtypes("number"))
        field = field or product.meta.get("value") or fields[-1]
    if field not in fields:
        raise InputError(f"There is no '{field}' to draw.{suggest(field, fields)}")
    values = np.asarray(product[field], dtype=float)
    if not np.isfinite(values).any():
        raise InputError(f"'{field}' has no values to draw.")
    low, high = np.nanpercentile(values, [1, 99] if values.size > 200 else [0, 100])
    signed = product.frame.quantity in ("difference", "validation") or field.endswith("_mgal")
    colours = "viridis"
    if signed and low < 0 < high:
        colours, high = "RdBu_r", max(-low, high)
        low = -high
    if isinstance(product, Grid):
        box, every = product.geometry.extent, (max(values.shape) - 1) // MOST_PIXELS + 1
        bounds = box.west, box.east, box.south, box.north
        shown = values[::every, ::every]
        drawn = axes.imshow(shown, colours, vmin=low, vmax=high, origin="lower", extent=bounds)
    else:
        box = Region.around(product["lat"], product["lon"])
        size = float(np.clip(40_000 / values.size, 0.5, 50))
        edge = {"edgecolors": "0.3", "linewidths": 0.4 if size > 20 else 0}
        style = {"cmap": colours, "vmin": low, "vmax": high, "rasterized": True, **edge}
        drawn = axes.scatter(box.unwrap(product["lon"]), product["lat"], size, values, **style)  # type: ignore[assignment]
        axes.set_facecolor("0.85")
    label_in_degrees(axes, box)
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.035, 1)), extend="both")
    bar.set_label(label_of(field), parse_math=False)
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]


def label_in_degrees(axes: Axes, box: Region) -> None:
    """Give axes of longitude and latitude their true aspect, labels and a graticule."""
    axes.set_aspect(1 / max(np.cos(np.radians((box.south + box.north) / 2)), 0.1))
    axes.locator_params("x", nbins=3)  # Longitudes are long labels, and a map may be narrow.
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: _angle_label((x + 180) % 360 - 180, "EW"))
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _angle_label(y, "NS")))
    axes.grid(color="0.3", alpha=0.25, linewidth=0.5)


def _angle_label(degrees: float, hemispheres: str) -> str:
    """`hemispheres` holds the letters for positive and negative angles. 0° and 180° get none."""
    degrees = round(degrees, 6)
    if degrees % 180 == 0:
        return f"{abs(degrees):g}°"
    positive, negative = hemispheres[0], hemispheres[1]
    return f"{abs(degrees):g}°{negative if degrees < 0 else positive}"
