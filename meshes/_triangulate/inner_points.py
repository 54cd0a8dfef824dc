"""What the roads need beyond their lanes: nodes along the middle of patches, and shoulders."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices, norm
from meshes._geometry.nearby import crossing_edges, in_discs
from meshes._geometry.topology import distinct_edges, edge_keys
from meshes._triangulate.faces import FIELD, LANES, Faces, containing
from meshes._triangulate.layout import Layout
from meshes._triangulate.spacing import thin

# In fine sizes: the least distance from a node of the faces, and from another inner point.
_FROM_CENTRE, _FROM_SHOULDER, _APART = 0.7, 0.49, 0.7


def centre_points(layout: Layout, faces: Faces, routes: list[Floats]) -> Floats:
    """Those of each stretch's waypoints, in `routes`, that have room in a patch."""
    inner = [way for way, s in zip(routes, layout.stretches, strict=True) if not s.has_lanes]
    points = np.vstack([np.empty((0, 2)), *(way[[0, -1]] for way in inner), *inner])
    points = points[_ground(faces, containing(faces.polygons, points)) >= 0]
    return points[_with_room(points, faces, layout.fine, _FROM_CENTRE)]


def lay_shoulders(layout: Layout, faces: Faces) -> tuple[Faces, Indices, Indices]:
    """Lay one more row of cells beside the lanes, wherever the field has room for it.

    Returns what is left of the faces, the new cells, and the face of each. Given only the row's
    nodes, gmsh would put more between them and the lanes, and those would set the time step.
    """
    lanes = layout.lanes
    if not (len(lanes.shoulders) and layout.metric.is_isotropic):
        return faces, lanes.cells[:0], faces.face[:0]
    face = containing(faces.polygons, lanes.shoulders)
    kept = np.flatnonzero(_ground(faces, face) == FIELD)
    kept = kept[_with_room(lanes.shoulders[kept], faces, layout.fine, _FROM_SHOULDER)]
    points, rim = np.vstack([faces.points, lanes.shoulders[kept]]), lanes.shouldered[kept]
    shoulder, shoulder_face = np.full((2, len(faces.points)), -1)
    shoulder[rim], shoulder_face[rim] = len(faces.points) + np.arange(len(kept)), face[kept]

    has_room = (shoulder_face[faces.edges] == faces.face[:, None]).all(axis=1)
    chosen = np.flatnonzero(has_room & np.isin(edge_keys(faces.edges), edge_keys(lanes.rims)))
    start, end = faces.edges[chosen].T
    # Each chosen edge gives way to a detour round the three other sides of its quadrilateral.
    quads = np.column_stack([start, shoulder[start], shoulder[end], end])
    detours = np.stack([quads[:, :-1], quads[:, 1:]], axis=-1)
    edges = distinct_edges(np.vstack([faces.edges, *detours.transpose(1, 0, 2)]))
    crossed = edges[crossing_edges(points, edges)]
    is_clear = ~np.isin(quads[:, 1:3], crossed).any(axis=1)
    chosen = chosen[is_clear]
    rest = replace(faces, points=points, slack=np.append(faces.slack, faces.slack[rim]))
    cells = quads[is_clear][:, [0, 3, 1, 3, 2, 1]].reshape(-1, 3)
    return _diverted(rest, chosen, detours[is_clear]), cells, faces.face[chosen].repeat(2)


def _diverted(faces: Faces, chosen: Indices, detours: Indices) -> Faces:
    """Replace some edges by three each. Where two detours meet, the way back and forth goes."""
    counts = np.ones(len(faces.edges), dtype=np.int64)
    counts[chosen] = 3
    source = np.repeat(np.arange(len(counts)), counts)
    edges, is_new = faces.edges[source], counts[source] > 1
    edges[is_new] = detours.reshape(-1, 2)
    _, same, repeats = np.unique(edge_keys(edges), return_inverse=True, return_counts=True)
    stays = ~is_new | (repeats[same] == 1)
    face, marks, ring = (values[source[stays]] for values in (faces.face, faces.marks, faces.ring))
    return replace(faces, edges=edges[stays], face=face, marks=marks, ring=ring)


def _ground(faces: Faces, face: Indices) -> Indices:
    return np.append(faces.labels["ground"], LANES)[face]


def _with_room(points: Floats, faces: Faces, fine: float, least: float) -> Indices:
    """The numbers of the points that are clear of the faces' edges and of each other."""
    if not len(points):
        return np.empty(0, dtype=np.int64)
    keep = KDTree(faces.points[np.unique(faces.edges)]).query(points)[0] >= least * fine
    # A point that saw an edge at an obtuse angle would give it a negative weight.
    start, end = faces.points[faces.edges.T]
    keep[in_discs((start + end) / 2, 1.02 * norm(end - start) / 2, points)[1]] = False
    return np.flatnonzero(keep)[thin(points[keep], np.full(keep.sum(), _APART * fine))]
