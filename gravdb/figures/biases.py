"""The biases of surveys and lines, with their standard errors."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gravdb.products import Table

_MOST_LABELS = 90
_INCHES_PER_ROW, _MARGIN_INCHES = 0.14, 1.8
_STYLES = {
    "determined": ("Taken out", "tab:blue", "tab:blue"),
    "insignificant": ("Not significant, and left in", "0.45", "0.45"),
    "undetermined": ("Undetermined", "tab:red", "white"),
}
"""By status: the legend's words, and the colours of the marker's edge and face."""


def draw(figure: Figure, table: Table) -> None:
    """A row for each survey, as a square, with its lines under it as dots."""
    rows = table.rows.reset_index(drop=True)
    figure.set_figheight(_MARGIN_INCHES + _INCHES_PER_ROW * np.clip(len(rows), 8, _MOST_LABELS))
    axes = figure.subplots()
    is_survey = rows["line"].isna()
    line_size = 4 if len(rows) <= _MOST_LABELS else 2
    for status, (label, colour, face) in _STYLES.items():
        for of_kind, marker, size in ((~is_survey, "o", line_size), (is_survey, "s", 6)):
            own = rows[of_kind & (rows["status"] == status)]
            if own.empty:
                continue
            axes.errorbar(
                own["bias_mgal"],
                own.index,
                xerr=own["sigma_mgal"],
                fmt=marker,
                markersize=size,
                linewidth=size / 5,
                label=label,
                color=colour,
                markerfacecolor=face,
            )
            label = "_nolegend_"
    if is_survey.sum() <= _MOST_LABELS:
        for row in rows.index[is_survey][1:]:
            axes.axhline(row - 0.5, color="0.85", linewidth=0.6, zorder=0)
    axes.axvline(0, color="0.3", linewidth=0.6, zorder=0)
    named = _named_rows(rows)
    names = rows["line"].where(~is_survey, rows["survey"])
    axes.set_yticks(named, names[named].tolist(), fontsize="x-small", parse_math=False)
    for row, text in zip(named, axes.get_yticklabels(), strict=True):
        text.set_fontweight("bold" if is_survey[row] else "normal")
    margin = 0.7 * max(len(rows) / _MOST_LABELS, 1)
    axes.set_ylim(len(rows) - 1 + margin, -margin)
    axes.set_xlabel("By how much the values are too high (mGal), with one standard error")
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside lower center", ncols=len(_STYLES), frameon=False)


def _named_rows(rows: pd.DataFrame) -> list[int]:
    """The rows that have room for a name. Surveys come first, and then the largest biases."""
    rank = pd.DataFrame({"is_line": rows["line"].notna(), "size": -rows["bias_mgal"].abs()})
    reach = (len(rows) - 1) // _MOST_LABELS
    named, taken = [], np.zeros(len(rows), bool)
    for row in rank.sort_values(["is_line", "size"]).index:
        if not taken[row]:
            named.append(row)
            taken[max(row - reach, 0) : row + reach + 1] = True
    return sorted(named)
