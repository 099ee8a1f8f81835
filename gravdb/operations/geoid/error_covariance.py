"""The error covariance of a stored geoid, rebuilt from the run that made it.

The terms are those that made `sigma_m`, and they are worked out only round the places asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from engine.geoid.area import Area
from engine.geoid.corrector import Corrector, Misfits
from engine.geoid.error_terms import LocalError, Pairs, Terms
from engine.geoid.uncertainty import ErrorSource
from engine.geometry import METRES_PER_DEGREE, GridGeometry, Region
from engine.units import MGAL
from gravdb.errors import InputError
from gravdb.operations.context import Context, Origin
from gravdb.operations.geoid import grids
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.geoid.error_model import STATION_COLUMNS, ErrorModel
from gravdb.operations.geoid.from_grid import error_terms, gravity_errors
from gravdb.operations.geoid.remainder import near_stations
from gravdb.operations.geoid.stored_kernel import StoredKernel
from gravdb.operations.values import to_metres
from gravdb.products import Grid, Points

_KEEP_THE_ERRORS = "surface convert", "raster cut"
_ALIGNMENT = 16
"""A part of the remainder starts at a multiple of so many nodes, which keeps its mosaic whole."""


class NoErrorModelError(InputError):
    """The product's errors are not known."""


class GeoidErrors(ABC):
    """The errors of a geoid, quasigeoid or hybrid. Places are in degrees, and must lie on it."""

    def __init__(self, name: str, extent: Region) -> None:
        self.name, self.extent = name, extent

    @staticmethod
    def of(run: Context, name: str) -> "GeoidErrors":
        """Those of a result of `geoid` or `hybrid`, or of a converted or cut one."""
        try:
            source, origin = name, run.origin(name)
        except InputError as error:
            raise NoErrorModelError(f"{error} It has no error model.") from error
        while origin.operation in _KEEP_THE_ERRORS:
            source = origin.parameters["grid"]
            origin = run.origin(source)
        if origin.operation == "hybrid":
            return HybridErrors(run, name, origin)
        if origin.operation == "geoid":
            return GravimetricErrors(run, name, source, origin)
        raise NoErrorModelError(
            f"'{name}' has no error model, because it comes from `gravdb {origin.operation}`. "
            "Only the results of `geoid` and `hybrid` have one, also when converted or cut."
        )

    def part(self, region: Region) -> Region:
        """What the product covers of a region, in its own range of longitudes."""
        own, middle = self.extent, (region.west + region.east) / 2
        if not (own.overlaps(region) or own.contains(region.south, region.west)):
            raise InputError(f"{region} lies outside '{self.name}', which covers {own} (W/E/S/N).")
        turns = float(own.unwrap(middle)) - middle
        west, east = max(region.west + turns, own.west), min(region.east + turns, own.east)
        return Region(west, east, max(region.south, own.south), min(region.north, own.north))

    def by_source(self, lat: ArrayLike, lon: ArrayLike) -> dict[str, np.ndarray]:
        """The standard error in metres of each independent source. Squared, they add up."""
        own = self.covariances(Pairs(*_flat(lat, lon), *np.empty((2, 0), int)).alone)
        shape = np.broadcast(lat, lon).shape
        return {source: np.sqrt(each.clip(0)).reshape(shape) for source, each in own.items()}

    def between(
        self, lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike
    ) -> np.ndarray:
        """The covariance in m² of the errors at each first place and at its second."""
        shape = np.broadcast(lat1, lon1, lat2, lon2).shape
        return self._total(Pairs.between(*_flat(lat1, lon1, lat2, lon2))).reshape(shape)

    def of_differences(
        self, lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike
    ) -> dict[str, np.ndarray]:
        """For each source, in m²: the variances at the two places, and their covariance.

        Each has the shape (3, pairs). The variance of a difference is `[1, 1, -2] @` that.
        """
        pairs = Pairs.between(*_flat(lat1, lon1, lat2, lon2))
        first = np.concatenate([pairs.first, pairs.second, pairs.first])
        second = np.concatenate([pairs.first, pairs.second, pairs.second])
        found = self.covariances(replace(pairs, first=first, second=second))
        return {source: each.reshape(3, -1) for source, each in found.items()}

    def matrix(self, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
        """The covariances in m² between all the places, shape (places, places)."""
        lat, lon = _flat(lat, lon)
        first, second = np.triu_indices(lat.size)
        matrix = np.empty((lat.size, lat.size))
        matrix[first, second] = matrix[second, first] = self._total(Pairs(lat, lon, first, second))
        return matrix

    def covariances(self, pairs: Pairs) -> dict[str, np.ndarray]:
        """The covariance in m² of each pair, by source."""
        if (off := np.flatnonzero(~self.extent.contains(pairs.lat, pairs.lon))).size:
            raise InputError(
                f"Latitude {pairs.lat[off[0]]:g} and longitude {pairs.lon[off[0]]:g} lie outside "
                f"'{self.name}', which covers {self.extent} (W/E/S/N)."
            )
        return self._covariances(replace(pairs, lon=self.extent.unwrap(pairs.lon)))

    def _total(self, pairs: Pairs) -> np.ndarray:
        return sum(self.covariances(pairs).values(), np.zeros(()))

    @abstractmethod
    def _covariances(self, pairs: Pairs) -> dict[str, np.ndarray]: ...


class HybridErrors(GeoidErrors):
    """The corrector takes up the geoid's errors, so those of a hybrid are the corrector's."""

    def __init__(self, run: Context, name: str, origin: Origin) -> None:
        super().__init__(name, run.geometry(name).extent)
        self.control_hash = run.hash(origin.parameters["control"])
        rows = run.points(origin.parts["residuals"]).rows
        lat, lon, values, sigma = (
            rows.reindex(columns=["lat", "lon", "residual_m", "sigma_m"]).to_numpy(float).T
        )
        self.corrector = Corrector(
            Misfits(lat, self.extent.unwrap(lon), values, sigma),
            int(origin.parameters["trend"]),
            to_metres(origin.parameters.get("half_length_km")),
        )

    def _covariances(self, pairs: Pairs) -> dict[str, np.ndarray]:
        found = self.corrector.error_covariance(pairs.lat, pairs.lon, pairs.first, pairs.second)
        return {"corrector": found}


class GravimetricErrors(GeoidErrors):
    """Those of `source`, a result of `geoid` by either route, from which `name` was made."""

    def __init__(self, run: Context, name: str, source: str, origin: Origin) -> None:
        try:
            self.kernel = StoredKernel.of(run, source, origin)
        except InputError as error:
            raise NoErrorModelError(str(error)) from error
        nodes = run.geometry(name) if run.kind(name) == "grid" else self.kernel.area.target
        super().__init__(name, nodes.extent)
        self.run, self.source, self.origin = run, source, origin
        self.op = Geoid.model_validate(origin.parameters)
        self.from_points = "remainder-grid" in origin.parts
        self._summary = run.meta(source)["summary"]
        self._built: tuple[Region, Terms] | None = None

    def area(self, region: Region, margin: int = 2) -> Area:
        """The part of the geoid's area that covers a region, and `margin` more nodes."""
        whole = self.kernel.area
        target, rows, columns = whole.target.window(region, margin)
        part, inside = [], []
        for own, beyond in zip((rows, columns), (x.start for x in whole.inside), strict=True):
            first, end = int(own[0]), int(own[-1]) + 1
            start = first // _ALIGNMENT * _ALIGNMENT
            part.append(slice(start, end + 2 * beyond))
            inside.append(slice(first + beyond - start, end + beyond - start))
        return Area(target, whole.window.part(*part), (inside[0], inside[1]), whole.ellipsoid)

    def terms(self, area: Area) -> Terms:
        """The errors by source, on the target of an `area`."""
        if not self.from_points:
            observed = self.observed(area)
            sources = partial(self.grid_errors, observed)
            return error_terms(replace(self.kernel, area=area), sources, observed.biases)
        spacing = 1000 * self._summary["station_spacing_km"]
        terms = self.error_model(area).terms(near_stations(area.window, self._stations, spacing))
        if between := self._summary.get("between_nodes_mm"):
            nodes = self.run.geometry(self.source)
            terms["between_nodes"] = [_between_nodes(area.target, nodes, between)]
        return terms

    def error_model(self, area: Area) -> ErrorModel:
        """That of a geoid from points, on an `area`."""
        run, gridded, window = self.run, self.origin.parts["remainder-grid"], area.window
        whole = self.kernel.area.window
        rows = np.rint((window.lat - whole.south) / whole.lat_step).astype(int)
        columns = np.rint((window.lon - whole.west) / whole.lon_step).astype(int)
        layers = {name: run.nodes(gridded, rows, columns, name) for name in run.layers(gridded)[1:]}
        return ErrorModel(
            self.op,
            area,
            self.kernel.modification,
            self.kernel.variances,
            self._summary["long_wave_error_mgal"] * MGAL,
            Grid(window, layers, run.meta(gridded)),
            run.grid(self.origin.parts["masses"]),
            self._stations,
            run.geometry(self.op.dem).lat_step * METRES_PER_DEGREE,
        )

    def observed(self, area: Area) -> grids.Observed:
        """The gravity of a geoid from a grid, on the window of an `area`."""
        return grids.read_gravity(self.run, self.op.grid, area.window, may_be_empty=True)

    def grid_errors(self, observed: grids.Observed) -> Iterator[ErrorSource]:
        """The errors of such gravity."""
        covariance = self.run.meta(self.op.grid).get("covariance")
        return gravity_errors(self.kernel, observed, self._max_degree, covariance)

    @cached_property
    def _max_degree(self) -> int:
        return self.run.model(self.op.model).max_degree

    @cached_property
    def _stations(self) -> Points:
        return Points(self.run.columns(self.origin.parts["remainder"], STATION_COLUMNS), {})

    def _covariances(self, pairs: Pairs) -> dict[str, np.ndarray]:
        if not (self._built and self._built[0].contains(pairs.lat, pairs.lon).all()):
            region = Region(pairs.lon.min(), pairs.lon.max(), pairs.lat.min(), pairs.lat.max())
            self._built = region, self.terms(self.area(region))
        box = self.kernel.area.target.region
        lat, lon = pairs.lat.clip(box.south, box.north), box.unwrap(pairs.lon)
        pairs = replace(pairs, lat=lat, lon=lon.clip(box.west, box.east))
        return {
            source: sum((term.covariance(pairs) for term in own), np.zeros(pairs.first.size))
            for source, own in self._built[1].items()
        }


def _between_nodes(target: GridGeometry, nodes: GridGeometry, sigma_mm: float) -> LocalError:
    """What a grid loses whose nodes are coarser than those that the geoid was computed on."""
    sigma = np.full(target.shape, sigma_mm / 1000)
    return LocalError(target, sigma, nodes.lat_step * METRES_PER_DEGREE / 2)


def _flat(*arrays: ArrayLike) -> list[np.ndarray]:
    return [np.ravel(each).astype(float) for each in np.broadcast_arrays(*arrays)]
