"""Where the parts of a mesh meet: they must share their nodes, and not overlap."""

import numpy as np
from scipy.spatial import KDTree

from meshes._geometry.arrays import Floats, Indices
from meshes._geometry.topology import all_facets, connected_pieces, outer_facets, row_numbers
from meshes._gmsh.content import MshError, place
from meshes._mesh import Mesh
from meshes._msh.locate import holders
from meshes._notes import Notes

# As shares of a cell's size: how near two nodes are one, and how far from a facet is probed.
_SAME_PLACE, _PROBE_DEPTH = 1e-5, 1e-4
_NEAR_CORNER = 0.9
_PARTS = ("curves", "surfaces", "volumes")
_REMEDY = "BooleanFragments in a .geo file, or gmsh.model.occ.fragment in Python"


def joined_nodes(mesh: Mesh, entity: Indices, notes: Notes) -> Indices:
    """Return the node that stands for each: one for all that coincide on the rims of parts.

    The two banks of a slit within one entity stay apart, for that is drawn on purpose.
    """
    nodes = len(mesh.points)
    rim = np.unique(outer_facets(mesh.cells))
    if len(rim) == 0:
        return np.arange(nodes)
    corners = mesh.points[mesh.cells]
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    reach, owner = np.full(nodes, np.inf), np.empty(nodes, dtype=np.int64)
    np.minimum.at(reach, mesh.cells, _SAME_PLACE * shortest[:, None])
    owner[mesh.cells] = entity[:, None]
    piece = connected_pieces(mesh.cells, nodes)

    pairs = rim[KDTree(mesh.points[rim]).query_pairs(reach[rim].max(), output_type="ndarray")]
    one, other = pairs.T
    is_near = np.linalg.norm(mesh.points[one] - mesh.points[other], axis=1) <= reach[pairs].min(1)
    pairs = pairs[is_near & ((owner[one] != owner[other]) | (piece[one] != piece[other]))]
    if len(pairs) == 0:
        return np.arange(nodes)
    cluster = connected_pieces(pairs, nodes)
    first = np.unique(cluster, return_index=True)[1]
    notes.append(
        f"Joined {_PARTS[mesh.points.shape[1] - 1]} that touch but were not fused, at "
        f"{nodes - len(first):,} node(s) such as {place(mesh.points[pairs.min()])}."
    )
    return first[cluster]


def check_seams(mesh: Mesh, notes: Notes) -> None:
    """Refuse cells that overlap, or that touch without sharing their nodes."""
    dimension = mesh.points.shape[1]
    parts = _PARTS[dimension - 1]
    facets = np.sort(all_facets(mesh.cells), axis=1)
    apex = mesh.points[mesh.cells.T.ravel()]
    facet = row_numbers(facets)[0]

    def overlap(point: Floats) -> MshError:
        return MshError(
            f"has {parts} that overlap, or cells that are folded over, near {place(point)}. "
            f"Cut overlapping {parts} into parts with {_REMEDY}"
        )

    side = np.linalg.det(mesh.points[facets] - apex[:, None]) > 0
    if (is_crowded := np.bincount(2 * facet + side)[2 * facet + side] > 1).any():
        raise overlap(mesh.points[facets[is_crowded][0]].mean(axis=0))

    # Any other overlap reaches the rim of a part, so probe on both sides of the outer facets.
    is_outer = np.bincount(facet)[facet] == 1
    corners, apex = mesh.points[facets[is_outer]], apex[is_outer]
    centres = corners.mean(axis=1, keepdims=True)
    spots = np.concatenate([centres, centres + _NEAR_CORNER * (corners - centres)], axis=1)
    inwards = (_PROBE_DEPTH * (apex[:, None] - spots)).reshape(-1, dimension)
    spots = spots.reshape(-1, dimension)
    probe = holders(mesh, np.vstack([spots + inwards, spots - inwards]), slack=-1e-9)[0]
    inside, outside = np.bincount(probe, minlength=2 * len(spots)).reshape(2, -1)
    if (inside > 1).any():
        raise overlap(spots[inside > 1][0])

    gaps = KDTree(centres[:, 0]).query(centres[:, 0], k=[2])[0][:, 0]
    is_slit = gaps <= _SAME_PLACE * np.linalg.norm(apex - centres[:, 0], axis=1)
    if (is_hanging := (outside > 0) & ~is_slit.repeat(dimension + 1)).any():
        raise MshError(
            f"has {parts} that touch near {place(spots[is_hanging][0])} but are not fused: their "
            f"nodes there differ (hanging nodes), so nothing could cross. Fuse them with {_REMEDY}"
        )
    if is_slit.any():
        notes.append(f"The mesh has a slit near {place(centres[is_slit][0, 0])}: nothing crosses.")
