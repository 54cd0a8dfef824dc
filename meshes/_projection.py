"""The equal-area plane of a region, in kilometres. Light to import."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pyproj import Transformer

DEGREES = "EPSG:4326"

Array = NDArray[np.float64]


@lru_cache(maxsize=32)
def transformer(source: str, target: str) -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


def convert(source: str, target: str, points: Array) -> Array:
    """Take (n, 2) points from one CRS to another; infinite where the target cannot hold them."""
    # Lists, because pyproj takes an array of one element for a scalar.
    x, y = (axis.tolist() if len(points) == 1 else axis for axis in points.T)
    return np.column_stack(transformer(source, target).transform(x, y))


def to_plane(crs: str, longitude: ArrayLike, latitude: ArrayLike) -> tuple[Array, Array]:
    """Return x and y in km, for WGS84 degrees and a mesh's `crs`."""
    degrees = np.stack(np.broadcast_arrays(longitude, latitude), axis=-1).astype(float)
    plane = convert(DEGREES, crs, degrees.reshape(-1, 2)).reshape(degrees.shape)
    return plane[..., 0][()], plane[..., 1][()]


def equal_area_crs(degrees: Array, weights: Array) -> str:
    """Return Lambert's azimuthal projection about the weighted mean of points on the globe."""
    longitude, latitude = np.radians(degrees).T
    x = weights @ (np.cos(latitude) * np.cos(longitude))
    y = weights @ (np.cos(latitude) * np.sin(longitude))
    z = weights @ np.sin(latitude)
    east, north = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return f"+proj=laea +lat_0={north:.2f} +lon_0={east:.2f} +datum=WGS84 +units=km +no_defs"


def length_distortion(radius: float) -> float:
    """Return the largest relative error of a length, `radius` km from the projection's centre.

    Lengths round the centre are stretched by 1/√(1 − (radius/2R)²), for an Earth of radius R.
    """
    return float(1 / np.sqrt(max(1 - (radius / (2 * 6371.0)) ** 2, 1e-6)) - 1)
