"""The shore: straits are kept open, and the land is given its true area."""

import numpy as np
import shapely

from meshes._geometry.arrays import (
    Flags,
    Floats,
    Indices,
    cross,
    left_of,
    norm,
    project,
    sum_at,
    unit,
)
from meshes._geometry.nearby import near_edges
from meshes._geometry.topology import distinct_edges
from meshes._triangulate.faces import Faces
from meshes._triangulate.sketch import CLEARANCE

_AREA_TOLERANCE = 2e-4
_MOST_STEPS = 10
# As shares of the slack: the longest step of a node, and the width of a strait that had closed.
_STEP, _HAIRLINE = 0.25, 0.02


def without_specks(outline: shapely.Geometry, least_area: float, needed: Floats) -> np.ndarray:
    """The outline's polygons, the largest first, less islands and lakes too small for a cell.

    An island that holds one of the `needed` points stays.
    """
    polygons = shapely.get_parts(outline)
    keep = shapely.area(polygons) >= least_area
    keep[shapely.STRtree(polygons).nearest(shapely.points(needed))] = True
    polygons = polygons[keep]
    for index in np.flatnonzero(shapely.get_num_interior_rings(polygons)):
        polygon = polygons[index]
        lakes = [ring for ring in polygon.interiors if shapely.Polygon(ring).area >= least_area]
        polygons[index] = shapely.Polygon(polygon.exterior, lakes)
    return polygons[np.argsort(-shapely.area(polygons), kind="stable")]


def open_straits(faces: Faces) -> None:
    """Where two parts of the region have come to share nodes, the smaller gives way."""
    part = np.broadcast_to(faces.edge_part[:, None], faces.edges.shape)
    owner = np.full(len(faces.points), part.max(initial=0))
    np.minimum.at(owner, faces.edges, part)
    gives_way = part != owner[faces.edges]
    shared, copy = np.unique(faces.edges[gives_way] << 32 | part[gives_way], return_inverse=True)
    copies = len(faces.points) + np.arange(len(shared))
    faces.edges[gives_way] = copies[copy]
    faces.points = np.vstack([faces.points, faces.points[shared >> 32]])
    faces.slack = np.append(faces.slack, faces.slack[shared >> 32])
    shore = faces.edges[faces.shore()]
    inward = left_of(unit(np.diff(faces.points[shore], axis=1)[:, 0]))
    inward = sum_at(shore.ravel(), inward.repeat(2, axis=0), len(faces.points))
    faces.points[copies] += _HAIRLINE * faces.slack[copies, None] * unit(inward[copies])


def part_areas(faces: Faces, parts: int) -> Floats:
    in_ring = faces.ring >= 0
    start, end = faces.points[faces.edges[in_ring].T] - faces.points[0]
    return np.bincount(faces.edge_part[in_ring], cross(start, end) / 2, parts).astype(float)


def restore_area(faces: Faces, parts: np.ndarray, area: float, fixed_nodes: int) -> None:
    """Move the shore along its normals until each part has its area, and all of them the `area`.

    Chords cut off capes, and islets are lost. Straight borders, which lose nothing, hardly move.
    The first `fixed_nodes` stay.
    """
    shore = faces.shore()
    edges, nodes = faces.edges[shore], len(faces.points)
    node_part = np.zeros(nodes, dtype=np.int64)
    node_part[edges] = faces.edge_part[shore, None]
    freedom = 1.0 * (np.arange(nodes) >= fixed_nodes)
    freedom[edges[_lie_on(parts, faces.points[edges])]] *= 0.01
    for _ in range(_MOST_STEPS):
        meshed = part_areas(faces, len(parts))
        missing = np.where(meshed > 0, shapely.area(parts) - meshed, 0.0)
        missing[np.abs(missing) < _AREA_TOLERANCE * meshed] = 0.0
        if abs(area - meshed.sum()) < _AREA_TOLERANCE * area and not missing.any():
            return
        # The area's gradient. A shift in proportion to it is in proportion to the edges' length.
        outward = left_of(faces.points[edges[:, 0]] - faces.points[edges[:, 1]]) / 2
        gradient = sum_at(edges.ravel(), outward.repeat(2, axis=0), nodes)
        gain = np.bincount(node_part, freedom * norm(gradient) ** 2, len(parts)).clip(1e-300)
        steps = (missing / gain).clip(-0.1, 0.1)
        steps += (area - meshed.sum() - steps @ gain) / gain.sum()
        longest = _STEP * faces.slack / norm(gradient).clip(1e-300)
        shifts = (steps[node_part] * freedom).clip(-longest, longest)[:, None] * gradient
        blocked = _would_crowd(faces, shifts)
        faces.points[~blocked] += shifts[~blocked]
        freedom[blocked] = 0.0
        if (
            abs(area - meshed.sum()) < _AREA_TOLERANCE * area
            and (norm(shifts) < 0.01 * faces.slack)[~blocked].all()
        ):
            return


def _lie_on(parts: np.ndarray, ends: Floats) -> Flags:
    border = shapely.multilinestrings(shapely.get_rings(parts))
    shapely.prepare(border)
    tolerance = 1e-6 * norm(ends[:, 1] - ends[:, 0])
    return np.asarray(shapely.dwithin(border, shapely.points(ends.mean(axis=1)), tolerance))


def _would_crowd(faces: Faces, shifts: Floats) -> Flags:
    """Flag the nodes that must stay, so that no node comes too near an edge or passes it."""
    points, slack = faces.points, faces.slack
    used: Indices = np.unique(faces.edges)
    edges = distinct_edges(faces.edges)
    reach = (CLEARANCE + 2 * _STEP) * slack[edges].max(axis=1)
    edge, node = near_edges(points[edges], points[used], reach)
    trios = np.column_stack([used[node], edges[edge]])
    trios = trios[(trios[:, :1] != trios[:, 1:]).all(axis=1)]
    trios = trios[shifts.any(axis=1)[trios].any(axis=1)]
    before = project(points[trios[:, 0]], points[trios[:, 1:]])[1]
    least = np.minimum(before, CLEARANCE * slack[trios].min(axis=1))
    blocked = np.zeros(len(points), dtype=bool)
    while True:
        moves = shifts * ~blocked[:, None]
        moved = (points + moves)[trios]
        closing = norm(moves[trios[:, :1]] - moves[trios[:, 1:]]).max(axis=1)
        is_bad = (project(moved[:, 0], moved[:, 1:])[1] < least) | (closing > 0.9 * before)
        if blocked[trios[is_bad]].all():
            return blocked
        blocked[trios[is_bad]] = True
