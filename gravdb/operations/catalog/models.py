"""Harmonic models: import, bands, tides, spectra, differences, analysis and cap models."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from gravdb.frames import EllipsoidName, TideSystem
from gravdb.operations import base
from gravdb.operations.base import Operation, option, product

if TYPE_CHECKING:
    from gravdb.operations.context import Context
    from gravdb.products import Product

_ELLIPSOID = "The ellipsoid whose normal field is subtracted."


class ImportModel(Operation):
    """Import harmonic coefficients: an ICGEM gfc file, a GeographicLib egm file or a table.

    A table has rows of degree, order, C, S and perhaps their errors, fully normalised. It needs
    --gm and --radius, or --quantity topography for heights in metres.
    """

    command = "import model"
    version = 1
    example = "gravdb import model GGM05C.gfc --name ggm05c"
    output_flag = "--name"

    file: str = base.file(
        "The model's file. An .egm needs its .egm.cof beside it.", positional=True
    )
    gm: float | None = option("GM, if the file does not state it.", None, unit="m³/s²", gt=0)
    radius: float | None = option(
        "The radius, if the file does not state it.", None, unit="m", gt=0
    )
    tide_system: TideSystem | None = option("The tide system, if the file does not state it.", None)
    quantity: Literal["geopotential", "disturbing-potential", "topography"] = option(
        "What the coefficients describe.", "geopotential"
    )
    epoch: str | None = option("The date for time-variable terms: 2010-01-01 or 2010.0.", None)
    allow_incomplete: bool = option("Take coefficients that the file lacks as zero.", False)

    @classmethod
    def companions(cls, path: Path) -> list[Path]:
        return [path.with_name(path.name + ".cof")]

    def compute(self, run: Context) -> Product:
        from gravdb.compute.model_import import import_model

        return import_model(self, run)


class ModelBand(Operation):
    """Keep a band of a model's degrees, with an optional cosine taper at its top.

    The weights act on the disturbing potential, so the normal field is never cut.
    """

    command = "model band"
    version = 1
    example = "gravdb model band model --max-degree 120 --taper-from 90 --out smooth-model"

    model: str = product("model", "The model to cut.", positional=True)
    min_degree: int = option("The lowest degree to keep.", 0, ge=0)
    max_degree: int | None = option("The highest degree to keep.", None, ge=0)
    taper_from: int | None = option("The last degree that keeps its full weight.", None, ge=0)
    ellipsoid: EllipsoidName = option(_ELLIPSOID, "GRS80")

    def compute(self, run: Context) -> Product:
        from gravdb.compute.model_tools import band

        return band(self, run)


class ModelTide(Operation):
    """Convert a model to another permanent tide system, through C20."""

    command = "model tide"
    version = 1
    example = "gravdb model tide model --to free --out tide-free-model"

    model: str = product("model", "The model to convert.", positional=True)
    to: Literal["zero", "mean", "free"] = option("The tide system to convert it to.")

    def compute(self, run: Context) -> Product:
        from gravdb.compute.models import in_tide_system

        return in_tide_system(run.model(self.model), self.to)


class ModelSpectrum(Operation):
    """Tabulate a model's signal and error degree variances. `plot` draws the table."""

    command = "model spectrum"
    version = 1
    example = "gravdb model spectrum model --out spectrum"

    model: str = product("model", "The model to describe.", positional=True)
    ellipsoid: EllipsoidName = option(_ELLIPSOID, "GRS80")

    def compute(self, run: Context) -> Product:
        from gravdb.compute.model_tools import spectrum

        return spectrum(self, run)


class ModelDifference(Operation):
    """Subtract one model from another, in the first's GM, radius and tide system."""

    command = "model difference"
    version = 1
    example = "gravdb model difference model smooth-model --out detail"

    model: str = product("model", "The model to subtract from.", positional=True)
    other: str = product("model", "The model to subtract.", positional=True)
    max_degree: int | None = option("The highest degree. Default: the lower model's.", None, ge=0)

    def compute(self, run: Context) -> Product:
        from gravdb.compute.model_tools import difference

        return difference(self, run)


class ModelAnalyse(Operation):
    """Make topography coefficients from a global DEM, by surface harmonic analysis."""

    command = "model analyse"
    version = 1
    example = "gravdb model analyse etopo --max-degree 360 --out topography"

    dem: str = product("grid", "A DEM of the whole globe.", positional=True)
    max_degree: int | None = option("Default: the highest that the grid resolves.", None, ge=0)
    land_only: bool = option("Take heights below sea level as zero.", False)

    def compute(self, run: Context) -> Product:
        from gravdb.compute.model_tools import analyse_dem

        return analyse_dem(self, run)


class ModelCap(Operation):
    """Turn a global model into adjusted spherical cap harmonics, for `synth` to evaluate."""

    command = "model cap"
    version = 1
    example = "gravdb model cap model --lat 45.5 --lon 10 --cap 1 --degree 30 --out local-model"

    model: str = product("model", "The global model.", positional=True)
    lat: float = option("The latitude of the cap's centre.", unit="degrees", ge=-90, le=90)
    lon: float = option("The longitude of the cap's centre.", unit="degrees", ge=-360, le=360)
    cap: float = option(
        "The radius within which the model is to hold.", unit="degrees", ge=0.05, le=20
    )
    degree: int = option("The highest degree of the cap harmonics.", 45, ge=1, le=200)
    margin: float = option("The functions' own cap, as a multiple of --cap.", 1.2, ge=1.01, le=3)
    min_height: float = option("The lowest height to hold at.", 0.0, unit="m", ge=-1e3)
    max_height: float = option("The highest height to hold at.", 1500.0, unit="m", le=2e4)
    ellipsoid: EllipsoidName = option(_ELLIPSOID, "GRS80")

    @model_validator(mode="after")
    def _heights_rise(self) -> Self:
        if self.min_height >= self.max_height:
            raise ValueError("--min-height must be below --max-height.")
        return self

    def compute(self, run: Context) -> Product:
        from gravdb.compute.model_tools import cap_model

        return cap_model(self, run)
