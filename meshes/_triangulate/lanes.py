"""Lanes: rows of nodes along a road, so that every triangle has one edge in its direction."""

import numpy as np
import shapely

from meshes._triangulate.arrays import Floats, Indices, unit
from meshes._triangulate.centre_lines import CentreLine
from meshes._triangulate.corridors import Patch, Stretch
from meshes._triangulate.scatter import divide
from meshes._triangulate.shore import containing
from meshes._triangulate.sizing import lane_count


class Lanes:
    """The nodes of all stretches with lanes. They are the first nodes of the triangulation.

    Attributes:
        stations: The places of the cross-sections of each stretch.
        grids: The (stations, lanes + 1, 2) points of each stretch.
        shoulders: One more row on either side, where the solution falls off steeply.
        lean: A shift of each node that shears the lanes, so that tied diagonals fall one way.
    """

    def __init__(self, stretches: list[Stretch], fine: float) -> None:
        self.stretches = [stretch for stretch in stretches if stretch.has_lanes]
        self.stations = [_stations(stretch, fine) for stretch in self.stretches]
        self.grids: list[Floats] = []
        nodes, shoulders, leans = ([np.empty((0, 2))] for _ in range(3))
        quads: list[Indices] = []
        openings: dict[CentreLine, Indices] = {}
        count = 0
        for stretch, stations in zip(self.stretches, self.stations, strict=True):
            line, lanes = stretch.line, lane_count(stretch.line.kind.width, fine)
            rows = line.across(stations, np.arange(-1, lanes + 2) / lanes - 0.5)
            grid = rows[:, 1:-1]
            lean = np.gradient(grid, axis=0) * np.arange(lanes + 1)[:, None]
            number = count + np.arange(len(stations) * (lanes + 1)).reshape(-1, lanes + 1)
            if line.is_ring and stretch.places[0] == line.places[0]:
                openings[line] = number[0]
            new = slice(None)
            # A ring's two ends are one cross-section.
            if line in openings and stretch.places[-1] == line.places[-1]:
                number[-1], new = openings[line], slice(-1)
            self.grids.append(grid)
            nodes.append(grid[new].reshape(-1, 2))
            leans.append(lean[new].reshape(-1, 2))
            shoulders.append(rows[new, [0, -1]].reshape(-1, 2))
            corners = [number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]]
            quads.append(np.stack(corners, axis=-1).reshape(-1, 4))
            count += len(nodes[-1])
        self.nodes, self.shoulders, self.lean = map(np.vstack, (nodes, shoulders, leans))
        self._quads = np.vstack([np.empty((0, 4), dtype=np.int64), *quads])
        self._owners = np.repeat(np.arange(len(quads)), [len(own) for own in quads])

    def edges(self) -> Floats:
        """The (edges, 2, 2) round each stretch."""
        rims = [rim for grid in self.grids for rim in (grid[0], grid[-1], grid[:, 0], grid[:, -1])]
        return np.vstack([np.empty((0, 2, 2)), *(np.stack([r[:-1], r[1:]], axis=1) for r in rims)])

    def holding(self, points: Floats) -> Indices:
        """The stretch whose lanes cover each point, or -1."""
        rims = [np.stack([g[:-1, 0], g[1:, 0], g[1:, -1], g[:-1, -1]], axis=1) for g in self.grids]
        slab = containing(shapely.polygons(np.vstack([np.empty((0, 4, 2)), *rims])), points)
        return np.append(np.repeat(np.arange(len(rims)), [len(rim) for rim in rims]), -1)[slab]

    def kinds(self, patches: list[Patch]) -> Indices:
        """The patch of each stretch's kind of road."""
        kinds = [patch.kind for patch in patches]
        return np.array([kinds.index(s.line.kind) for s in self.stretches], dtype=np.int64)

    def identify(self, cells: Indices) -> tuple[Indices, Floats]:
        """The stretch and direction of each cell that is half of a lane's trapezoid; else -1."""
        stretch, direction = np.full(len(cells), -1), np.zeros((len(cells), 2))
        count = len(self.nodes)
        candidates = np.flatnonzero(cells.max(axis=1) < count)
        if not len(candidates):
            return stretch, direction
        # The first two nodes of each half are its edge along the road.
        halves = self._quads[:, [[0, 1, 2], [0, 1, 3], [2, 3, 0], [2, 3, 1]]].reshape(-1, 3)
        rows = np.sort(np.vstack([halves, cells[candidates]]), axis=1)
        order = np.lexsort(rows.T)
        same = np.flatnonzero(~np.diff(rows[order], axis=0).any(axis=1))
        half, cell = order[same], candidates[order[same + 1] - len(halves)]
        stretch[cell] = self._owners[half // 4]
        direction[cell] = unit(self.nodes[halves[half, 1]] - self.nodes[halves[half, 0]])
        return stretch, direction


def _stations(stretch: Stretch, fine: float) -> Floats:
    """Places `fine` apart, and more in bends, whose inner edges would limit the time step."""
    bend = stretch.line.bend(stretch.places)
    sizes = fine * np.maximum(1, 0.7 / (1 - bend / 2))
    return divide(stretch.places, sizes, 6 if stretch.is_ring else 1)
