"""The four kinds of product, as plain data in the field's units.

Columns and layers are named with their unit (`free_air_mgal`, `geoid_m`). `frame` says what the
numbers mean. It is stored in `meta`, which is JSON data and also holds a `summary` of figures to
print. `meta` is part of the content hash, so it holds no names, paths, times or revisions.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from engine.geometry import GridGeometry
from gravdb.frames import Frame
from gravdb.records import ProductKind

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Summary = dict[str, Any]
"""The figures that a run prints, as JSON data. A list of objects is shown as a table."""

LAYER_OF_QUANTITY = {
    "elevation": "height_m",
    "free-air": "free_air_mgal",
    "disturbance": "gravity_disturbance_mgal",
    "geoid": "geoid_m",
    "height-anomaly": "height_anomaly_m",
    "gravity": "gravity_mgal",
    "terrain-correction": "terrain_correction_mgal",
    "density": "density_kg_m3",
    "uplift": "uplift_mm_yr",
}
"""The quantities that a grid can be imported as, and the name of the layer that holds each."""

PLAUSIBLE = {
    "elevation": (-11_500, 9_000),
    "free-air": (-1200, 1200),
    "disturbance": (-1200, 1200),
    "geoid": (-120, 120),
    "height-anomaly": (-120, 120),
    "gravity": (970_000, 990_000),
    "terrain-correction": (-300, 300),
    "density": (500, 6000),
    "uplift": (-1000, 1000),
}
"""The least and the most that each can be on Earth, in its layer's unit."""

_UNITS = {
    "_mgal": "mGal",
    "_ugal": "µGal",
    "_arcsec": "arcsec",
    "_kg_m3": "kg/m³",
    "_mm_yr": "mm/yr",
    "_m2_s2": "m²/s²",
    "_mm": "mm",
    "_km": "km",
    "_m": "m",
}


def suffix_of(column: str) -> str:
    """The end of a column's or layer's name that spells its unit, or "" if it has none."""
    return next((suffix for suffix in _UNITS if column.endswith(suffix)), "")


def unit_of(column: str) -> str:
    """The unit that ends the name of a column or layer, or "" if it has none."""
    return _UNITS.get(suffix_of(column), "")


def label_of(column: str) -> str:
    """A column's or layer's name for a map's legend: "free air (mGal)" for free_air_mgal."""
    unit = unit_of(column)
    return f"{column.rpartition('_')[0].replace('_', ' ')} ({unit})" if unit else column


@dataclass
class Table:
    """Rows without positions. Columns are float, int, bool, text or UTC times."""

    kind: ClassVar[ProductKind] = "table"
    rows: pd.DataFrame
    meta: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        """A column as a read-only array."""
        return self.rows[column].to_numpy()

    @property
    def frame(self) -> Frame:
        """What the numbers mean, with what the rows' own frames have in common."""
        return Frame.from_meta(self.meta).completed_from(self.rows)

    def has(self, column: str) -> bool:
        """Whether the column exists and holds at least one value."""
        return column in self.rows and bool(self.rows[column].notna().any())

    def to_dataframe(self) -> pd.DataFrame:
        rows = self.rows.copy()
        rows.attrs = dict(self.meta)
        return rows

    def to_xarray(self) -> xr.Dataset:
        return self.rows.rename_axis("row").to_xarray().assign_attrs(self.meta)

    def _repr_html_(self) -> str | None:
        return self.rows._repr_html_()


@dataclass
class Points(Table):
    """Rows with `lat` and `lon` in degrees. `meta["value"]` names the column to map."""

    kind: ClassVar[ProductKind] = "points"


@dataclass
class Grid:
    """Layers of float64 on one geometry, NaN where unknown. The first layer is the main one."""

    kind: ClassVar[ProductKind] = "grid"
    geometry: GridGeometry
    layers: dict[str, np.ndarray]
    meta: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, layer: str) -> np.ndarray:
        return self.layers[layer]

    @property
    def frame(self) -> Frame:
        """What the numbers mean."""
        return Frame.from_meta(self.meta)

    @property
    def main_layer(self) -> str:
        return next(iter(self.layers))

    @property
    def values(self) -> np.ndarray:
        return self.layers[self.main_layer]

    def to_dataframe(self) -> pd.DataFrame:
        """One row per node, from the south-west, longitude running fastest."""
        import pandas as pd

        lat, lon = self.geometry.mesh()
        columns = {"lat": lat, "lon": lon, **self.layers}
        rows = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        rows.attrs = dict(self.meta)
        return rows

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        return xr.Dataset(
            {k: (("lat", "lon"), v, {"units": unit_of(k)}) for k, v in self.layers.items()},
            coords={"lat": self.geometry.lat, "lon": self.geometry.lon},
            attrs=dict(self.meta),
        )


@dataclass
class Model:
    """Harmonic coefficients as 2-D arrays. `c` and `s` are indexed [degree, order].

    They are fully normalised. `sigma_c` and `sigma_s` are present where the source gives errors,
    and `frame` holds `gm` and `radius` in SI units.
    """

    kind: ClassVar[ProductKind] = "model"
    arrays: dict[str, np.ndarray]
    meta: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    @property
    def frame(self) -> Frame:
        """What the numbers mean. Unless it says otherwise, a model is of the geopotential."""
        return Frame.from_meta({"quantity": "geopotential", **self.meta})

    @property
    def max_degree(self) -> int:
        return int(self.arrays["c"].shape[0]) - 1

    def to_dataframe(self) -> pd.DataFrame:
        """One row per degree and order."""
        import pandas as pd

        degree, order = np.tril_indices(self.max_degree + 1)
        shape = self.arrays["c"].shape
        columns = {k: v[degree, order] for k, v in self.arrays.items() if v.shape == shape}
        rows = pd.DataFrame({"degree": degree, "order": order, **columns})
        rows.attrs = dict(self.meta)
        return rows

    def to_xarray(self) -> xr.Dataset:
        indexed = self.to_dataframe().set_index(["degree", "order"])
        return indexed.to_xarray().assign_attrs(self.meta)


Product = Table | Points | Grid | Model
