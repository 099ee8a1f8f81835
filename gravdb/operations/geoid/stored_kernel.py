"""The kernel that a geoid was computed with, as the product NAME.kernel and back."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from engine.geoid.area import Area
from engine.geoid.modification import Formula, Modification
from engine.geoid.spectra import DegreeVariances
from engine.geometry import GridGeometry
from engine.reference.ellipsoid import ELLIPSOIDS
from gravdb.errors import InputError
from gravdb.operations.context import Context, Origin
from gravdb.products import Table

_LABEL = "kernel"


@dataclass(frozen=True)
class StoredKernel:
    """What it takes to put other gravity, or its errors, through a geoid's integral."""

    area: Area
    modification: Modification
    variances: DegreeVariances

    def keep(self, run: Context) -> None:
        own = self.modification
        columns = {
            "degree": np.arange(own.near.size),
            "s": np.pad(own.parameters, (0, own.near.size - own.parameters.size)),
            "w": own.near,
            "b": own.far,
            **{f"{name}_m2_s4": values for name, values in vars(self.variances).items()},
        }
        meta = {
            "quantity": "kernel-weights",
            "ellipsoid": self.area.ellipsoid.name,
            "formula": asdict(own.formula),
            "cap_deg": own.cap_radius,
            "degree": own.parameters.size - 1,
            "model_degree": own.model_degree,
            "target": asdict(self.area.target),
        }
        run.keep(_LABEL, Table(pd.DataFrame(columns), meta))

    @classmethod
    def of(cls, run: Context, name: str, origin: Origin) -> "StoredKernel":
        """That of the result `name` of `geoid`."""
        if _LABEL not in origin.parts:
            raise InputError(
                f"'{name}' was made by an earlier release, which did not keep its kernel. "
                "`gravdb rerun` makes it again."
            )
        table = run.table(origin.parts[_LABEL])
        meta, cap = table.meta, table.meta["cap_deg"]
        weights = table["s"][: meta["degree"] + 1], table["w"], table["b"]
        return cls(
            Area.around(GridGeometry(**meta["target"]), cap, ELLIPSOIDS[meta["ellipsoid"]]),
            Modification(Formula(**meta["formula"]), cap, meta["model_degree"], *weights),
            DegreeVariances(*(table[f"{x}_m2_s4"] for x in ("signal", "terrestrial", "model"))),
        )
