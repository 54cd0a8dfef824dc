"""Barriers as the mesher sees them: tight at the shore, and with their gaps and small pieces."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices, SizeFunction, norm
from meshes._region import Barrier
from meshes._triangulate.faces import containing

# Ends that are nearer than this share of the size were meant to meet.
_LEAST_GAP = 2e-4
_RING_EDGES = 8


class BarrierLines:
    """Attributes:

    marks: For each line, a bit that stands for its class.
    gaps: The middle and the width of each gap between two loose ends that is under a cell wide.
    """

    def __init__(self, barriers: list[Barrier], size: SizeFunction) -> None:
        self.classes = list(dict.fromkeys(barrier.barrier_class for barrier in barriers))
        self.lines = np.array([barrier.line for barrier in barriers], dtype=object)
        bits = [1 << self.classes.index(barrier.barrier_class) for barrier in barriers]
        self.marks: Indices = np.array(bits, dtype=np.int64)
        self._tree = shapely.STRtree(self.lines)
        self.gaps = self._gaps(size)

    def _gaps(self, size: SizeFunction) -> tuple[Floats, Floats]:
        paths = self.lines[~shapely.is_closed(self.lines)]
        ends = np.concatenate([shapely.get_point(paths, 0), shapely.get_point(paths, -1)])
        points = shapely.get_coordinates(ends)
        touching = self._tree.query(ends, "dwithin", _LEAST_GAP * size(points))[0]
        loose = points[np.bincount(touching, minlength=len(ends)) == 1]
        if len(loose) < 2:
            return np.empty((0, 2)), np.empty(0)
        widths, nearest = (found[:, 1] for found in KDTree(loose).query(loose, k=2))
        own = np.arange(len(loose))
        is_once = (own < nearest) | (nearest[nearest] != own)
        narrow = is_once & (widths < size(loose)) & (widths > _LEAST_GAP * size(loose))
        return (loose + loose[nearest])[narrow] / 2, widths[narrow]

    def details(self) -> tuple[Floats, Floats, Floats]:
        """The centres, radii and sizes of discs whose cells keep the gaps and the small pieces.

        A stub on a barrier of its own class means nothing, and is left to be simplified away.
        """
        one, other = self._tree.query(self.lines, "intersects")
        is_joined = np.zeros(len(self.lines), dtype=bool)
        is_joined[one[(one != other) & (self.marks[one] == self.marks[other])]] = True
        is_ring = shapely.is_closed(self.lines)
        pieces, is_ring = self.lines[is_ring | ~is_joined], is_ring[is_ring | ~is_joined]
        sizes = shapely.length(pieces) / np.where(is_ring, _RING_EDGES, 1)
        centres = shapely.get_coordinates(shapely.centroid(pieces))
        middles, widths = self.gaps
        return (
            np.vstack([centres, middles]),
            np.append(shapely.minimum_bounding_radius(pieces), widths / 2),
            np.append(sizes, widths / 2),
        )

    def segments(self, tolerance: float) -> np.ndarray:
        """Straight pieces that stay within a tolerance of the lines, for quick distances."""
        simple = shapely.simplify(self.lines, tolerance)
        vertices, line = shapely.get_coordinates(simple, return_index=True)
        ends = np.stack([vertices[:-1], vertices[1:]], axis=1)[np.diff(line) == 0]
        return np.asarray(shapely.linestrings(ends))

    def reaching_shore(self, land: np.ndarray, slack: SizeFunction) -> np.ndarray:
        """The lines, led on into the water where they end just short of it or on the shore."""
        shore = shapely.multilinestrings(shapely.get_rings(land))
        shapely.prepare(shore)
        lines = []
        for line in self.lines:
            path = shapely.get_coordinates(line)
            for _ in range(0 if line.is_closed else 2):
                reach = slack(path[-1:])[0]
                way = shapely.shortest_line(shore, shapely.Point(path[-1]))
                if way.length < reach and (beyond := _afloat(way, reach, land)) is not None:
                    path = np.vstack([path, way.coords[0], beyond])
                path = path[::-1]
            lines.append(shapely.LineString(path))
        return np.array(lines, dtype=object)


def splints(barriers: np.ndarray, size: SizeFunction) -> np.ndarray:
    """Strips beside the barriers, with which even a loose one is the rim of some face.

    gmsh's mesher for varying metrics would lose an edge within a face.
    """
    widths = [1.5 * size(shapely.get_coordinates(line)).max() for line in barriers]
    strips = shapely.buffer(barriers, np.array(widths), single_sided=True)
    return np.asarray(shapely.get_rings(shapely.get_parts(strips)))


def _afloat(way: shapely.LineString, slack: float, land: np.ndarray) -> Floats | None:
    """A point in the water beyond where the `way` meets the shore, as far from land as may be."""
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    around = np.array(way.coords[0]) + 1.5 * slack * np.column_stack([turns.real, turns.imag])
    in_water = containing(land, around) < 0
    if not in_water.any():
        return None
    outward = around[in_water].mean(axis=0)
    return np.asarray(around[in_water][norm(around[in_water] - outward).argmin()])
