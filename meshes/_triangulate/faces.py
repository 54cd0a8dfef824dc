"""The polygons that a sketch encloses, and what each of them is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices
from meshes._geometry.topology import edge_keys, find_edges
from meshes._triangulate.sketch import Mark, Sketch

WATER = NO_ZONE = -1
# The grounds that a face can be. The patches of each kind of road follow from 0.
FIELD, LANES = -1, -2
LABEL = np.dtype([("part", np.int64), ("zone", np.int64), ("ground", np.int64)])


@dataclass
class Faces:
    """The land, in polygons of one part of the region, one zone and one ground.

    Attributes:
        slack: That of each point; see sketch.py.
        labels: The `LABEL` of each face.
        edges: Each face's rings in turn, with the face on their left, and then the loose edges
            within faces: barriers that divide nothing. An edge between two faces is there twice.
        face: The face of each edge.
        marks: The `Mark` of each edge.
        ring: The number of each edge's ring, or -1 if it is loose.
    """

    points: Floats
    slack: Floats
    labels: np.ndarray
    edges: Indices
    face: Indices
    marks: Indices
    ring: Indices

    @property
    def edge_part(self) -> Indices:
        return np.asarray(self.labels["part"][self.face])

    def shore(self) -> Indices:
        """The numbers of the edges that have no land of the same part on their right."""
        other = find_edges(self.edges[:, ::-1], self.edges)
        is_shore = (other < 0) | (self.edge_part[other] != self.edge_part)
        return np.flatnonzero(is_shore & (self.ring >= 0))

    @cached_property
    def polygons(self) -> np.ndarray:
        in_ring = self.ring >= 0
        _, first, ring = np.unique(self.ring[in_ring], return_index=True, return_inverse=True)
        rings = shapely.linearrings(self.points[self.edges[in_ring, 0]], indices=ring)
        return np.asarray(shapely.polygons(rings, indices=self.face[first]))


def find_faces(sketch: Sketch, label: Callable[[np.ndarray], np.ndarray]) -> Faces:
    """Return the land, less the edges that divide nothing. `label` tells what polygons are."""
    points, segments = sketch.points, sketch.segments()
    polygons, edges, face, _ = _polygonized(points, segments)
    labels = np.append(label(polygons), np.array((WATER, NO_ZONE, FIELD), LABEL))
    left, right = (
        labels[np.append(face, -1)[find_edges(way, edges)]]
        for way in (sketch.edges, sketch.edges[:, ::-1])
    )
    is_marked = (sketch.marks >= 0) | (sketch.marks == Mark.SPLINT)
    on_land = (left["part"] != WATER) | (right["part"] != WATER)
    needed = (left != right) | (is_marked & on_land)

    polygons, rims, rim_face, ring = _polygonized(points, segments[needed])
    labels = labels[face[find_edges(rims[np.unique(rim_face, return_index=True)[1]], edges)]]
    is_land = labels["part"] != WATER
    rims, ring = rims[is_land[rim_face]], ring[is_land[rim_face]]
    rim_face = (is_land.cumsum() - 1)[rim_face[is_land[rim_face]]]
    labels = labels[is_land]

    keys = edge_keys(sketch.edges)
    loose = np.flatnonzero((sketch.marks >= 0) & ~np.isin(keys, edge_keys(rims)))
    loose_face = containing(polygons[is_land], points[sketch.edges[loose]].mean(axis=1))
    counts = np.append(labels["ground"] != LANES, False)[loose_face]
    edges = np.vstack([rims, sketch.edges[loose[counts]]])
    return Faces(
        points.copy(),
        sketch.slack,
        labels,
        edges,
        np.append(rim_face, loose_face[counts]),
        sketch.marks[np.searchsorted(keys, edge_keys(edges))],
        np.append(ring, np.full(counts.sum(), -1)),
    )


def _polygonized(points: Floats, segments: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return polygons, and the edges of their rings with the polygon and the ring of each."""
    polygons = shapely.orient_polygons(shapely.get_parts(shapely.polygonize(segments)))
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    nodes, is_edge = KDTree(points).query(vertices)[1], np.diff(ring) == 0
    ring = ring[1:][is_edge]
    return polygons, np.column_stack([nodes[:-1], nodes[1:]])[is_edge], polygon[ring], ring


def containing(polygons: np.ndarray, points: Floats) -> Indices:
    """The first of the polygons that holds each point, or -1."""
    found = np.full(len(points), len(polygons))
    if len(polygons):
        polygon, point = shapely.STRtree(shapely.points(points)).query(polygons, "intersects")
        np.minimum.at(found, point, polygon)
    return np.where(found < len(polygons), found, -1)


class Samples:
    """Points that cover some polygons, by which to tell what each is for the most part."""

    def __init__(self, polygons: np.ndarray) -> None:
        covers = shapely.constrained_delaunay_triangles(polygons)
        triangles, self._owner = shapely.get_parts(covers, return_index=True)
        self.points = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3].mean(axis=1)
        self._areas, self._count = shapely.area(triangles), len(polygons)

    def commonest(self, values: Indices, counted: np.ndarray | bool = True) -> Indices:
        """Return the value that holds on most of each polygon's `counted` area."""
        pairs, pair = np.unique(self._owner << 32 | (values + 2), return_inverse=True)
        by_area = pairs[np.argsort(np.bincount(pair, self._areas * counted), kind="stable")]
        found = np.full(self._count, -1)
        found[by_area >> 32] = (by_area & 0xFFFFFFFF) - 2
        return found
