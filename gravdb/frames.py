"""The words that describe surveys and reference frames."""

from typing import Literal

Platform = Literal["land", "marine", "sea-bottom", "ice", "airborne", "absolute", "model"]
Access = Literal["open", "restricted"]
HeightType = Literal["normal", "orthometric", "ellipsoidal", "unknown"]
GravityDatum = Literal["potsdam", "igsn71", "absolute", "unknown"]
TideSystem = Literal["zero", "mean", "free", "unknown"]
Atmosphere = Literal["included", "excluded", "unknown"]
EllipsoidName = Literal["GRS80", "WGS84"]

UNKNOWN_FRAME: dict[str, str | None] = {
    "crs": "unknown",
    "height_type": "unknown",
    "height_datum": "unknown",
    "gravity_datum": "unknown",
    "gravity_offset_mgal": None,
    "tide_system": "unknown",
    "epoch": None,
    "atmosphere": "unknown",
}
"""The fields of a frame, with the values they have when nothing is stated."""
