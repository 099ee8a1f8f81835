"""The chart of the biases of surveys and lines."""

import io

import numpy as np
import pandas as pd

from gravdb.figures.plots import figure_of
from gravdb.products import Table


def chart(rows):
    rows = pd.DataFrame(rows, columns=["survey", "line", "bias_mgal", "sigma_mgal", "status"])
    figure = figure_of(Table(rows, {"quantity": "biases", "unit": "mGal"}), "biases")
    figure.savefig(io.BytesIO(), format="svg")
    axes = figure.axes[0]
    names = [text.get_text() for text in axes.get_yticklabels()]
    return axes, dict(zip(axes.get_yticks(), names, strict=True))


def test_each_bias_has_its_name_and_error_bar_and_the_undetermined_are_marked():
    axes, names = chart(
        [
            (r"$\land$", None, 0.25, 0.5, "insignificant"),
            ("air", None, 1.0, 0.75, "determined"),
            ("air", "101", -2.0, 0.25, "determined"),
            ("air", "102", 3.0, 1.5, "undetermined"),
        ]
    )
    drawn = {}
    for markers, _, (bars,) in axes.containers:
        for (low, row), (high, _) in bars.get_segments():
            drawn[names[row]] = low, high, markers.get_markerfacecolor() == "white"
    assert drawn == {
        r"$\land$": (-0.25, 0.75, False),
        "air": (0.25, 1.75, False),
        "101": (-2.25, -1.75, False),
        "102": (1.5, 4.5, True),
    }


def test_among_many_lines_the_survey_and_the_largest_bias_are_named():
    lines = [("air", f"L{n}", 9.0 if n == 777 else 0.1, 0.2, "determined") for n in range(1000)]
    _, names = chart([("air", None, 0.0, 0.1, "determined"), *lines])
    assert {"air", "L777"} <= set(names.values()) and np.diff(list(names)).min() > 10
