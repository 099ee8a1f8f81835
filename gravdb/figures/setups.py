"""The drift and residuals of a network adjustment."""

from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from gravdb.products import Table


def draw(figure: Figure, product: Table) -> None:
    above, below = figure.subplots(2, sharex=True)
    for _, loop in product.rows[product.rows.loop > 0].groupby("loop"):
        drift, residual = 1000 * loop.drift_mgal, 1000 * loop.residual_mgal
        colour = above.plot(loop.time, drift)[0].get_color()
        above.plot(loop.time, drift + residual, ".", color=colour)
        below.errorbar(loop.time, residual, 1000 * loop.sigma_mgal, fmt=".", color=colour, lw=0.5)
        below.plot(loop.time[loop.outlier], residual[loop.outlier], "rx", markersize=10)
    above.set_ylabel("Drift and tares by loop (µGal)")
    below.axhline(0, color="grey", lw=0.5)
    below.set(ylabel="Residual (µGal); × marks outliers", xlabel="Time (UTC)")
    below.xaxis.set_major_formatter(ConciseDateFormatter(below.xaxis.get_major_locator()))
