"""What running an operation gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gravdb.errors import InputError
from gravdb.store.connection import connect
from gravdb.store.names import ProductInfo

if TYPE_CHECKING:
    from gravdb.products import Product


@dataclass(frozen=True)
class Result:
    """`status` is ok, reused (an earlier result), unchanged (nothing written) or dry run.

    A result can be passed to another operation in place of its product's name.
    """

    path: Path = field(repr=False)
    operation: str
    status: str
    summary: dict[str, Any]
    warnings: list[str]
    info: ProductInfo | None = None
    revision: int | None = None

    @property
    def input_name(self) -> str:
        return self._product.name

    @property
    def hash(self) -> str:
        return self._product.hash

    def load(self) -> Product:
        from gravdb.store.contents import read

        with connect(self.path) as connection:
            return read(connection, self._product)

    def to_dict(self) -> dict[str, Any]:
        """The summary's figures, and beside them what was made."""
        made = {key: getattr(self.info, key) for key in ("name", "version", "hash") if self.info}
        run = {"operation": self.operation, "status": self.status, "revision": self.revision}
        return {**self.summary, **run, **made, "warnings": self.warnings}

    @property
    def _product(self) -> ProductInfo:
        if self.info is None:
            raise InputError(f"This run of {self.operation} stored no product.")
        return self.info
