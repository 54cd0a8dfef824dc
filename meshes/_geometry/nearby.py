"""Which points lie near which edges, and which edges cross."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices, norm, project

# Room for rounding, so that no pair is missed before it is measured.
_MARGIN = 1 + 1e-9


def near_edges(ends: Floats, points: Floats, reach: Floats) -> tuple[Indices, Indices]:
    """Pair each of the (edges, 2, 2) with the points within its `reach`, in the edges' order."""
    radii = _MARGIN * (norm(ends[:, 1] - ends[:, 0]) / 2 + reach)
    edge, point = in_discs(ends.mean(axis=1), radii, points)
    is_near = project(points.take(point, axis=0), ends.take(edge, axis=0))[1] <= reach[edge]
    return edge[is_near], point[is_near]


def in_discs(centres: Floats, radii: Floats, points: Floats) -> tuple[Indices, Indices]:
    """Pair each disc with the points in it, in the discs' order."""
    tree, keys = KDTree(points, balanced_tree=False), [np.empty(0, dtype=np.int64)]
    # SciPy gives pairs as arrays only for a single radius, so discs that are alike go together.
    scale = np.frexp(radii**2)[1]
    for alike in (np.flatnonzero(scale == value) for value in np.unique(scale)):
        discs = KDTree(centres[alike], balanced_tree=False)
        pairs = discs.sparse_distance_matrix(tree, radii[alike].max(), output_type="ndarray")
        disc = alike[pairs["i"]]
        keys.append((disc << 32 | pairs["j"])[pairs["v"] <= radii[disc]])
    found = np.sort(np.concatenate(keys))
    return found >> 32, found & 0xFFFFFFFF


def crossing_edges(points: Floats, edges: Indices) -> Indices:
    """The pairs of edges that cross, (pairs, 2), with the lower number first."""
    segments = shapely.linestrings(points.take(edges, axis=0))
    one, other = shapely.STRtree(segments).query(segments)
    # Most boxes that meet are those of neighbours, which cannot cross and are slow to test.
    (start, end), (other_start, other_end) = edges[one].T, edges[other].T
    are_apart = (start != other_start) & (start != other_end)
    are_apart &= (end != other_start) & (end != other_end)
    pairs = np.column_stack([one, other])[are_apart & (one < other)]
    return np.asarray(pairs[shapely.crosses(*segments[pairs.T])])
