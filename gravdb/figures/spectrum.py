"""A model's signal and error by degree."""

from matplotlib.figure import Figure

from gravdb.products import Table

_CURVES = {"signal": "C0-", "error": "C3-", "cumulative_error": "C3--"}


def draw(figure: Figure, table: Table) -> None:
    """The square roots of the degree variances, as heights and as gravity anomalies."""
    panels = {"m": "Height (m)", "mgal": "Gravity anomaly (mGal)"}
    panels = {unit: label for unit, label in panels.items() if table.has(f"signal_{unit}")}
    rows = table.rows[table["degree"] >= 2]
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (unit, label) in zip(column, panels.items(), strict=True):
        for curve, style in _CURVES.items():
            if table.has(name := f"{curve}_{unit}"):
                axes.semilogy(rows["degree"], rows[name], style, label=curve.replace("_", " "))
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    column[0].legend(title="RMS by degree")
    column[-1].set_xlabel("Degree")
