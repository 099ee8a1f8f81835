"""Commands that write products to files."""

from pathlib import Path
from typing import Annotated

import typer

from gravdb.cli.common import IncludeRestricted, Name, command, database
from gravdb.cli.output import say_written

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="The file to write. Its extension gives the format.")
]
Layer = Annotated[
    str | None, typer.Option(help="The layer or column to draw. Default: the main one.")
]


@command("export", "gravdb export quasigeoid quasigeoid.tif")
def export(
    context: typer.Context,
    name: Name,
    file: File,
    layer: Annotated[str | None, typer.Option(help="Only this layer of a grid.")] = None,
    include_restricted: IncludeRestricted = False,
) -> None:
    """Write a product or survey as csv, parquet, nc, tif, gtx, isg, gri or gfc."""
    database(context).export(name, file, layer=layer, include_restricted=include_restricted)
    say_written(file)


@command("plot", "gravdb plot gravity gravity.png --layer sigma_mgal")
def plot(
    context: typer.Context,
    name: Name,
    file: File,
    layer: Layer = None,
    include_restricted: IncludeRestricted = False,
) -> None:
    """Draw a map of a product or survey, as png, pdf, svg or jpg."""
    database(context).plot(name, file, layer=layer, include_restricted=include_restricted)
    say_written(file)


@command("report", "gravdb report quasigeoid quasigeoid.html")
def report(
    context: typer.Context,
    name: Name,
    file: File,
    title: Annotated[str, typer.Option(help="The page's heading. Default: the name.")] = "",
    include_restricted: IncludeRestricted = False,
) -> None:
    """Write one self-contained HTML page about a geoid or other grid, with its validations."""
    database(context).report(name, file, title=title, include_restricted=include_restricted)
    say_written(file)
