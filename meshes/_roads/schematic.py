"""Schematic roads: drawn from town to town, and no survey of where real roads run."""

from itertools import combinations

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, KDTree
from shapely import LineString, MultiPolygon, Polygon

from meshes._countries import Country
from meshes._geometry.arrays import norm
from meshes._geometry.topology import distinct_edges, sides
from meshes._gis.frame import Frame
from meshes._mesh import Town
from meshes._notes import Notes, counted, listed
from meshes._outline.tidy import offset
from meshes._projection import Array
from meshes._roads.read import RoadLines

LINKED_TOWNS = 20
# With this many spacings of room, a waypoint has only the grid round it, well inland.
_OPEN = 2.05
_LABEL = "schematic roads"


def trunk_roads(country: Country, frame: Frame) -> RoadLines:
    places = {s.name: (s.longitude, s.latitude) for s in reversed(country.settlements)}
    lines = [LineString([places[name] for name in road]) for road in country.trunk_roads]
    return RoadLines.of(_LABEL, frame.listed(lines, _LABEL), None, frame.crs)


def link_towns(towns: list[Town], outline: MultiPolygon, width: float, notes: Notes) -> RoadLines:
    """Link two of the largest towns unless a third is nearer to both, by the ways over land."""
    largest = sorted(towns, key=lambda town: -town.population)[:LINKED_TOWNS]
    lines: list[LineString] = []
    linked: list[Town] = []
    for part in outline.geoms:
        here = [town for town in largest if shapely.intersects_xy(part, town.x, town.y)]
        if len(here) > 1:
            links = _links(np.array([(town.x, town.y) for town in here]), part, width)
            lines += links.values()
            linked += [here[index] for pair in links for index in pair]
    if lines:
        notes.append(f"Roads: schematic links between {counted(len(set(linked)), 'town')}.")
    else:
        notes.append("Roads: none, since no two towns can be linked over land.")
    if lines and (alone := [town.name for town in largest if town not in linked]):
        notes.append(f"Roads: no link over land reaches {listed(alone)}.")
    return RoadLines.of(_LABEL, np.array(lines, dtype=np.object_), None)


def _links(towns: Array, land: Polygon, width: float) -> dict[tuple[int, int], LineString]:
    spacing = max(width, np.sqrt(land.area) / 60)
    grid, shore = _waypoints(land, spacing)
    points = np.concatenate([towns, grid, shore])
    room = KDTree(np.concatenate([towns, shore])).query(points)[0] / spacing
    pairs = _neighbours(points, room)
    is_inland = (room[pairs] > _OPEN).all(axis=1)
    usable, doubtful = is_inland.copy(), np.flatnonzero(~is_inland)
    inland, steps = offset(land, -width), shapely.linestrings(points[pairs[doubtful]])
    shapely.prepare([land, inland])
    usable[doubtful] = is_inland[doubtful] = shapely.covers(inland, steps)
    usable[~is_inland] = shapely.covers(land, steps[~is_inland[doubtful]])
    # Steps near the border cost more, so that a road runs there only where it must.
    lengths = norm(np.subtract(*points.take(pairs.T, axis=0)))
    cost = lengths * np.where(is_inland, 1, 1.5) + 1e-9 * width
    graph = coo_array((cost[usable], tuple(pairs[usable].T)), shape=(len(points), len(points)))
    far, previous = dijkstra(graph, False, np.arange(len(towns)), return_predecessors=True)
    far = far[:, : len(towns)]

    links = {}
    for a, b in combinations(range(len(towns)), 2):
        if np.isfinite(far[a, b]) and not (np.maximum(far[a], far[b]) < far[a, b] * 0.999).any():
            path = [b]
            while path[-1] != a:
                path.append(previous[a, path[-1]])
            links[a, b] = _straightened(points[path], land, width)
    return links


def _neighbours(points: Array, room: Array) -> np.ndarray:
    """Return Delaunay edges, which tie a crowded shore to the grid, and more for directions."""
    nearest = KDTree(points).query(points, k=min(13, len(points)))[1]
    pairs = np.column_stack([np.indices(nearest.shape)[0].ravel(), nearest.ravel()])
    # In the open grid the nearest points include all Delaunay neighbours.
    if len(near := np.flatnonzero(room < 2 * _OPEN)) > 3:
        edges = sides(near[Delaunay(points[near], qhull_options="QJ").simplices])
        pairs = np.concatenate([pairs, edges[(room[edges] <= _OPEN).any(axis=1)]])
    return distinct_edges(pairs[pairs[:, 0] != pairs[:, 1]])


def _waypoints(land: Polygon, spacing: float) -> tuple[Array, Array]:
    """Return a grid over the land, and points just inside its border to lead through necks."""
    west, south, east, north = land.bounds
    x, y = np.meshgrid(np.arange(west, east, spacing), np.arange(south, north, spacing))
    inside = shapely.contains_xy(land, x, y)
    shore = land.buffer(-spacing / 50, join_style="mitre").segmentize(spacing)
    return np.column_stack([x[inside], y[inside]]), shapely.get_coordinates(shore)


def _straightened(path: Array, land: Polygon, width: float) -> LineString:
    """Cut each corner that can be cut without coming much nearer to the border."""
    border = land.boundary
    shapely.prepare(border)
    room = np.minimum(shapely.distance(border, shapely.points(path)), width)
    kept = [0]
    while (start := kept[-1]) < len(path) - 1:
        cuts = shapely.linestrings([(path[start], stop) for stop in path[start + 1 :]])
        needed = 0.7 * np.minimum.accumulate(room[start:])[1:]
        clear = ~shapely.dwithin(border, cuts, needed)
        kept.append(start + 1 + int(np.flatnonzero(clear).max(initial=0)))
    return LineString(path[kept])
