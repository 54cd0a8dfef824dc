"""People by pixel."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from epifield._errors import InputError
from meshes._cells import cell_measures
from meshes._gis.frame import Frame
from meshes._mesh import Mesh
from meshes._notes import Notes
from meshes._projection import Array
from meshes._raster import Raster, open_raster
from meshes._sources import PopulationSource

MAX_PIXELS = 5_000_000_000
_MAX_BLOCKS = 400_000
_PIXELS_AT_ONCE = 4_000_000
_MAX_DIVISIONS = 48


@dataclass(frozen=True)
class _Patch:
    """A window of the raster, summed into square blocks of `block` pixels a side."""

    corner: np.ndarray
    block: int
    density: Array
    total: float
    known_area: float
    spacing: float


@dataclass(frozen=True)
class Grid:
    """The part of a raster that covers the region."""

    source: PopulationSource
    frame: Frame
    patches: list[_Patch]

    def at_nodes(self, mesh: Mesh) -> Array:
        """Return ∫ρ·φ for each hat function φ, by sampling each triangle twice a pixel.

        The result is scaled to the total inside the outline as published.
        """
        corners, areas = mesh.points[mesh.cells], cell_measures(mesh)
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        spacing = min(patch.spacing for patch in self.patches)
        divisions = np.clip(np.ceil(1.5 * longest / spacing), 3, _MAX_DIVISIONS).astype(int)
        shares = np.zeros((len(corners), 3))
        with _opened(self.source, self.frame) as raster:
            for count in np.unique(divisions):
                hats, alike = _sample_hats(count), np.flatnonzero(divisions == count)
                for cells in np.array_split(alike, 1 + len(alike) * len(hats) // 1_000_000):
                    pixels = raster.to_pixels((hats @ corners[cells]).reshape(-1, 2))
                    density = self._density(pixels).reshape(len(cells), len(hats))
                    shares[cells] = density @ hats * (areas[cells] / len(hats))[:, None]
        nodal = np.bincount(mesh.cells.ravel(), shares.ravel(), len(mesh.points))
        if not nodal.any():
            raise InputError(f"{self.source.file}: its people all live between the mesh's cells.")
        return nodal * (sum(patch.total for patch in self.patches) / nodal.sum())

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


def _opened(source: PopulationSource, frame: Frame) -> AbstractContextManager[Raster]:
    assert source.file is not None
    return open_raster(
        source.file, frame.crs, source.band, source.crs, source.variable, source.nodata
    )


def read_grid(source: PopulationSource, frame: Frame, notes: Notes) -> Grid:
    assert source.file is not None
    with _opened(source, frame) as raster:
        patches = [
            _read_patch(raster, low, high, source, frame.outline)
            for low, high in _windows(raster, frame.outline, source.file)
        ]
    if not any(patch.total > 0 for patch in patches):
        raise InputError(f"{source.file}: the raster has no people inside the region.")
    unknown = 1 - sum(patch.known_area for patch in patches) / frame.outline.area
    if unknown > 1e-4:
        notes.append(f"{source.file.name}: no data for {unknown:.2%} of the region, taken as 0.")
    if (block := max(patch.block for patch in patches)) > 1:
        notes.append(f"{source.file.name}: summed its pixels in blocks of {block} × {block}.")
    return Grid(source, frame, patches)


def _windows(raster: Raster, outline: shapely.Geometry, path: Path) -> list[np.ndarray]:
    """Return the corners of the pixels that cover the region: twice, if it spans the seam."""
    rim = shapely.get_coordinates(shapely.segmentize(outline.boundary, outline.length / 2000))
    pixels = raster.to_pixels(rim)
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    if len(pixels) == 0:
        return []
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
    source: PopulationSource,
    outline: shapely.Geometry,
) -> _Patch:
    block = int(np.ceil(np.sqrt(np.prod(high - low) / _MAX_BLOCKS)))
    columns, rows = (-((low - high) // block)).tolist()
    sums, known, least = (np.zeros((rows, columns)) for _ in range(3))
    step = max(_PIXELS_AT_ONCE // (columns * block**2), 1)
    for row in range(0, rows, step):
        height = min(step, rows - row)
        values = raster.read(low[0], low[1] + row * block, columns * block, height * block)
        values = values.reshape(height, block, columns, block)
        known[row : row + height] = (~np.isnan(values)).mean(axis=(1, 3))
        values = np.nan_to_num(values, posinf=-np.inf, neginf=-np.inf)
        sums[row : row + height] = values.sum(axis=(1, 3))
        least[row : row + height] = values.min(axis=(1, 3))

    nodes = low + block * np.indices((rows + 1, columns + 1))[::-1].reshape(2, -1).T
    areas, inside = _block_areas(raster.to_plane(nodes).reshape(rows + 1, columns + 1, 2), outline)
    if (wrong := least[inside > 0].min(initial=0)) < 0:
        raise InputError(
            f"{source.file}: {wrong:g} is no number of people. If it marks missing data, "
            "set it as the raster's no-data value."
        )
    sums = np.where(least < 0, 0, sums)
    density = sums / block**2 if source.values == "density" else sums / areas
    spacing = float(np.sqrt(np.median(areas)))
    return _Patch(low, block, density, (density * inside).sum(), (known * inside).sum(), spacing)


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
