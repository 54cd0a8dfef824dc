"""The chain of mesh edges that follows the roads' centre lines."""

import heapq
import math

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices
from meshes._geometry.topology import edge_keys, sides
from meshes._triangulate.corridors import Stretch
from meshes._triangulate.lanes import Lanes


def waypoints(stretches: list[Stretch], lanes: Lanes, fine: float) -> list[Floats]:
    """Points along each stretch's centre line. In lanes they are its nodes."""
    routes, stations = [], iter(lanes.stations)
    for stretch in stretches:
        line, (start, end) = stretch.line, stretch.places[[0, -1]]
        even = np.linspace(start, end, max(1, round(stretch.length / fine)) + 1)
        route = line.at(next(stations) if stretch.has_lanes else even)
        # Roads that share an end must find the very same node there.
        at_end = np.array([start, end]) == line.places[[0, -1]]
        route[np.array([0, -1])[at_end]] = line.ends[at_end]
        routes.append(route)
    return routes


def follow_roads(
    points: Floats, cells: Indices, routes: list[Floats], reach: float
) -> tuple[Indices, Floats]:
    """Join the nodes nearest to each route's waypoints by the shortest paths along edges.

    Returns the edges and the places of the gaps, where no path is near: the road crosses water.
    """
    distance, nearest = KDTree(points).query(np.vstack(routes))
    route = np.repeat(np.arange(len(routes)), [len(waypoints) for waypoints in routes])
    nearest, route = nearest[distance < reach], route[distance < reach]
    legs = np.column_stack([nearest[:-1], nearest[1:]])
    legs = legs[(np.diff(route) == 0) & (np.diff(nearest) != 0)]
    edges = sides(cells)
    graph = csr_array((np.ones(len(edges)), edges.T), shape=(len(points), len(points)))
    graph = csr_array(graph + graph.T)
    is_edge = np.isin(edge_keys(legs), edge_keys(edges[np.isin(edges[:, 0], nearest)]))
    paths = [_shortest_path(graph, points, a, b, reach) for a, b in legs[~is_edge].tolist()]
    steps = [np.column_stack([path[:-1], path[1:]]) for path in paths if path]
    found = np.vstack([legs[is_edge], *steps])
    gaps = points[legs[~is_edge][[not path for path in paths]]].mean(axis=1)
    return found[np.sort(np.unique(edge_keys(found), return_index=True)[1])], gaps


def _shortest_path(
    graph: csr_array, points: Floats, start: int, end: int, reach: float
) -> list[int]:
    """A* search, given up once the way round is longer than the direct one by 4 × `reach`."""
    direct = math.dist(points[start], points[end])
    queue, seen = [(direct, 0.0, [start])], set()
    while queue and queue[0][0] < direct + 4 * reach:
        _, walked, path = heapq.heappop(queue)
        node = path[-1]
        if node == end:
            return path
        if node not in seen:
            seen.add(node)
            for other in graph.indices[graph.indptr[node] : graph.indptr[node + 1]].tolist():
                length = walked + math.dist(points[node], points[other])
                bound = length + math.dist(points[other], points[end])
                heapq.heappush(queue, (bound, length, [*path, other]))
    return []
