"""An empirical covariance and variogram, with their models."""

from matplotlib.figure import Figure

from gravdb.products import Table


def draw(figure: Figure, table: Table) -> None:
    """The models are fitted to the variogram, so each covariance is the variance minus its fit."""
    distance, _, covariance, semivariance, *fits = (table[name] for name in table.rows)
    summary, unit = table.meta["summary"], table.frame.unit
    upper, lower = figure.subplots(2, sharex=True)
    upper.plot([0, *distance], [summary["variance"], *covariance], "k.", label="empirical")
    lower.plot(distance, semivariance, "k.")
    for model, fitted in zip(summary["models"], fits, strict=True):
        label = f"{model['model'].capitalize()}, half length {model['half_length_km']:.3g} km"
        upper.plot(distance, summary["variance"] - fitted, label=label)
        lower.plot(distance, fitted)
    for axes, name in ((upper, "Covariance"), (lower, "Semivariance")):
        axes.set_ylabel(f"{name} ({unit}²)" if unit else name)
        axes.axhline(0, color="0.5", linewidth=0.8)
        axes.grid(alpha=0.3)
    upper.legend()
    lower.set(xlabel="Distance (km)", xlim=(0, None))
