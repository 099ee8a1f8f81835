"""Choosing observations."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gravdb.operations.base import Operation, option
from gravdb.operations.values import RegionText

if TYPE_CHECKING:
    from gravdb.operations.context import Context
    from gravdb.products import Product


class Select(Operation):
    """Record a set of active observations as a product."""

    command = "select"
    version = 1
    example = 'gravdb select --region 9/11/45/46 --where "sigma_mgal < 1" --out good'
    reads_observations = True

    survey: list[str] = option("Only this survey. May be repeated.", [])
    region: RegionText | None = option("Only within W/E/S/N.", None, unit="degrees")
    where: str | None = option("An SQL condition on the columns of observations.", None)
    as_of: str | None = option("As they stood at this revision, tag or UTC date.", None)

    def compute(self, run: Context) -> Product:
        from gravdb.compute.selection import select

        return select(self, run)
