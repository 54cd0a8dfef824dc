"""People by pixel."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from epifield._errors import InputError
from meshes._gis.features import Geometries
from meshes._gis.frame import Frame
from meshes._notes import Notes
from meshes._population.pixel_sums import edge_integrals, pixel_edges
from meshes._population.territories import Territories
from meshes._projection import Array, to_plane
from meshes._raster import Raster, open_raster
from meshes._sources import RasterSource

MAX_PIXELS = 5_000_000_000
_MAX_BLOCKS = 400_000
_PIXELS_AT_ONCE = 4_000_000
_MAX_DIVISIONS = 48
# A sum below this share of its terms is what rounding leaves of nobody.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class _Patch:
    """A window of the raster, summed into square blocks of `block` pixels a side.

    `people_per_value` turns the pixels of each block into people. It is 0 outside the region.
    """

    corner: np.ndarray
    block: int
    density: Array
    people_per_value: Array
    total: float
    known_area: float
    spacing: float


@dataclass(frozen=True)
class Grid:
    """The part of a raster that covers the region."""

    source: RasterSource
    frame: Frame
    patches: list[_Patch]

    @property
    def path(self) -> Path:
        return self.source.file

    def totals(self, polygons: Geometries) -> Array:
        """Return the people in each polygon, with each pixel counted by its share inside."""
        with _opened(self.source, self.frame) as raster:
            edges, owners = pixel_edges(raster, polygons)
            terms = np.zeros(len(edges))
            for patch in self.patches:
                size = patch.block * np.array(patch.density.shape[::-1])
                terms += edge_integrals(edges - patch.corner, size, _people_strips(raster, patch))
        totals = np.abs(np.bincount(owners, terms, len(polygons)))
        rounding = _ROUNDING * np.bincount(owners, np.abs(terms), len(polygons))
        return np.where(totals > rounding, totals, 0.0)

    def corner_density(self, territories: Territories) -> Array:
        """Return ∫ρφ/∫φ for each corner of each cell, by sampling it twice a pixel.

        A cell that reaches over its zone's border is sampled only on its own side, so that no city
        spills into the desert.
        """
        corners = territories.mesh.points[territories.mesh.cells]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        spacing = min(patch.spacing for patch in self.patches)
        divisions = np.clip(np.ceil(1.5 * longest / spacing), 3, _MAX_DIVISIONS).astype(int)
        at_border = territories.border_cells()
        result = np.zeros((len(corners), 3))
        with _opened(self.source, self.frame) as raster:
            for count in np.unique(divisions):
                hats, alike = _sample_hats(count), np.flatnonzero(divisions == count)
                for cells in np.array_split(alike, 1 + len(alike) * len(hats) // 1_000_000):
                    samples = hats @ corners[cells]
                    density = self._density(raster.to_pixels(samples.reshape(-1, 2)))
                    own = np.ones(samples.shape[:2])
                    if (edge := at_border[cells]).any():
                        land = territories.own_land[territories.cell_labels[cells[edge]]]
                        own[edge] = shapely.contains_xy(land, *samples[edge].T).T
                    sums, weights = (density.reshape(own.shape) * own) @ hats, own @ hats
                    result[cells] = sums / np.where(weights > 0, weights, 1)
        return result

    def _density(self, pixels: Array) -> Array:
        density = np.zeros(len(pixels))
        for patch in self.patches:
            blocks = (pixels - patch.corner) / patch.block
            inside = ((blocks >= 0) & (blocks < patch.density.shape[::-1])).all(axis=1)
            column, row = blocks[inside].astype(int).T
            density[inside] = patch.density[row, column]
        return density


def _sample_hats(count: int) -> Array:
    """Return the barycentric centres of the count² equal triangles in a triangle."""
    i, j = np.indices((count, count)).reshape(2, -1)
    upright = np.column_stack([i, j])[i + j < count] + 1 / 3
    inverted = np.column_stack([i, j])[i + j < count - 1] + 2 / 3
    first_two = np.concatenate([upright, inverted]) / count
    return np.column_stack([first_two, 1 - first_two.sum(axis=1)])


def _opened(source: RasterSource, frame: Frame) -> AbstractContextManager[Raster]:
    return open_raster(
        source.file, frame.crs, source.band, source.crs, source.variable, source.nodata
    )


def read_grid(source: RasterSource, frame: Frame, notes: Notes) -> Grid:
    with _opened(source, frame) as raster:
        patches = [
            _read_patch(raster, low, high, source, frame.outline)
            for low, high in _windows(raster, frame, source.file)
        ]
        notes += raster.notes(source.file.name)
    if not any(patch.total > 0 for patch in patches):
        raise InputError(f"{source.file}: the raster has no people inside the region.")
    unknown = 1 - sum(patch.known_area for patch in patches) / frame.outline.area
    if unknown > 1e-4:
        notes.append(f"{source.file.name}: no data for {unknown:.2%} of the region, taken as 0.")
    if (block := max(patch.block for patch in patches)) > 1:
        notes.append(f"{source.file.name}: summed its pixels in blocks of {block} × {block}.")
    return Grid(source, frame, patches)


def _holds_a_pole(outline: shapely.Geometry, crs: str | None) -> bool:
    return crs is not None and shapely.contains_xy(outline, *to_plane(crs, [0, 0], [-90, 90])).any()


def _windows(raster: Raster, frame: Frame, path: Path) -> list[np.ndarray]:
    """Return the corners of the pixels that cover the region: twice, if it spans the seam."""
    outline, crs = frame.outline, frame.crs
    rim = shapely.get_coordinates(shapely.segmentize(outline.boundary, outline.length / 2000))
    pixels = raster.to_pixels(rim)
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    if len(pixels) == 0:
        return []
    if raster.is_geographic and _holds_a_pole(outline, crs):
        raise InputError(f"{path}: round a pole, a raster must be projected, not in degrees.")
    windows = [np.array([np.floor(pixels.min(axis=0)) - 1, np.ceil(pixels.max(axis=0)) + 1])]
    columns = np.sort(pixels[:, 0])
    gap = np.diff(columns).argmax()
    if raster.is_geographic and columns[gap + 1] - columns[gap] > max(raster.shape[0] / 2, 8):
        windows.append(windows[0].copy())
        windows[0][:, 0] = 0, columns[gap] + 2
        windows[1][:, 0] = columns[gap + 1] - 1, raster.shape[0]
    windows = [np.clip(window, 0, raster.shape).astype(int) for window in windows]
    if sum(np.prod(high - low) for low, high in windows) > MAX_PIXELS:
        raise InputError(f"{path}: the region covers more than the limit of {MAX_PIXELS:,} pixels.")
    return [window for window in windows if (window[1] > window[0]).all()]


def _read_patch(
    raster: Raster,
    low: np.ndarray,
    high: np.ndarray,
    source: RasterSource,
    outline: shapely.Geometry,
) -> _Patch:
    block = int(np.ceil(np.sqrt(np.prod(high - low) / _MAX_BLOCKS)))
    columns, rows = (-((low - high) // block)).tolist()
    sums, known, least = (np.zeros((rows, columns)) for _ in range(3))
    for strip, values in _strips(raster, low, block, rows, columns):
        known[strip] = (~np.isnan(values)).mean(axis=(1, 3))
        values = np.nan_to_num(values, posinf=-np.inf, neginf=-np.inf)
        sums[strip] = values.sum(axis=(1, 3))
        least[strip] = values.min(axis=(1, 3))

    nodes = low + block * np.indices((rows + 1, columns + 1))[::-1].reshape(2, -1).T
    areas, inside = _block_areas(raster.to_plane(nodes).reshape(rows + 1, columns + 1, 2), outline)
    if (wrong := least[inside > 0].min(initial=0)) < 0:
        raise InputError(
            f"{source.file}: {wrong:g} is no number of people. If it marks missing data, "
            "give it as 'nodata'."
        )
    sums = np.where(least < 0, 0, sums)
    density = sums / block**2 if source.values == "density" else sums / areas
    spacing = float(np.sqrt(np.median(areas)))
    per_value = np.where(inside > 0, areas / block**2 if source.values == "density" else 1.0, 0.0)
    total, known_area = (density * inside).sum(), (known * inside).sum()
    return _Patch(low, block, density, per_value, total, known_area, spacing)


def _strips(
    raster: Raster, low: np.ndarray, block: int, rows: int, columns: int
) -> Iterator[tuple[slice, Array]]:
    """Yield some rows of blocks at a time, with their pixels as (rows, block, columns, block)."""
    step = max(_PIXELS_AT_ONCE // (columns * block**2), 1)
    for row in range(0, rows, step):
        height = min(step, rows - row)
        values = raster.read(low[0], low[1] + row * block, columns * block, height * block)
        yield slice(row, row + height), values.reshape(height, block, columns, block)


def _people_strips(raster: Raster, patch: _Patch) -> Iterator[Array]:
    rows, columns = patch.density.shape
    for strip, values in _strips(raster, patch.corner, patch.block, rows, columns):
        people = np.nan_to_num(values) * patch.people_per_value[strip, None, :, None]
        yield people.reshape(-1, columns * patch.block)


def _block_areas(nodes: Array, outline: shapely.Geometry) -> tuple[Array, Array]:
    """Return the area of each block, and the area of its part in the region."""
    rings = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=2)
    usable = np.isfinite(rings).all(axis=(2, 3))
    blocks = shapely.polygons(rings[usable])
    areas, inside = np.full(usable.shape, np.inf), np.zeros(usable.shape)
    areas[usable] = np.where(shapely.area(blocks) > 0, shapely.area(blocks), np.inf)
    shares, tree = np.zeros(len(blocks)), shapely.STRtree(blocks)
    for part in shapely.get_parts(outline):
        shapely.prepare(part)
        touching = tree.query(part, "intersects")
        whole = shapely.contains(part, blocks[touching])
        shares[touching[whole]] = shapely.area(blocks[touching[whole]])
        for index in touching[~whole]:
            near = shapely.clip_by_rect(part, *blocks[index].bounds)
            near = shapely.make_valid(near, method="structure")
            shares[index] += near.intersection(shapely.make_valid(blocks[index])).area
    inside[usable] = shares
    return areas, inside
