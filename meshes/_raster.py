"""Rasters, such as GeoTIFFs, read at points of a mesh."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from epifield._errors import InputError
from epifield._text import check_file
from meshes._projection import DEGREES, Array, convert

MAX_BYTES = 20_000_000_000
_TILE = 2048


class Raster:
    """One band of an open raster, seen from the plane of a mesh."""

    def __init__(self, dataset: Any, band: int, own_crs: str | None, plane_crs: str | None) -> None:
        self._dataset, self._band = dataset, band
        self._own_crs, self._plane_crs = own_crs, plane_crs
        self.shape = np.array([dataset.width, dataset.height])
        self.is_geographic = own_crs is not None and rasterio.CRS.from_string(own_crs).is_geographic

    def to_pixels(self, points: Array) -> Array:
        """Return the fractional column and row of points in km."""
        if self._own_crs and self._plane_crs:
            points = convert(self._plane_crs, self._own_crs, points)
        x, y = np.where(np.isfinite(points), points, np.nan).T
        if self.is_geographic:
            west = min(self._dataset.bounds.left, self._dataset.bounds.right)
            middle = west + abs(self._dataset.bounds.right - self._dataset.bounds.left) / 2
            x = (x - middle + 180) % 360 + middle - 180
        return np.column_stack(_apply(~self._dataset.transform, x, y))

    def to_plane(self, pixels: Array) -> Array:
        points = np.column_stack(_apply(self._dataset.transform, *pixels.T))
        if self._own_crs and self._plane_crs:
            return convert(self._own_crs, self._plane_crs, points)
        return points

    def read(self, column: int, row: int, width: int, height: int) -> Array:
        """Return values with their scale and offset applied; NaN for no data or beyond the edge."""
        stored = self._dataset.read(
            self._band, window=Window(column, row, width, height), masked=True
        )
        scale, offset = self._dataset.scales[self._band - 1], self._dataset.offsets[self._band - 1]
        values = np.full((height, width), np.nan)
        values[: stored.shape[0], : stored.shape[1]] = stored.astype(float).filled(np.nan)
        return values * scale + offset


def _apply(affine: Any, x: Array, y: Array) -> tuple[Array, Array]:
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


@contextmanager
def open_raster(
    path: Path,
    plane_crs: str | None,
    band: int | None = None,
    own_crs: str | None = None,
    variable: str | None = None,
    nodata: float | None = None,
) -> Iterator[Raster]:
    """Open a raster; `own_crs` replaces the CRS that it states, and may be "plane"."""
    check_file(path, MAX_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", NotGeoreferencedWarning)
            dataset = rasterio.open(path)
        with dataset:
            if (band is None and dataset.count != 1) or (band or 1) > dataset.count:
                raise InputError(f"{path}: has {dataset.count} bands; one of them is needed.")
            stated = own_crs or (dataset.crs.to_wkt() if dataset.crs else None)
            yield Raster(dataset, band or 1, _checked(path, stated, plane_crs), plane_crs)
    except NotGeoreferencedWarning:
        raise InputError(f"{path}: a picture without map coordinates.") from None
    except RasterioError:
        raise InputError(f"{path}: not a raster that GDAL reads, or damaged.") from None


def _checked(path: Path, stated: str | None, plane_crs: str | None) -> str | None:
    from meshes._gis.frame import check_crs

    own = check_crs(stated) if stated else None
    if own is None and plane_crs is not None:
        raise InputError(f'{path}: states no CRS on the globe, such as "{DEGREES}".')
    if own is not None and plane_crs is None:
        raise InputError(f"{path}: the raster lies on the globe, but the mesh is in plane km.")
    return own


def sample_raster(path: str | Path, crs: str | None, points: Array) -> Array:
    """Return the value of the pixel under each point, in km of `crs`; NaN where there is none."""
    values = np.full(len(points), np.nan)
    with open_raster(Path(path), crs) as raster:
        pixels = raster.to_pixels(np.asarray(points, dtype=float)[:, :2])
        # Points on the raster's very edge belong to it, in spite of rounding.
        inside = np.flatnonzero(((pixels > -1e-6) & (pixels < raster.shape + 1e-6)).all(axis=1))
        index = np.clip(pixels[inside].astype(int), 0, raster.shape - 1)
        tiles = index // _TILE
        for tile in np.unique(tiles, axis=0):
            here = (tiles == tile).all(axis=1)
            low, high = index[here].min(axis=0), index[here].max(axis=0)
            column, row = (index[here] - low).T
            values[inside[here]] = raster.read(*low, *(high - low + 1))[row, column]
    return values
