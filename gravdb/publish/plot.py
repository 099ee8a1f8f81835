"""Drawing a stored product into a file."""

from pathlib import Path

from gravdb.figures import plots
from gravdb.figures.maps import MOST_PIXELS
from gravdb.publish.export import open_part
from gravdb.reader import Reader


def plot(
    db: Reader, name: str, path: Path, layer: str | None, title: str, include_restricted: bool
) -> None:
    product = open_part(db, name, db.load(name, most_nodes=MOST_PIXELS), include_restricted)
    plots.plot(product, path, title or name, layer)
