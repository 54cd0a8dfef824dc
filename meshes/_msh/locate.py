"""Which cells hold which points, in any dimension, also where cells overlap."""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices
from meshes._mesh import Mesh

_PAIRS_AT_ONCE = 1_000_000


def barycentric(mesh: Mesh, cells: Indices, points: Floats) -> Floats:
    """Return the weights of each cell's corners at the point of the same row."""
    corners = mesh.points[mesh.cells[cells]]
    legs = np.swapaxes(corners[:, 1:] - corners[:, :1], 1, 2)
    weights = np.linalg.solve(legs, (points - corners[:, 0])[..., None])[..., 0]
    return np.column_stack([1 - weights.sum(axis=1), weights])


def holders(mesh: Mesh, points: Floats, slack: float) -> tuple[Indices, Indices]:
    """Return each pair of a point and a cell in which none of its weights is below -`slack`."""
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) * (1 + 1e-6)
    tree = KDTree(points)
    counts = tree.query_ball_point(centres, radii, return_length=True)
    near = np.flatnonzero(counts)
    batch = counts[near].cumsum() // _PAIRS_AT_ONCE
    found = []
    for cells in np.split(near, np.flatnonzero(np.diff(batch)) + 1):
        lists = tree.query_ball_point(centres[cells], radii[cells])
        point, cell = np.fromiter(chain(*lists), np.int64), cells.repeat(counts[cells])
        is_inside = barycentric(mesh, cell, points[point]).min(axis=1) >= -slack
        found.append(np.stack([point[is_inside], cell[is_inside]]))
    point, cell = np.hstack(found)
    return point, cell


def cell_at(mesh: Mesh, points: Floats) -> Indices:
    """Return a cell that holds each point, or -1."""
    found = np.full(len(points), -1)
    point, cell = holders(mesh, points, slack=1e-9)
    found[point] = cell
    return found
