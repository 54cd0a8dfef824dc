"""All the lines that a mesh must follow, simplified together into edges that never cross.

Every point has a *slack*, about half the size of a cell there. No two nodes are nearer than that,
and an edge that passes nearer to a node is led through it. So lines that run together become one,
neighbours still meet, and gmsh is given no gap that is much finer than its cells.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._geometry.arrays import (
    Floats,
    Indices,
    SizeFunction,
    cross,
    dot,
    norm,
    project,
    unit,
)
from meshes._geometry.nearby import crossing_edges, near_edges
from meshes._geometry.topology import edge_keys
from meshes._triangulate.corners import find_corners
from meshes._triangulate.spacing import divide_edges, thin

# As shares of the slack: how near an edge may pass a node, and how far a node seeks its line.
CLEARANCE = 0.75
_RETURN = 1.2
# The sine of the least angle at which a crossing is a corner.
_STEEP = 0.4
_TOLERANCE = 0.28
_RIGID = 0
_SNAPPING_ROUNDS, _EXACT_ROUNDS = 12, 6


class Mark(IntEnum):
    """What an edge is. Of two marks the higher holds. A barrier's has a bit for each class."""

    LANE_ROW = -5
    LANE_MOUTH = -4
    SPLINT = -3
    PATCH = -2
    PLAIN = -1


class Tangled(Exception):
    """Some edges still cross."""


class Sketch:
    """Nodes and edges. It starts from those round the lanes, which nothing moves or divides.

    Lines give way to those that were added before them, which have a lower *rank*.
    """

    def __init__(self, points: Floats, rigid_edges: Indices, slack: SizeFunction) -> None:
        self.points, self.slack, self._slack_at = points, slack(points), slack
        self._lines: list[np.ndarray] = []
        count = len(rigid_edges)
        self._set_edges(rigid_edges, np.full(count, Mark.PLAIN), np.full(count, _RIGID))

    def add(self, lines: np.ndarray, marks: Indices | int, tolerance: float = _TOLERANCE) -> None:
        """Add lines, simplified to this share of the slack."""
        if not len(lines):
            return
        self._lines.append(lines)
        rank, corners = len(self._lines), find_corners(lines, self._slack_at, tolerance)
        # Where they cross earlier lines comes first, so that those stay straight.
        crossings = self._steep_crossings(corners.points[corners.edges])
        self._place(crossings, self._slack_at(crossings))
        nodes = self._place(self._on_to_edges(corners.points, corners.slack, rank), corners.slack)
        self._set_edges(
            np.vstack([self.edges, nodes[corners.edges]]),
            np.append(self.marks, np.broadcast_to(marks, len(lines))[corners.line]),
            np.append(self._ranks, np.full(len(corners.edges), rank)),
        )

    def divide(self, size: Callable[[Floats, Floats, Indices], Floats]) -> None:
        """Divide the edges. `size` takes points, and the direction and mark of their edge."""
        self._untangle()
        for rank, lines in enumerate(self._lines, start=1):
            if len(edges := np.flatnonzero(self._ranks == rank)):
                self._divide(edges, rank, lines, size)
        self._untangle()

    def _divide(
        self,
        edges: Indices,
        rank: int,
        lines: np.ndarray,
        size: Callable[[Floats, Floats, Indices], Floats],
    ) -> None:
        ends, marks = self.points[self.edges[edges]], self.marks[edges]
        along = ends[:, 1] - ends[:, 0]
        edge, points = divide_edges(ends, lambda at, edge: size(at, along[edge], marks[edge]))
        slack = self._slack_at(points)
        points = self._on_to_edges(_on_to_lines(points, slack, lines), slack, rank)
        nodes = self._place(points, slack)
        # A point that has no room is left out, unless the node in its way lies on its path.
        found = self.points[nodes]
        is_near = (
            np.minimum(project(found, ends[edge])[1], norm(found - points)) < CLEARANCE * slack
        )
        self._lead_through(edges[edge][is_near], nodes[is_near])

    def segments(self) -> np.ndarray:
        return shapely.linestrings(self.points[self.edges])

    def _set_edges(self, edges: Indices, marks: Indices, ranks: Indices) -> None:
        """Keep each edge once, with the highest mark and the lowest rank that it was given."""
        proper = edges[:, 0] != edges[:, 1]
        _, first, same = np.unique(edge_keys(edges[proper]), True, return_inverse=True)
        self.edges, self.marks, self._ranks = (a[proper][first] for a in (edges, marks, ranks))
        np.maximum.at(self.marks, same, marks[proper])
        np.bitwise_or.at(self.marks, same, marks[proper].clip(0))
        np.minimum.at(self._ranks, same, ranks[proper])

    def _place(self, points: Floats, slack: Floats) -> Indices:
        """Return a node for each point: the nearest, if that is within its slack, or a new one."""
        points = self._on_to_edges(points, slack, _RIGID + 1)
        new = np.arange(len(points))
        if len(self.points):
            new = new[KDTree(self.points).query(points)[0] >= slack]
        new = new[thin(points[new], slack[new])]
        self.points = np.vstack([self.points, points[new]])
        self.slack = np.append(self.slack, slack[new])
        return np.asarray(KDTree(self.points).query(points)[1])

    def _on_to_edges(self, points: Floats, slack: Floats, rank: int) -> Floats:
        """Move points on to the edges of lower rank that are too near; to an end of a rigid one."""
        edges = np.flatnonzero(self._ranks < rank)
        point, edge, share = _nearest(self.points[self.edges[edges]], points, CLEARANCE * slack)
        start, end = self.points[self.edges[edges[edge]].T]
        share = np.where(self._ranks[edges[edge]] == _RIGID, share.round(), share)
        points = points.copy()
        points[point] = start + share[:, None] * (end - start)
        return points

    def _steep_crossings(self, ends: Floats) -> Floats:
        new, old = shapely.STRtree(self.segments()).query(shapely.linestrings(ends), "crosses")
        new_ends, old_ends = ends[new], self.points[self.edges[old]]
        ways = (unit(pairs[:, 1] - pairs[:, 0]) for pairs in (new_ends, old_ends))
        return _crossing(old_ends, new_ends)[np.abs(cross(*ways)) > _STEEP]

    def _lead_through(self, edge: Indices, node: Indices) -> None:
        """Replace some edges by paths through further nodes, which are given in their order."""
        every = np.arange(len(self.edges))
        owner = np.concatenate([every, edge, every])
        order = np.argsort(owner, kind="stable")
        owner, path = (
            owner[order],
            np.concatenate([self.edges[:, 0], node, self.edges[:, 1]])[order],
        )
        is_step = np.diff(owner) == 0
        steps, owner = np.column_stack([path[:-1], path[1:]])[is_step], owner[1:][is_step]
        self._set_edges(steps, self.marks[owner], self._ranks[owner])

    def _in_order(self, edge: Indices, places: Floats) -> Indices:
        start, end = self.points[self.edges[edge].T]
        return np.argsort(dot(places - start, end - start), kind="stable")

    def _untangle(self) -> None:
        for round_ in range(_SNAPPING_ROUNDS + _EXACT_ROUNDS):
            # Snapping can go round in circles. The last rounds only cut edges where they meet.
            share = 1.0 if round_ < _SNAPPING_ROUNDS else 1e-6
            if not self._pass_through_near_nodes(share) | self._join_at_crossings(share):
                return
        raise Tangled

    def _pass_through_near_nodes(self, share: float) -> bool:
        reach = share * CLEARANCE * self.slack[self.edges].min(axis=1)
        used = np.unique(self.edges)
        edge, node = near_edges(self.points[self.edges], self.points[used], reach)
        start, end = self.points[self.edges[edge].T] - self.points[used[node]]
        # Only at an obtuse angle are both new edges shorter, so that this comes to an end.
        keep = (dot(start, end) < -0.05 * norm(start) * norm(end)) & (self._ranks[edge] != _RIGID)
        edge, node = edge[keep], used[node[keep]]
        distance = project(self.points[node], self.points[self.edges[edge]])[1]
        is_near = distance <= share * CLEARANCE * self.slack[node]
        edge, node = edge[is_near], node[is_near]
        order = self._in_order(edge, self.points[node])
        self._lead_through(edge[order], node[order])
        return bool(len(edge))

    def _join_at_crossings(self, share: float) -> bool:
        pairs = crossing_edges(self.points, self.edges)
        if not len(pairs):
            return False
        places = _crossing(*self.points[self.edges[pairs.T]])
        slack = np.minimum(self._slack_at(places), self.slack[self.edges[pairs]].max(axis=(1, 2)))
        nodes = self._place(places, share * slack)
        edge, nodes, places = pairs.ravel(), nodes.repeat(2), places.repeat(2, axis=0)
        order = self._in_order(edge, places)
        order = order[self._ranks[edge[order]] != _RIGID]
        self._lead_through(edge[order], nodes[order])
        return True


def _crossing(one: Floats, other: Floats) -> Floats:
    """Where (edges, 2, 2) cross as many others."""
    start, along, across = one[:, 0], one[:, 1] - one[:, 0], other[:, 1] - other[:, 0]
    turn = cross(along, across)
    share = np.divide(
        cross(other[:, 0] - start, across), turn, np.zeros(len(turn)), where=turn != 0
    )
    return np.asarray(start + share.clip(0, 1)[:, None] * along)


def _on_to_lines(points: Floats, slack: Floats, lines: np.ndarray) -> Floats:
    """Move points from a chord to the line that it stands for."""
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    ends = np.stack([vertices[:-1], vertices[1:]], axis=1)[np.diff(line) == 0]
    point, edge, share = _nearest(ends, points, _RETURN * slack)
    points = points.copy()
    points[point] = ends[edge, 0] + share[:, None] * (ends[edge, 1] - ends[edge, 0])
    return points


def _nearest(ends: Floats, points: Floats, reach: Floats) -> tuple[Indices, Indices, Floats]:
    """The points that have one of (edges, 2, 2) in reach, its number, and where along it."""
    tree = shapely.STRtree(shapely.linestrings(ends))
    point, edge = tree.query(shapely.box(*(points.T - reach), *(points.T + reach)))
    share, distance = project(points.take(point, axis=0), ends.take(edge, axis=0))
    near = np.flatnonzero(distance <= reach[point])
    order = near[np.lexsort((edge[near], distance[near], point[near]))]
    best = order[np.unique(point[order], return_index=True)[1]]
    return point[best], edge[best], share[best]
