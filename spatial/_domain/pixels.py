"""A raster's mean over pieces of ground, which keeps its integral however fine its pixels are."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from meshes._projection import DEGREES, convert
from spatial._domain.coverage import Runs, covered_runs, polygon_areas
from spatial._scenario.values import FromRaster

if TYPE_CHECKING:
    from meshes._raster import Raster

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# These two bound the memory: pixels of polygons' outline, and pixels read, at a time.
_OUTLINE_AT_ONCE = 300_000
_PIXELS_AT_ONCE = 4_000_000
# A point stands for a square that reaches this many pixels from it.
_POINT_SQUARE = 1e-3 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
# A gap that is a smaller share of the ground is a rounding error.
_NO_GAP = 1e-7


@dataclass(frozen=True)
class RasterFile:
    """A raster, and the keys that say how to read it."""

    path: Path
    band: int | None = None
    crs: str | None = None
    variable: str | None = None
    nodata: float | None = None

    @classmethod
    def of(cls, source: FromRaster) -> RasterFile:
        return cls(source.raster, source.band, source.crs, source.variable, source.nodata)


@dataclass(frozen=True)
class RasterMeans:
    """For each site, the share of its ground that has data, and the mean of that data, or 0."""

    mean: Array
    known: Array

    def take(self, indices: Indices) -> RasterMeans:
        return RasterMeans(self.mean[indices], self.known[indices])

    def without_gaps(self) -> RasterMeans:
        return RasterMeans(self.mean, np.ones(len(self.mean)))

    def pooled(self, site: Indices, areas: Array, sites: int) -> RasterMeans:
        """Join pieces of ground into the sites that they belong to."""
        known = np.bincount(site, areas * self.known, sites)
        total = np.bincount(site, areas * self.known * self.mean, sites)
        return RasterMeans(_ratio(total, known), _ratio(known, np.bincount(site, areas, sites)))


def means_over(file: RasterFile, crs: str | None, ground: Array) -> RasterMeans:
    """Average a raster over polygons (polygons, corners, 2) in km. One corner makes a point."""
    from meshes._raster import open_raster

    with open_raster(file.path, crs, file.band, file.crs, file.variable, file.nodata) as raster:
        if not len(ground):
            return RasterMeans(np.empty(0), np.empty(0))
        polygons = raster.to_pixels(ground.reshape(-1, 2)).reshape(ground.shape)
        if ground.shape[1] == 1:
            total, weight, _ = _sums(raster, polygons + _POINT_SQUARE, np.zeros(len(ground)))
            return RasterMeans(_ratio(total, weight), 1.0 * (weight > 0))
        growth, on_seam = np.zeros(len(ground)), np.zeros(len(ground), dtype=bool)
        if raster.is_geographic and crs is not None:
            growth = _pixel_growth(polygons, convert(crs, DEGREES, ground.reshape(-1, 2))[:, 1])
            on_seam = _join_across_seam(raster, polygons, ground)
        sums = _sums(raster, polygons, growth)
        sums[:, on_seam] += _sums(raster, polygons[on_seam] - (raster.shape[0], 0), growth[on_seam])
    total, weight, covered = sums
    known = _ratio(covered, polygon_areas(polygons))
    return RasterMeans(_ratio(total, weight), np.where(known > 1 - _NO_GAP, 1.0, known))


def _pixel_growth(polygons: Array, latitudes: Array) -> Array:
    """Return the relative change in a pixel's area, which goes as cos(latitude), for each row."""
    rows = polygons[..., 1]
    areas = np.cos(np.radians(latitudes)).reshape(rows.shape)
    return _ratio(
        ((rows - rows.mean(axis=1, keepdims=True)) * areas).mean(axis=1),
        rows.var(axis=1) * areas.mean(axis=1),
    )


def _join_across_seam(raster: Raster, polygons: Array, ground: Array) -> NDArray[np.bool_]:
    """Mend, in place, the polygons that longitude's jump of 360° tears apart, and mark them.

    On a raster of the whole globe they then reach past its right edge. Elsewhere they are off it.
    """
    columns, width = polygons[..., 0], raster.shape[0]
    span = np.ptp(columns, axis=1)
    centre = raster.to_pixels(ground.mean(axis=1))[:, 0]
    torn = np.abs(centre - columns.mean(axis=1)) > span / (2 * polygons.shape[1])
    on_seam = torn & (columns.min(axis=1) >= -1) & (columns.max(axis=1) <= width + 1)
    columns[on_seam] += width * (columns[on_seam] < width / 2)
    polygons[torn & ~on_seam] = np.nan
    return on_seam


def _sums(raster: Raster, polygons: Array, growth: Array) -> Array:
    """Return for each polygon ∫ value·w, ∫ w and ∫ 1 over its data, w being the pixels' area."""
    sums = np.zeros((3, len(polygons)))
    low, high = polygons.min(axis=1), polygons.max(axis=1)
    on_raster = np.flatnonzero(((high > 0) & (low < raster.shape)).all(axis=1))
    outline = np.cumsum(2 * (np.minimum(high - low, raster.shape)[on_raster] + 1).sum(axis=1))
    for batch in np.split(on_raster, np.flatnonzero(np.diff(outline // _OUTLINE_AT_ONCE)) + 1):
        if not len(batch):
            continue
        runs = covered_runs(polygons[batch], *raster.shape)
        total, count = _along_runs(raster, runs)
        polygon = batch[runs.polygon]
        top, bottom = low[polygon, 1], high[polygon, 1]
        row = (np.maximum(runs.row, top) + np.minimum(runs.row + 1, bottom)) / 2
        weight = runs.cover * np.exp(growth[polygon] * (row - (top + bottom) / 2))
        for target, values in zip(
            sums, (weight * total, weight * count, runs.cover * count), strict=True
        ):
            target[batch] = np.bincount(runs.polygon, values, len(batch))
    return sums


def _along_runs(raster: Raster, runs: Runs) -> Array:
    """Return the sum of each run's values, and how many of its pixels have one."""
    sums = np.zeros((2, len(runs.row)))
    if not len(runs.row):
        return sums
    order = np.lexsort((runs.start, runs.row))
    rows_at_once = max(_PIXELS_AT_ONCE // int(runs.stop.max() - runs.start.min()), 1)
    band = runs.row[order] // rows_at_once
    for here in np.split(order, np.flatnonzero(np.diff(band)) + 1):
        row, start, stop = runs.row[here], runs.start[here], runs.stop[here]
        left, top = int(start.min()), int(row.min())
        width = int(stop.max()) - left
        values = np.append(raster.read(left, top, width, int(row.max()) + 1 - top), np.nan)
        known = ~np.isnan(values)
        # Every second sum is over a run, and the others over what lies between the runs.
        bounds = (np.column_stack([start, stop]) - left + ((row - top) * width)[:, None]).ravel()
        sums[0, here] = np.add.reduceat(np.where(known, values, 0), bounds)[::2]
        sums[1, here] = np.add.reduceat(known, bounds, dtype=float)[::2]
    return sums


def _ratio(top: NDArray[np.number], bottom: NDArray[np.number]) -> Array:
    return np.divide(top, bottom, np.zeros(len(top)), where=bottom > 0)
