"""The error of a difference of geoid heights against distance, as predicted and as observed."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gravdb.products import Table

SOURCES = {
    "terrestrial_mm": "Gravity data",
    "gravity_mm": "Gravity data and gaps",
    "biases_mm": "Biases of lines and surveys",
    "long_waves_mm": "Long-wave errors of the gravity data",
    "model_mm": "Global model",
    "truncation_mm": "Truncation at the cap",
    "unresolved_terrain_mm": "Terrain finer than the DEM",
    "beyond_dem_mm": "Terrain beyond the DEM",
    "dem_mm": "Stated error of the DEM",
    "density_mm": "Stated error of the density",
    "between_nodes_mm": "Interpolation between the nodes",
    "corrector_mm": "Corrector surface",
}
"""The entries of an error budget in words."""
_LEAST_SHARE = 0.05
"""A source that never reaches this share of the total is not drawn."""


def draw_predicted(figure: Figure, table: Table) -> None:
    """The RMS over the region, the range of most pairs, and the sources that matter."""
    axes, distance, total = figure.subplots(), table["distance_km"], table["rms_mm"]
    band = table["best_tenth_mm"], table["worst_tenth_mm"]
    axes.fill_between(distance, *band, color="0.88", label="Eight in ten pairs")
    axes.plot(distance, total, "k.-", linewidth=2, label="Total, RMS")
    for column, label in SOURCES.items():
        if table.has(column) and (table[column] > _LEAST_SHARE * total).any():
            axes.plot(distance, table[column], linewidth=1, label=label)
    _finish(axes, "Standard error of the difference (mm)")


def draw_observed(figure: Figure, table: Table) -> None:
    """The misfits' differences between control points, beside what the errors lead to expect."""
    axes, distance = figure.subplots(), table["mean_km"]
    lines = {
        "observed_mm": ("ko", "Observed"),
        "expected_mm": ("k-", "Expected"),
        "surface_mm": ("C0:", "Expected of the surface alone"),
        "observed_4p_mm": ("C1s", "Observed after a 4-parameter fit"),
        "expected_4p_mm": ("C1-", "Expected after that fit"),
    }
    for column, (style, label) in lines.items():
        if table.has(column) and (column != "surface_mm" or table["control_mm"].any()):
            axes.plot(distance, table[column], style, label=label)
    _finish(axes, "RMS difference between control points (mm)")


def _finish(axes: Axes, label: str) -> None:
    axes.set(xlabel="Distance (km)", ylabel=label, xscale="log", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(fontsize="small")
    axes.grid(alpha=0.3)
