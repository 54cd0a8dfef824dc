"""A labelled triangulation that is improved in place, and whose cells never turn over."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay

from meshes._triangulate.arrays import (
    Flags,
    Floats,
    Indices,
    cross,
    dot,
    left_of,
    norm,
    sum_at,
    unit,
)
from meshes._triangulate.topology import areas, cotangents, shortest_sides, sides, twins

OUTSIDE = -1
FIELD = 0
ROUNDING = 1e-10


@dataclass
class Triangulation:
    """Anticlockwise cells that cover the domain and a frame round it.

    Edges between cells of different labels are interfaces: they are never flipped.
    As the outside is triangulated too, moving a shore cannot make it cross another.
    No move shortens an edge of the domain to less than `least_edge`.
    """

    points: Floats
    cells: Indices
    labels: Indices
    least_edge: float = 0.0

    @classmethod
    def of(cls, points: Floats) -> "Triangulation":
        """The Delaunay triangulation of the points and four more, all labelled as outside."""
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        frame = 2 * np.ptp(points, axis=0).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        points = np.vstack([points, middle + frame])
        # Qhull is slow on points that share a circle, as in lanes. A shake parts them.
        shake = np.random.default_rng(0).uniform(-1, 1, points.shape) * 1e-9 * frame.max()
        cells = Delaunay(points - middle + shake).simplices.astype(np.int64)
        return cls(points, cells, np.full(len(cells), OUTSIDE))

    def centroids(self) -> Floats:
        return sum(self.points[nodes] for nodes in self.cells.T) / 3  # type: ignore[return-value]

    def nodes_of(self, chosen: Flags | Indices) -> Flags:
        """Whether each node belongs to one of the chosen cells."""
        flags = np.zeros(len(self.points), dtype=bool)
        flags[self.cells[chosen]] = True
        return flags

    def cells_at(self, nodes: Flags) -> Indices:
        """The cells that have one of the flagged nodes."""
        first, second, third = self.cells.T
        return np.flatnonzero(nodes[first] | nodes[second] | nodes[third])

    def interfaces(self) -> tuple[Indices, Indices]:
        """The corners within the domain that face a cell of another label, and their twins."""
        highest = np.full(len(self.points), OUTSIDE)
        np.maximum.at(highest, self.cells.ravel(), np.repeat(self.labels, 3))
        mixed = np.zeros(len(self.points), dtype=bool)
        mixed[self.cells[highest[self.cells] != self.labels[:, None]]] = True
        near = self.cells_at(mixed)
        twin, label = twins(self.cells[near]), np.repeat(self.labels[near], 3)
        found = np.flatnonzero((twin >= 0) & (label != label[twin]) & (label != OUTSIDE))
        corners = (3 * near[:, None] + np.arange(3)).ravel()
        return corners[found], corners[twin[found]]

    def faced_by(self, corners: Indices) -> Indices:
        """The two nodes of the side that faces each corner, anticlockwise."""
        return self.cells[corners[:, None] // 3, (corners[:, None] + np.arange(1, 3)) % 3]

    def flip(self, around: Flags | None = None) -> None:
        """Flip edges until all are Delaunay but interfaces, starting `around` these nodes."""
        near = np.arange(len(self.cells)) if around is None else self.cells_at(around)
        if around is not None:
            near = self.cells_at(self.nodes_of(near))
        for _ in range(200):
            cells, label = self.cells[near], np.repeat(self.labels[near], 3)
            twin, cotangent = twins(cells), cotangents(self.points, cells)
            is_bad = (cotangent + cotangent[twin] < -ROUNDING) & (label == label[twin])
            bad = np.flatnonzero(is_bad & (twin > np.arange(len(twin))))
            if not len(bad):
                return
            touched = self.nodes_of(near[np.concatenate([bad, twin[bad]]) // 3])
            bad = bad[np.argsort(cotangent[bad] + cotangent[twin[bad]], kind="stable")]
            one, other, turn = bad // 3, twin[bad] // 3, np.arange(len(bad))
            first_turn = np.full(len(cells), len(bad))
            np.minimum.at(first_turn, np.concatenate([one, other]), np.tile(turn, 2))
            bad = bad[(first_turn[one] == turn) & (first_turn[other] == turn)]
            apex, opposite = cells.ravel()[bad], cells.ravel()[twin[bad]]
            start, end = sides(cells)[bad].T
            self.cells[near[bad // 3]] = np.column_stack([apex, start, opposite])
            self.cells[near[twin[bad] // 3]] = np.column_stack([apex, opposite, end])
            near = self.cells_at(touched)

    def move(self, shifts: Floats) -> Flags:
        """Shift nodes, less far or not at all where a cell would collapse. Says which moved."""
        shifts = shifts.copy()
        near = self.cells_at(shifts.any(axis=1))
        cells = self.cells[near]
        least_area = 0.3 * areas(self.points, cells)
        least_edge = shortest_sides(self.points, cells).clip(max=self.least_edge)
        least_edge[self.labels[near] == OUTSIDE] = 0.0
        attempt = 0
        while True:
            moved = self.points + shifts
            shrunk = (areas(moved, cells) < least_area) & (least_area > 0)
            shrunk |= shortest_sides(moved, cells) < least_edge
            if not shrunk.any():
                break
            shifts[cells[shrunk]] *= 0.5 if attempt < 2 else 0.0
            attempt += 1
        self.points += shifts
        return np.asarray(shifts.any(axis=1))

    def smooth(self, free: Flags, sizes: Floats) -> None:
        """Move free nodes to the mean of their cells' circumcentres, weighted by area / size³."""
        for _ in range(4):
            moved = np.zeros_like(free)
            for _ in range(2):
                cells = self.cells[self.cells_at(free)]
                first, second, third = (self.points[nodes] for nodes in cells.T)
                u, v = second - first, third - first
                weight = sum(sizes[nodes] for nodes in cells.T) ** -3.0
                turned = left_of(u * dot(v, v)[:, None] - v * dot(u, u)[:, None]) / 2
                moments = (first * cross(u, v)[:, None] + turned) * weight[:, None]
                pull = sum(sum_at(nodes, moments, len(free)) for nodes in cells.T)
                total = np.bincount(cells.ravel(), np.repeat(weight * cross(u, v), 3), len(free))
                shifts = np.zeros_like(self.points)
                shifts[free] = (pull / total.clip(1e-300)[:, None] - self.points)[free]
                shifts[norm(shifts) < 0.02 * sizes] = 0.0
                moved |= self.move(shifts)
            self.flip(moved)
            free = free & self.nodes_of(self.cells_at(moved))

    def cotangents_at(self, corners: Indices) -> Floats:
        legs = self.points[self.faced_by(corners)] - self.points[self.cells.ravel()[corners], None]
        return dot(legs[:, 0], legs[:, 1]) / cross(legs[:, 0], legs[:, 1]).clip(1e-300)

    def negative_interfaces(self) -> tuple[Indices, Indices]:
        """The corners, and their twins, that give an interface a negative weight.

        An obtuse angle does so, unless the cell beyond makes up for it. That is sure only if the
        cell beyond diffuses at least as fast, as a corridor does beside the field.
        """
        corners, opposite = self.interfaces()
        weight = self.cotangents_at(corners)
        is_helped = (self.labels[corners // 3] == FIELD) & (self.labels[opposite // 3] > FIELD)
        weight[is_helped] += self.cotangents_at(opposite[is_helped]).clip(0)
        return corners[weight < -ROUNDING], opposite[weight < -ROUNDING]

    def sharpen(self, mobility: Indices) -> None:
        """Move nodes until no interface has a negative weight.

        The apex is pushed out of the edge's diametral circle, or the edge's ends drawn together:
        the nodes of greatest `mobility` go first, and those of none stay.
        """
        for attempt in range(24):
            corners = self.negative_interfaces()[0]
            nodes = np.column_stack([self.cells.ravel()[corners], self.faced_by(corners)])
            least = mobility[nodes].max(axis=1, keepdims=True) if attempt < 10 else 1
            moves = (mobility[nodes] >= least) & (mobility[nodes] > 0)
            nodes, moves = nodes[moves.any(axis=1)], moves[moves.any(axis=1)]
            if not len(nodes):
                return
            apex, start, end = (self.points[column] for column in nodes.T)
            outward, length = apex - (start + end) / 2, norm(end - start)[:, None]
            gradient = np.stack([unit(outward), (end - apex) / length, (start - apex) / length], 1)
            gradient *= moves[..., None]
            need = np.minimum(0.515 * length[:, 0] - norm(outward), 0.15 * length[:, 0])
            need /= dot(gradient, gradient).sum(axis=1).clip(0.3)
            pushes = (gradient * need[:, None, None]).reshape(-1, 2)
            self.flip(self.move(sum_at(nodes.ravel(), pushes, len(self.points))))
