"""Distances over land, so that nothing which is spread round a point reaches across water."""

import numpy as np
import shapely
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices, cross, norm
from meshes._geometry.topology import distinct_edges, outer_facets, row_entries, sides, twins

# How far into a cell a point is taken, as a share of its way to the centre, to be on one bank.
_NUDGE = 1e-6


class Overland:
    """The ways over a mesh of triangles. To go round barriers, give it the mesh cut open."""

    def __init__(self, points: Floats, cells: Indices) -> None:
        self._points, self._cells = points, cells
        self._nodes = KDTree(points, balanced_tree=False)
        self._longest_edge = norm(np.subtract(*points.take(sides(cells).T, axis=0))).max()
        self._shore_ends = points[outer_facets(cells)]
        self._shore = shapely.STRtree(shapely.linestrings(self._shore_ends))
        entries = np.ones(cells.size), (cells.ravel(), np.repeat(np.arange(len(cells)), 3))
        self._cells_at = coo_array(entries).tocsr()

    def distances(self, centre: Floats, reach: float) -> tuple[Indices, Floats]:
        """Return the nodes within `reach` of a point, and how far each is.

        That is the straight distance for a node in sight. The way to any other goes on from
        those from node to node, and may be some 10% too long. The corners of the point's own cell
        always count, however far they are.
        """
        nodes, _, distance = self.around(centre, reach)
        return nodes[np.isfinite(distance)], distance[np.isfinite(distance)]

    def around(self, centre: Floats, reach: float) -> tuple[Indices, Floats, Floats]:
        """Return the nodes in a circle, their straight distances, and their `distances` or ∞."""
        corners = self._cells[self.home_cell(centre)]
        inside = np.array(self._nodes.query_ball_point(centre, reach), dtype=np.int64)
        nodes = np.sort(np.append(inside[(inside != corners[:, None]).all(axis=0)], corners))
        own = np.searchsorted(nodes, corners)
        straight = norm(self._points.take(nodes, axis=0) - centre)
        cell = shapely.polygons(self._points[corners])
        ashore = shapely.get_coordinates(shapely.shortest_line(cell, shapely.points(centre)))[0]
        eye = ashore + _NUDGE * (self._points[corners].mean(axis=0) - ashore)
        if not len(
            self._shore.query(shapely.points(eye), "dwithin", straight.max() * (1 + _NUDGE))
        ):
            return nodes, straight, straight
        in_sight = self._in_sight(eye, nodes)
        in_sight[own] = True
        distance = straight if in_sight.all() else self._round_corners(nodes, straight, in_sight)
        within = distance <= reach
        within[own] = True
        return nodes, straight, np.where(within, distance, np.inf)

    def spacing(self, centre: Floats, neighbours: int) -> float:
        """Return the distance within which a point has so many nodes."""
        return float(np.max(self._nodes.query(centre, min(neighbours, len(self._points)))[0]))

    def home_cell(self, centre: Floats) -> int:
        """Return the cell that holds a point, or else the nearest."""
        nearest, node = self._nodes.query(centre)
        star = self._cells_at.indices[slice(*self._cells_at.indptr[node : node + 2])]
        legs = self._points[self._cells[star]] - centre
        turns = cross(legs, np.roll(legs, 1, axis=1))
        for cell in star[(turns > 0).all(axis=1) | (turns < 0).all(axis=1)]:
            return int(cell)
        near = self._nodes.query_ball_point(centre, nearest + self._longest_edge)
        cells = np.unique(row_entries(self._cells_at, np.array(near))[0])
        corners = self._points[self._cells[cells]] - centre
        # A cell whose box is further away than the nearest node cannot be the nearest.
        gaps = np.maximum(corners.min(axis=1), -corners.max(axis=1)).max(axis=1)
        cells = cells[gaps <= nearest * (1 + _NUDGE)]
        triangles = shapely.polygons(self._points[self._cells[cells]])
        return int(cells[shapely.distance(triangles, shapely.Point(centre)).argmin()])

    def _in_sight(self, eye: Floats, nodes: Indices) -> np.ndarray:
        own_cell = self._cells_at.indices[self._cells_at.indptr[nodes]]
        targets = self._points.take(nodes, axis=0)
        middles = self._points.take(self._cells.take(own_cell, axis=0).T, axis=0).mean(axis=0)
        targets = targets + _NUDGE * (middles - targets)
        rays = targets - eye
        near = self._shore.query(
            shapely.box(*(eye + rays.min(0).clip(max=0)), *(eye + rays.max(0).clip(0)))
        )
        start, end = (self._shore_ends[near] - eye).transpose(1, 0, 2)
        start, end = np.where((cross(start, end) < 0)[:, None], [end, start], [start, end])
        # Each edge of the shore can hide only the nodes between the bearings of its two ends.
        bearings = np.arctan2(rays[:, 1], rays[:, 0])
        order = np.argsort(bearings)
        twice_round = np.append(bearings[order], bearings[order] + 2 * np.pi)
        low, high = (np.arctan2(way[:, 1], way[:, 0]) for way in (start, end))
        first = np.searchsorted(twice_round, low)
        counts = np.searchsorted(twice_round, low + (high - low) % (2 * np.pi), "right") - first
        edge = np.repeat(np.arange(len(near)), counts)
        ray = order[(np.arange(len(edge)) + (first - counts.cumsum() + counts)[edge]) % len(order)]
        in_sight = np.ones(len(nodes), dtype=bool)
        in_sight[ray[cross((end - start)[edge], rays[ray] - start[edge]) < 0]] = False
        return in_sight

    def _shortcuts(self, cells: Indices) -> Indices:
        """Return the pairs of nodes that see each other through the side that two cells share."""
        twin = twins(cells)
        corner = np.flatnonzero(twin > np.arange(len(twin)))
        pairs = np.column_stack([cells.ravel()[corner], cells.ravel()[twin[corner]]])
        start, end = self._points.take(pairs.T, axis=0)
        left, right = self._points.take(sides(cells)[corner].T, axis=0)
        return pairs[cross(end - start, left - start) * cross(end - start, right - start) < 0]

    def _round_corners(self, nodes: Indices, straight: Floats, in_sight: np.ndarray) -> Floats:
        touched = np.sort(row_entries(self._cells_at, nodes[~in_sight])[0])
        cells = self._cells.take(touched[np.diff(touched, prepend=-1) > 0], axis=0)
        edges = distinct_edges(np.vstack([sides(cells), self._shortcuts(cells)]))
        links = np.searchsorted(nodes, edges).clip(max=len(nodes) - 1)
        is_inside = (nodes[links] == edges).all(axis=1)
        lengths = norm(np.subtract(*self._points.take(edges[is_inside].T, axis=0)))
        # One more vertex stands for the centre, with a link to each node in sight.
        centre, seen = len(nodes), np.flatnonzero(in_sight)
        links = np.vstack([links[is_inside], np.column_stack([np.full(len(seen), centre), seen])])
        weights = np.concatenate([lengths, straight[seen] + 1e-300])
        graph = csr_array((weights, tuple(links.T)), shape=(centre + 1, centre + 1))
        return np.where(in_sight, straight, dijkstra(graph, directed=False, indices=centre)[:-1])
