"""Deciding which cells are land, and giving the land its true area."""

import numpy as np
import shapely

from meshes._triangulate.arrays import Floats, Indices, left_of, norm, sum_at
from meshes._triangulate.topology import areas
from meshes._triangulate.triangulation import FIELD, OUTSIDE, Triangulation

_FLAT_COTANGENT = -0.5
_AREA_TOLERANCE = 2e-4


def without_specks(outline: shapely.Geometry, least_area: float) -> shapely.MultiPolygon:
    """The outline's polygons, less islands and lakes too small to hold a cell."""
    polygons = shapely.get_parts(outline)
    polygons = polygons[shapely.area(polygons) >= least_area]
    for index in np.flatnonzero(shapely.get_num_interior_rings(polygons)):
        polygon = polygons[index]
        lakes = [ring for ring in polygon.interiors if shapely.Polygon(ring).area >= least_area]
        polygons[index] = shapely.Polygon(polygon.exterior, lakes)
    return shapely.MultiPolygon(list(polygons))


def containing(polygons: np.ndarray, points: Floats) -> Indices:
    """The polygon that holds each point, or -1."""
    found = np.full(len(points), -1)
    polygon, point = shapely.STRtree(shapely.points(points)).query(polygons, "intersects")
    found[point] = polygon
    return found


def mark_land(mesh: Triangulation, polygons: np.ndarray) -> Indices:
    """Label the cells whose centroid is on land, and give the polygon of each node, or -1.

    Where two polygons are nearer than a cell, the smaller gives way: no mesh joins them.
    """
    polygon = containing(polygons, mesh.centroids())
    polygon[mesh.cells.max(axis=1) >= len(mesh.points) - 4] = -1
    by_area = np.argsort(shapely.area(polygons), kind="stable")
    rank = np.append(np.argsort(by_area), -1)[polygon]
    node_rank = np.full(len(mesh.points), -1)
    np.maximum.at(node_rank, mesh.cells.ravel(), np.repeat(rank, 3))
    is_land = (rank >= 0) & (node_rank[mesh.cells] == rank[:, None]).all(axis=1)
    mesh.labels[:] = np.where(is_land, FIELD, OUTSIDE)
    peel(mesh)
    return np.append(by_area, -1)[node_rank]


def peel(mesh: Triangulation) -> None:
    """Take away flat cells that lie along the shore, unless they are a neck of land."""
    for _ in range(5):
        corners, opposite = mesh.interfaces()
        corners = corners[mesh.labels[opposite // 3] == OUTSIDE]
        cell, apex = corners // 3, mesh.cells.ravel()[corners]
        is_flat = mesh.cotangents_at(corners) < _FLAT_COTANGENT
        is_ear = np.bincount(cell)[cell] > 1
        is_flat &= mesh.labels[cell] == FIELD
        peeled = is_flat & (is_ear | ~np.isin(apex, mesh.faced_by(corners)))
        if not peeled.any():
            return
        mesh.labels[cell[peeled]] = OUTSIDE


class AreaKeeper:
    """Moves the shore along its normal until each polygon's cells have its area.

    Chords cut off capes, and islets are lost. Straight borders, which lose nothing, hardly move.
    """

    def __init__(self, polygons: np.ndarray, node_polygon: Indices, area: float) -> None:
        self._border = shapely.multilinestrings(shapely.get_rings(polygons))
        shapely.prepare(self._border)
        self._targets, self._node_polygon, self._area = shapely.area(polygons), node_polygon, area

    def restore(self, mesh: Triangulation, movable: np.ndarray) -> bool:
        """Take one bounded step, or say that none is needed."""
        land = mesh.cells[mesh.labels != OUTSIDE]
        count, nodes = len(self._targets), len(mesh.points)
        meshed = np.bincount(self._node_polygon[land[:, 0]], areas(mesh.points, land), count)
        missing = np.where(meshed > 0, self._targets - meshed, 0.0)
        missing[np.abs(missing) < _AREA_TOLERANCE * self._targets] = 0.0
        if not missing.any() and abs(self._area - meshed.sum()) < _AREA_TOLERANCE * self._area:
            return False
        corners, opposite = mesh.interfaces()
        edges = mesh.faced_by(corners[mesh.labels[opposite // 3] == OUTSIDE])
        start, end = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
        lengths = norm(end - start)
        middles = shapely.points((start + end) / 2)
        is_exact = shapely.dwithin(self._border, middles, 1e-6 * lengths)
        # The area's gradient. A shift in proportion to it is in proportion to the edges' length.
        gradient = sum_at(edges.ravel(), np.repeat(left_of(start - end) / 2, 2, axis=0), nodes)
        freedom = movable.astype(float)
        freedom[edges[is_exact]] *= 0.01
        shore = np.unique(edges)
        polygon = self._node_polygon[shore]
        gain = np.bincount(polygon, (freedom * norm(gradient) ** 2)[shore], count).clip(1e-300)
        steps = (missing / gain).clip(-0.1, 0.1)
        steps += (self._area - meshed.sum() - steps @ gain) / gain.sum()
        shifts = np.zeros((nodes, 2))
        shifts[shore] = (steps[polygon] * freedom[shore]).clip(-0.1, 0.1)[:, None] * gradient[shore]
        mesh.flip(mesh.move(shifts))
        return True
