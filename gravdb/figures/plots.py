"""The figure that suits a product, saved to a file."""

from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure

from gravdb.errors import InputError
from gravdb.figures.maps import draw_map
from gravdb.formats.writing import whole_file
from gravdb.products import Grid, Points, Product

FIGURES = {
    "covariance": "covariance",
    "degree-variances": "spectrum",
    "error-budget": "budget",
    "geoid-kernel": "budget",
    "modification-parameters": "budget",
    "setups": "setups",
}
"""By quantity, the module of this package whose `draw(figure, product)` stands in for a map."""


def figure_of(product: Product, title: str, field: str | None = None) -> Figure:
    figure = Figure(figsize=(8, 6), dpi=140, layout="compressed")
    if (module := FIGURES.get(product.frame.quantity)) and not field:
        import_module(f"gravdb.figures.{module}").draw(figure, product)
    elif isinstance(product, Grid | Points):
        draw_map(figure.subplots(), product, field)
    else:
        raise InputError(f"'{title}' is a {product.kind}, and has no places to map.")
    figure.suptitle(title, parse_math=False)
    return figure


def plot(product: Product, path: Path, title: str, field: str | None = None) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise InputError(f"Cannot draw into '{path.suffix}'. Use .png, .pdf, .svg or .jpg.")
    with whole_file(path) as draft:
        figure_of(product, title, field).savefig(draft, bbox_inches="tight")
