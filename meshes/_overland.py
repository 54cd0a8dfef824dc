"""Distances over land, so that nothing which is spread round a point reaches across water."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from meshes._triangulate.arrays import Floats, Indices
from meshes._triangulate.topology import outer_facets

# How far into a cell a point is taken, as a share of its way to the centre, to be on one bank.
_NUDGE = 1e-6


class Overland:
    """The ways over a mesh of triangles. To go round barriers, give it the mesh cut open."""

    def __init__(self, points: Floats, cells: Indices) -> None:
        self._points, self._cells = points, cells
        self._nodes = KDTree(points)
        shore = outer_facets(cells)
        self._shore = shapely.STRtree(shapely.linestrings(points[shore]))
        entries = np.ones(cells.size), (cells.ravel(), np.repeat(np.arange(len(cells)), 3))
        self._cells_at = coo_array(entries).tocsr()

    def distances(self, centre: Floats, reach: float) -> tuple[Indices, Floats]:
        """Return the nodes within `reach` of a point, and how far each is.

        That is the straight distance for a node in sight. The way to any other goes on from
        those along edges. The corners of the point's own cell always count, however far they are.
        """
        home = self._home_cell(centre)
        corners = self._cells[home]
        nodes = np.union1d(self._nodes.query_ball_point(centre, reach), corners).astype(np.int64)
        straight = np.linalg.norm(self._points[nodes] - centre, axis=1)
        eye = centre + _NUDGE * (self._points[corners].mean(axis=0) - centre)
        if not len(self._shore.query(shapely.Point(eye), "dwithin", straight.max() * (1 + _NUDGE))):
            return nodes, straight
        in_sight = self._in_sight(eye, nodes) | np.isin(nodes, corners)
        distance = straight if in_sight.all() else self._round_corners(nodes, straight, in_sight)
        within = (distance <= reach) | np.isin(nodes, corners)
        return nodes[within], distance[within]

    def _home_cell(self, centre: Floats) -> int:
        near = self._nodes.query(centre, k=min(40, len(self._points)))[1]
        cells = np.unique(self._cells_at[near].indices)
        triangles = shapely.polygons(self._points[self._cells[cells]])
        return int(cells[shapely.distance(triangles, shapely.Point(centre)).argmin()])

    def _in_sight(self, eye: Floats, nodes: Indices) -> np.ndarray:
        own_cell = self._cells_at.indices[self._cells_at.indptr[nodes]]
        targets = self._points[nodes]
        targets = targets + _NUDGE * (self._points[self._cells[own_cell]].mean(axis=1) - targets)
        rays = shapely.linestrings(np.stack([np.broadcast_to(eye, targets.shape), targets], axis=1))
        in_sight = np.ones(len(nodes), dtype=bool)
        in_sight[self._shore.query(rays, "intersects")[0]] = False
        return in_sight

    def _round_corners(self, nodes: Indices, straight: Floats, in_sight: np.ndarray) -> Floats:
        cells = self._cells[np.unique(self._cells_at[nodes[~in_sight]].indices)]
        edges = np.unique(np.sort(cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
        edges = edges[np.isin(edges, nodes).all(axis=1)]
        lengths = np.linalg.norm(np.diff(self._points[edges], axis=1)[:, 0], axis=1)
        # One more vertex stands for the centre, with a link to each node in sight.
        centre, seen = len(nodes), np.flatnonzero(in_sight)
        rays = np.column_stack([np.full(len(seen), centre), seen])
        links = np.vstack([np.searchsorted(nodes, edges), rays])
        weights = np.concatenate([lengths, straight[seen] + 1e-300])
        graph = coo_array((weights, tuple(links.T)), shape=(centre + 1, centre + 1))
        return np.where(in_sight, straight, dijkstra(graph, directed=False, indices=centre)[:-1])
