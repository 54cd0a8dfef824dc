"""Rasters, such as GeoTIFFs, read at points of a mesh."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._text import check_file
from meshes._gis.nodata import MissingData, Pixels
from meshes._notes import Notes
from meshes._projection import DEGREES, Array, convert

MAX_BYTES = 20_000_000_000
_TILE = 2048
# Pixels round a window that help to tell a code for missing data from a real value.
_MARGIN = 512


class Raster:
    """One band of an open raster, seen from the plane of a mesh."""

    def __init__(
        self,
        dataset: Any,
        band: int,
        own_crs: str | None,
        plane_crs: str | None,
        affine: Any,
        missing: MissingData,
    ) -> None:
        import rasterio

        self._dataset, self._band, self._affine, self._missing = dataset, band, affine, missing
        self._own_crs, self._plane_crs = own_crs, plane_crs
        self.shape = np.array([dataset.width, dataset.height])
        self.is_geographic = own_crs is not None and rasterio.CRS.from_string(own_crs).is_geographic

    def to_pixels(self, points: Array) -> Array:
        """Return the fractional column and row of points in km."""
        if self._own_crs and self._plane_crs:
            points = convert(self._plane_crs, self._own_crs, points)
        x, y = np.where(np.isfinite(points), points, np.nan).T
        if self.is_geographic:
            middle = _apply(self._affine, *(self.shape / 2))[0]
            x = (x - middle + 180) % 360 + middle - 180
        return np.column_stack(_apply(~self._affine, x, y))

    def to_plane(self, pixels: Array) -> Array:
        points = np.column_stack(_apply(self._affine, *pixels.T))
        if self._own_crs and self._plane_crs:
            return convert(self._own_crs, self._plane_crs, points)
        return points

    def read(self, column: int, row: int, width: int, height: int) -> Array:
        """Return values with their scale and offset applied; NaN for no data or beyond the edge."""
        stored = self._stored(column, row, width, height)

        def surroundings() -> Pixels:
            left, top = max(column - _MARGIN, 0), max(row - _MARGIN, 0)
            right, bottom = column + width + _MARGIN, row + height + _MARGIN
            return self._stored(left, top, right - left, bottom - top).compressed()

        missing = np.ma.getmaskarray(stored) | self._missing.mask(stored.filled(0), surroundings)
        scale, offset = self._dataset.scales[self._band - 1], self._dataset.offsets[self._band - 1]
        values = np.full((height, width), np.nan)
        values[: stored.shape[0], : stored.shape[1]] = stored.data
        values[: stored.shape[0], : stored.shape[1]][missing] = np.nan
        return values * scale + offset

    def _stored(self, column: int, row: int, width: int, height: int) -> np.ma.MaskedArray:
        from rasterio.windows import Window

        return self._dataset.read(
            self._band, window=Window(column, row, width, height), masked=True
        )

    def notes(self, label: str) -> Notes:
        """Return what was assumed about the datum, and about the pixels read so far."""
        from meshes._gis.datum import note_rough_shift

        codes = ", ".join(f"{code:.10g}" for code in sorted(self._missing.found)[:5])
        notes = [f"{label}: took {codes} for missing data, as 'nodata' would."] if codes else []
        if self._own_crs and self._plane_crs:
            note_rough_shift(self._own_crs, self._plane_crs, label, notes)
        return notes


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
    from rasterio.errors import RasterioError

    from meshes._gis.bands import check_band, open_variable, placement

    check_file(path, MAX_BYTES)
    try:
        dataset, named_band = open_variable(path, variable)
        with dataset:
            affine, in_degrees = placement(dataset, path)
            band = check_band(dataset, band or named_band, path)
            stated = own_crs or (dataset.crs.to_wkt() if dataset.crs else None)
            if stated is None and in_degrees and plane_crs is not None:
                stated = DEGREES
            missing = MissingData(path, nodata, dataset.nodatavals[band - 1])
            yield Raster(
                dataset, band, _checked(path, stated, plane_crs), plane_crs, affine, missing
            )
    except RasterioError:
        raise InputError(f"{path}: not a raster that GDAL reads, or damaged.") from None


def _checked(path: Path, stated: str | None, plane_crs: str | None) -> str | None:
    from meshes._gis.frame import check_crs

    own = check_crs(stated) if stated else None
    if own is None and plane_crs is not None:
        raise InputError(f"{path}: states no CRS on the globe. Give its 'crs', as \"{DEGREES}\".")
    if own is not None and plane_crs is None:
        raise InputError(f"{path}: the raster lies on the globe, but the mesh is in plane km.")
    return own


def sample_raster(
    path: str | Path,
    crs: str | None,
    points: Array,
    band: int | None = None,
    own_crs: str | None = None,
    variable: str | None = None,
    nodata: float | None = None,
) -> Array:
    """Return the value of the pixel under each point, in km of `crs`; NaN where there is none."""
    values = np.full(len(points), np.nan)
    with open_raster(Path(path), crs, band, own_crs, variable, nodata) as raster:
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
