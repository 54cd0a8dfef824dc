"""The edge length wanted at each point of a region, and the nodes that this comes to."""

import math
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from epifield._errors import InputError
from meshes._geometry.arrays import LATTICE_DENSITY, Floats
from meshes._region import Region, Sizes

_MOST_SAMPLES = 200_000
_MOST_SQUARES = 20_000
_NODES_A_ZONE = 20
# How fast the size grows away from a detail that has lowered it.
_DETAIL_GRADING = 0.5
_QUARTERS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]]) / 4


def quarter(centres: Floats, side: float) -> Floats:
    """The centres of the four quarters of each square."""
    return (centres[:, None] + side * _QUARTERS).reshape(-1, 2)


class SizeField:
    """min(coarse, fine + grading · distance to the nearest corridor or town), or less at details.

    Attributes:
        steepest: The most that it grows by in a km, apart from details.
    """

    def __init__(self, region: Region, sizes: Sizes) -> None:
        self._coarse, self._formula = sizes.coarse, sizes.formula
        self.steepest = sizes.grading if sizes.formula is None else np.inf
        self._discs: list[tuple[KDTree, Floats, Floats, float]] = []
        # Corridors and towns are both unions of discs.
        discs = [np.reshape([(town.x, town.y, town.radius) for town in region.towns], (-1, 3))]
        length = sum(road.line.length for road in region.roads)
        for road in (road for road in region.roads if road.line.length > 0):
            width = max(road.width, sizes.fine)
            line = road.line.segmentize(max(width / 2, length / _MOST_SAMPLES))
            discs.append(np.insert(shapely.get_coordinates(line), 2, width / 2, axis=1))
        rows = np.vstack(discs)
        if sizes.formula is None:
            fine = np.full(len(rows), sizes.fine)
            self.lower_at(rows[:, :2], rows[:, 2], fine, sizes.grading)

    def lower_at(
        self, centres: Floats, radii: Floats, sizes: Floats, grading: float = _DETAIL_GRADING
    ) -> None:
        """Let the size be at most `sizes` in some discs, and grow from there."""
        lower = np.flatnonzero(sizes < self._coarse)
        # Among discs that are alike, the one with the nearest centre gives the least size.
        kinds = np.floor(np.log2([sizes[lower], np.maximum(radii, sizes)[lower]]) * [[1], [2]])
        kind = np.unique(kinds, axis=1, return_inverse=True)[1]
        for alike in (lower[kind == value] for value in np.unique(kind)):
            self._discs.append((KDTree(centres[alike]), radii[alike], sizes[alike], grading))

    def __call__(self, points: Floats) -> Floats:
        found = np.full(len(points), float(self._coarse))
        if self._formula is not None:
            found = np.minimum(found, self._formula(points))
        x, y = points.T
        for tree, radii, sizes, grading in self._discs:
            # How near a disc's centre must be, to lower the size that has been found so far.
            reach = (found - sizes.min()) / grading + radii.max()
            (west, south), (east, north) = tree.mins, tree.maxes
            outside = np.maximum(np.maximum(west - x, x - east), np.maximum(south - y, y - north))
            open_ = np.flatnonzero((found > sizes.min()) & (outside < reach))
            if not len(open_):
                continue
            furthest = reach[open_].max()
            distance, disc = tree.query(points.take(open_, axis=0), distance_upper_bound=furthest)
            disc = np.minimum(disc, len(radii) - 1)
            near = sizes[disc] + grading * np.maximum(distance - radii[disc], 0)
            found[open_] = np.minimum(found[open_], near)
        return found


def usable_sizes(region: Region, sizes: Sizes, stretch: float = 1.0) -> Sizes:
    """Check the sizes, and lower them where the region would be only a few cells across."""
    for name in ("coarse", "fine", "grading"):
        value = getattr(sizes, name)
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"The mesh's {name} size must be a positive number, not {value:g}.")
    if not region.outline.area > 0:
        raise InputError("The region has no area to mesh.")
    coarse = min(sizes.coarse, math.sqrt(region.outline.area * stretch) / 3)
    return replace(
        sizes, coarse=coarse, fine=min(sizes.fine, coarse), grading=min(sizes.grading, 1)
    )


def lane_count(width: float, fine: float) -> int:
    """The least power of two, from 2, that makes lanes no wider than `fine`."""
    return int(2 ** max(1, math.ceil(math.log2(width / fine) - 1e-9)))


def count_nodes(region: Region, sizes: Sizes, stretch: float = 1.0) -> int:
    """∫ density over a quadtree of bounded size, with the border's and the lanes' extra nodes."""
    outline = region.outline
    # Sizes below this would overflow, and give the greatest count all the same.
    least = 1e-30 * outline.length
    sizes = replace(sizes, coarse=max(sizes.coarse, least), fine=max(sizes.fine, least))
    size = SizeField(region, sizes)
    shapely.prepare(outline)
    low, high = np.reshape(outline.bounds, (2, 2))
    centres, side = ((low + high) / 2)[None], float((high - low).max())
    count = outline.area / sizes.coarse / sizes.coarse
    while len(centres):
        local = size(centres)
        is_plain = local - 0.71 * side * sizes.grading >= sizes.coarse
        is_leaf = is_plain | (side * max(sizes.grading, 0.25) < 0.5 * local)
        is_leaf &= 100 * side**2 < outline.area
        is_leaf |= len(centres) > _MOST_SQUARES
        counted = is_leaf & shapely.contains_xy(outline, *centres.T)
        count += ((side / local[counted]) ** 2 - (side / sizes.coarse) ** 2).sum()
        centres, side = quarter(centres[~is_leaf], side), side / 2
    count *= LATTICE_DENSITY * stretch
    rings = shapely.get_parts(outline.boundary)
    rings = rings[shapely.length(rings) > 3 * sizes.fine]
    shore = shapely.simplify(
        rings, max(0.15 * sizes.coarse, 0.5 * sizes.fine), preserve_topology=False
    )
    count += (
        shapely.length(shore).sum() / sizes.coarse / 2 + shapely.get_num_coordinates(shore).sum()
    )
    # However small, a zone has a few cells across.
    count += (
        _NODES_A_ZONE
        * sizes.refine**2
        * np.sum(shapely.area(region.zones) < _NODES_A_ZONE * (sizes.coarse * sizes.refine) ** 2)
    )
    lanes = 0.0
    for road in region.roads:
        width = max(road.width, sizes.fine)
        lanes += road.line.length / sizes.fine * (lane_count(width, sizes.fine) + 1)
    # In a dense network the corridors overlap, and cannot hold more than the area does.
    lanes = min(lanes, LATTICE_DENSITY * outline.area / sizes.fine / sizes.fine)
    return math.ceil(min(max(count + 0.1 * min(lanes, count), 0.5 * lanes), 1e18))
