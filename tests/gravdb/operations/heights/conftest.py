import pandas as pd
import pytest

from gravdb import Grid
from tests.gravdb.operations.heights.country import NODES, surface


@pytest.fixture
def table(db):
    """Stores the quasigeoid, and returns a function that writes a file of points."""
    meta = {"quantity": "height-anomaly", "unit": "m", "tide_system": "zero", "ellipsoid": "GRS80"}
    db.put("quasigeoid", Grid(NODES, {"height_anomaly_m": surface(*NODES.mesh())}, meta))

    def write(name, **columns):
        pd.DataFrame(columns).to_csv(path := db.path.with_name(f"{name}.csv"), index=False)
        return path

    return write
