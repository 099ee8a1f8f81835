"""The places at which a difference is explained: one that was asked for, or the largest."""

from dataclasses import dataclass

import numpy as np

from engine.geometry import METRES_PER_DEGREE, unit_vectors
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.products import Grid, Points

_MOST_PLACES = 3
_LEAST_SHARE = 0.1
"""Of the largest change. A smaller one is not worth a place of its own."""
_APART = 0.2
"""Points are separate if they are this share of the product's width apart."""
_NEAR_METRES = 1000.0


@dataclass(frozen=True)
class Places:
    """Positions in degrees. Among points, `rows` says which they are."""

    lat: np.ndarray
    lon: np.ndarray
    rows: np.ndarray | None = None

    @classmethod
    def of_rows(cls, points: Points, rows: list[int]) -> "Places":
        return cls(points["lat"][rows], points["lon"][rows], np.array(rows, int))

    def values(self, difference: Grid | Points, field: str) -> np.ndarray:
        """A field here, in a product with the nodes or rows of the one that these are from."""
        if isinstance(difference, Grid):
            return sample(difference.geometry, difference[field], self.lat, self.lon)
        return difference[field][self.rows]


def asked_for(change: Grid | Points, field: str, lat: float, lon: float) -> Places:
    """That place on a grid, or the point there. One where the change is unknown is refused."""
    place = f"The place at latitude {lat:g}, longitude {lon:g}"
    if isinstance(change, Grid):
        places = Places(np.array([lat]), np.array([lon]))
        if not change.geometry.extent.contains(lat, lon):
            region = change.geometry.region
            raise InputError(f"{place} is outside the second product, which covers {region}.")
    else:
        distances = _distances(change, lat, lon)
        places = Places.of_rows(change, [int(np.nanargmin(distances))])
        if (nearest := np.nanmin(distances)) > _NEAR_METRES:
            raise InputError(
                f"{place} is outside the products, which have values only at their points. The "
                f"nearest is {nearest / 1000:,.1f} km away: --lat {places.lat[0]:.6f} "
                f"--lon {places.lon[0]:.6f}."
            )
    if np.isnan(places.values(change, field)).any():
        raise InputError(f"{place} is outside one of the products, or has no value in it.")
    return places


def largest(change: Grid | Points, field: str) -> Places:
    """The largest changes that are separate from each other, the largest first."""
    values = np.nan_to_num(change[field], posinf=0, neginf=0)
    left = np.abs(values)
    least = _LEAST_SHARE * left.max()
    found: list[int] = []
    while len(found) < _MOST_PLACES and left.max() > least:
        peak = int(left.argmax())
        if isinstance(change, Grid):
            around = _down_to_half(values, peak)
            is_separate = np.abs(values[around]).max() <= left.flat[peak]
        else:
            distances = _distances(change, change["lat"][peak], change["lon"][peak])
            around, is_separate = ~(distances > _APART * np.nanmax(distances)), True
        if is_separate:
            found.append(peak)
        left[around] = 0
    if isinstance(change, Points):
        return Places.of_rows(change, found)
    rows, columns = np.divmod(np.array(found, int), change.geometry.columns)
    return Places(change.geometry.lat[rows], change.geometry.lon[columns])


def _down_to_half(values: np.ndarray, node: int) -> np.ndarray:
    """The nodes that can be reached from one, without the change falling below half of its own."""
    from scipy.ndimage import label

    patches, _ = label(values / values.flat[node] >= 0.5, np.ones((3, 3)))
    return patches == patches.flat[node]


def _distances(points: Points, lat: float, lon: float) -> np.ndarray:
    """Along the chord, in metres."""
    chords = unit_vectors(points["lat"], points["lon"]) - unit_vectors([lat], [lon])
    return np.degrees(np.linalg.norm(chords, axis=-1)) * METRES_PER_DEGREE
