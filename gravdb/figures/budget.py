"""Figures of a geoid's error budget: the search, the kernel and the parameters."""

from matplotlib.figure import Figure

from gravdb.products import Table


def draw_search(figure: Figure, table: Table) -> None:
    """The expected error against the cap radius, for each degree of modification."""
    axes = figure.subplots()
    for degree, rows in table.rows.groupby("degree"):
        axes.plot(rows["cap_deg"], rows["total_mm"], ".-", label=str(degree))
    axes.set(xlabel="cap radius (°)", ylabel="expected RMS error (mm)", yscale="log")
    axes.legend(title="degree")
    axes.grid(alpha=0.3)


def draw_kernel(figure: Figure, table: Table) -> None:
    """The original and the modified kernel against distance."""
    axes = figure.subplots()
    for name in ("original", "modified"):
        axes.plot(table["distance_deg"], table[name], label=name)
    top = table["original"][len(table) // 12]
    bottom = min(table["modified"].min(), 0) - 0.03 * top
    axes.set(xlabel="spherical distance (°)", ylabel="kernel", ylim=(bottom, top))
    axes.legend()
    axes.grid(alpha=0.3)


def draw_parameters(figure: Figure, table: Table) -> None:
    """By degree: the modification parameters, and each source's share of signal and error."""
    parameters, shares, errors = figure.subplots(3, sharex=True)
    degree = table["degree"]
    for name in ("s", "b"):
        parameters.plot(degree, table[name], label=f"${name}_n$")
    for source in ("terrestrial", "model"):
        shares.plot(degree, table[f"{source}_share"], label=source)
    for source in ("terrestrial", "model", "truncation"):
        errors.plot(degree, table[f"{source}_mm"], label=source)
    parameters.set_yscale("symlog", linthresh=0.01)
    parameters.set(ylabel="parameter")
    shares.set(ylabel="share of the signal")
    errors.set(ylabel="error (mm)", xlabel="degree", xscale="log")
    for axes in figure.axes:
        axes.legend(loc="upper right")
        axes.grid(alpha=0.3)
