"""Nodes that the roads need beyond their lanes: centre lines through patches, and shoulders."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, norm
from meshes._triangulate.faces import FIELD, LANES, Faces, containing
from meshes._triangulate.layout import Layout
from meshes._triangulate.spacing import thin

# In fine sizes: the least distance from a node of the faces, and from another inner point.
_FROM_CENTRE, _FROM_SHOULDER, _APART = 0.7, 0.49, 0.7


def inner_points(layout: Layout, faces: Faces, routes: list[Floats]) -> Floats:
    """Return those that lie clear of the faces' edges. `routes` has each stretch's waypoints."""
    inner = [way for way, s in zip(routes, layout.stretches, strict=True) if not s.has_lanes]
    centre = np.vstack([np.empty((0, 2)), *(way[[0, -1]] for way in inner), *inner])
    shoulders = layout.lanes.shoulders if layout.metric.is_isotropic else centre[:0]
    points = np.vstack([centre, shoulders])
    if not len(points):
        return points
    is_centre = np.arange(len(points)) < len(centre)
    ground = np.append(faces.labels["ground"], LANES)[containing(faces.polygons, points)]
    keep = np.where(is_centre, ground >= 0, ground == FIELD)
    least = layout.fine * np.where(is_centre, _FROM_CENTRE, _FROM_SHOULDER)
    keep &= KDTree(faces.points[np.unique(faces.edges)]).query(points)[0] >= least
    # A point that saw an edge at an obtuse angle would give it a negative weight.
    ends = faces.points[faces.edges]
    radii = 1.02 * norm(ends[:, 1] - ends[:, 0]) / 2
    tree = shapely.STRtree(shapely.points(points))
    keep[tree.query(shapely.points(ends.mean(axis=1)), "dwithin", radii)[1]] = False
    points = points[keep]
    return points[thin(points, np.full(len(points), _APART * layout.fine))]
