"""Lanes: rows of nodes along a road, so that every triangle has one edge in its direction."""

import numpy as np
import shapely

from meshes._triangulate.arrays import Flags, Floats, Indices, norm, unit
from meshes._triangulate.corridors import Stretch
from meshes._triangulate.scatter import divide
from meshes._triangulate.sizing import lane_count


class Lanes:
    """The nodes of all stretches with lanes. They are the first nodes of the triangulation.

    Attributes:
        stations: The places of the cross-sections of each stretch.
        grids: The (stations, lanes + 1, 2) points of each stretch.
        shoulders: One more row on either side, where the solution falls off steeply.
    """

    def __init__(self, stretches: list[Stretch], fine: float) -> None:
        self.stretches = [stretch for stretch in stretches if stretch.has_lanes]
        self.stations = [_stations(stretch, fine) for stretch in self.stretches]
        self.grids: list[Floats] = []
        nodes, shoulders = [np.empty((0, 2))], [np.empty((0, 2))]
        quads, owners = [np.empty((0, 4), dtype=np.int64)], [np.empty(0, dtype=np.int64)]
        count = 0
        for index, (stretch, stations) in enumerate(
            zip(self.stretches, self.stations, strict=True)
        ):
            lanes = lane_count(stretch.line.kind.width, fine)
            rows = stretch.line.across(stations, np.arange(-1, lanes + 2) / lanes - 0.5)
            self.grids.append(rows[:, 1:-1])
            shoulders.append(rows[:, [0, -1]].reshape(-1, 2))
            number = count + np.arange(len(stations) * (lanes + 1)).reshape(-1, lanes + 1)
            # A ring's two ends are one cross-section.
            if stretch.line.is_ring and stretch.places[-1] == stretch.line.places[-1]:
                start = next(s for s in stretches if s.line is stretch.line)
                if start.has_lanes:
                    opening = self.stretches.index(start)
                    number[-1] = sum(map(len, nodes[: opening + 1])) + np.arange(lanes + 1)
                    rows = rows[:-1]
            nodes.append(rows[:, 1:-1].reshape(-1, 2))
            count += len(nodes[-1])
            corners = [number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]]
            quads.append(np.stack(corners, axis=-1).reshape(-1, 4))
            owners.append(np.full(len(quads[-1]), index))
        self.nodes, self.shoulders = np.vstack(nodes), np.vstack(shoulders)
        self._quads, self._owners = np.vstack(quads), np.concatenate(owners)

    def edges(self) -> Floats:
        """The (edges, 2, 2) round each stretch."""
        rims = [rim for grid in self.grids for rim in (grid[0], grid[-1], grid[:, 0], grid[:, -1])]
        return np.vstack([np.empty((0, 2, 2)), *(np.stack([r[:-1], r[1:]], axis=1) for r in rims)])

    def ground(self) -> Flags:
        """An array of polygons, one between each two cross-sections."""
        rings = [
            np.stack([grid[:-1, 0], grid[1:, 0], grid[1:, -1], grid[:-1, -1]], axis=1)
            for grid in self.grids
        ]
        return np.asarray(shapely.polygons(np.vstack([np.empty((0, 4, 2)), *rings])))

    def ground_owners(self) -> Indices:
        return np.repeat(np.arange(len(self.grids)), [len(grid) - 1 for grid in self.grids])

    def lean(self) -> Floats:
        """A direction for each node that shears the lanes, so that tied diagonals fall one way."""
        lean = np.zeros_like(self.nodes)
        first, second, third, fourth = self._quads.T
        level = np.zeros(len(lean))
        for _ in range(max((grid.shape[1] for grid in self.grids), default=0)):
            level[fourth], level[third] = level[first] + 1, level[second] + 1
        for back, ahead in ((first, second), (fourth, third)):
            lean[back] = lean[ahead] = self.nodes[ahead] - self.nodes[back]
        return lean * level[:, None]

    def identify(self, cells: Indices) -> tuple[Indices, Floats]:
        """The stretch of each cell that is half a lane's quadrilateral, or -1, and its direction."""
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
    """Places `fine` apart, and wider in bends, whose short inner edges would limit the time step."""
    bend = stretch.line.bend(stretch.places)
    sizes = fine * np.maximum(1, 0.75 / (1 - bend / 2))
    return divide(stretch.places, sizes, 6 if stretch.is_ring else 1)
