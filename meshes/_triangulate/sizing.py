"""The edge length wanted at each point of a region, and the nodes that this comes to."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from epifield._errors import InputError
from meshes._region import Region, Sizes
from meshes._triangulate.arrays import LATTICE_DENSITY, Floats
from meshes._triangulate.scatter import quarter

_MOST_SAMPLES = 200_000
_MOST_SQUARES = 20_000


class SizeField:
    """min(coarse, fine + grading · distance to the nearest corridor or town)."""

    def __init__(self, region: Region, sizes: Sizes) -> None:
        self.sizes = sizes
        self._reach = (sizes.coarse - sizes.fine) / sizes.grading
        # Corridors and towns are both unions of discs. One tree holds those of a radius.
        discs: dict[float, list[Floats]] = {}
        length = sum(road.line.length for road in region.roads)
        for road in (road for road in region.roads if road.line.length > 0):
            width = max(road.width, sizes.fine)
            line = road.line.segmentize(max(width / 2, length / _MOST_SAMPLES))
            discs.setdefault(width / 2, []).append(shapely.get_coordinates(line))
        for town in region.towns:
            discs.setdefault(town.radius, []).append(np.array([[town.x, town.y]]))
        groups: dict[int, list[Floats]] = {}
        for radius, centres in discs.items():
            points = np.vstack(centres)
            group = math.floor(4 * math.log2(max(radius, sizes.fine / 4)))
            groups.setdefault(group, []).append(np.insert(points, 2, radius, axis=1))
        self._discs = [
            (KDTree(rows[:, :2]), rows[:, 2]) for rows in map(np.vstack, groups.values())
        ]

    def __call__(self, points: Floats) -> Floats:
        distance = np.full(len(points), self._reach)
        for tree, radii in self._discs if self._reach > 0 else []:
            found, disc = tree.query(points, distance_upper_bound=self._reach + radii.max())
            distance = np.minimum(distance, found - radii[disc.clip(max=len(radii) - 1)])
        return self.sizes.fine + self.sizes.grading * distance.clip(0)


def usable_sizes(region: Region, sizes: Sizes, stretch: float = 1.0) -> Sizes:
    """Check the sizes, and lower them where the region would be only a few cells across."""
    for name, value in vars(sizes).items():
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"The mesh's {name} size must be a positive number, not {value:g}.")
    if not region.outline.area > 0:
        raise InputError("The region has no area to mesh.")
    coarse = min(sizes.coarse, math.sqrt(region.outline.area * stretch) / 3)
    return Sizes(coarse, min(sizes.fine, coarse), min(sizes.grading, 1.0))


def lane_count(width: float, fine: float) -> int:
    """The least power of two, from 2, that makes lanes no wider than `fine`."""
    return int(2 ** max(1, math.ceil(math.log2(width / fine) - 1e-9)))


def count_nodes(region: Region, sizes: Sizes, stretch: float = 1.0) -> int:
    """∫ density over a quadtree of bounded size, with the border's and the lanes' extra nodes."""
    outline = region.outline
    # Sizes below this would overflow, and give the greatest count all the same.
    least = 1e-30 * outline.length
    sizes = Sizes(max(sizes.coarse, least), max(sizes.fine, least), sizes.grading)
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
    lanes = 0.0
    for road in region.roads:
        width = max(road.width, sizes.fine)
        lanes += road.line.length / sizes.fine * (lane_count(width, sizes.fine) + 1)
    # In a dense network the corridors overlap, and cannot hold more than the area does.
    lanes = min(lanes, LATTICE_DENSITY * outline.area / sizes.fine / sizes.fine)
    return math.ceil(min(max(count + 0.1 * min(lanes, count), 0.5 * lanes), 1e18))
