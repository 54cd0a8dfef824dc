"""Cutting a mesh open along its barriers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meshes._cells import corner_people, set_people
from meshes._geometry.arrays import Indices
from meshes._geometry.topology import edge_keys, sides, twins
from meshes._mesh import Mesh


@dataclass(frozen=True)
class CutMesh:
    """A mesh in which each bank of a barrier has nodes of its own.

    Attributes:
        mesh: Its cells are in the order of the uncut mesh, and its further nodes come last.
            Its `barriers` are the edges of one bank.
        banks: For each class of barrier, (edges, 2, 2): the two nodes of an edge on one bank, and
            then the two that face them. At a barrier's loose end the banks share their node.
        origin: The uncut mesh's number of each node.
    """

    mesh: Mesh
    banks: dict[str, Indices]
    origin: Indices


def cut_open(mesh: Mesh) -> CutMesh:
    nodes = len(mesh.points)
    if not mesh.barriers:
        return CutMesh(mesh, {}, np.arange(nodes))
    keys, twin = edge_keys(sides(mesh.cells)), twins(mesh.cells)
    is_barrier = np.isin(keys, edge_keys(np.vstack(list(mesh.barriers.values()))))
    corner_node = _nodes_by_bank(mesh.cells, twin, is_barrier, nodes)
    origin = np.arange(corner_node.max() + 1)
    origin[corner_node] = mesh.cells.ravel()
    cells = corner_node.reshape(-1, 3)
    cut_sides, order = sides(cells), np.argsort(keys, kind="stable")

    def side_of(edges: Indices) -> Indices:
        return order[np.searchsorted(keys, edge_keys(edges), sorter=order)]

    def renumbered(edges: Indices, side: Indices) -> Indices:
        found = cut_sides[side]
        return np.where(origin[found[:, :1]] == edges[:, :1], found, found[:, ::-1])

    def on_one_bank(edges: Indices) -> Indices:
        return renumbered(edges, side_of(edges))

    banks = {}
    for name, edges in mesh.barriers.items():
        edges = edges[twin[side_of(edges)] >= 0]
        facing = renumbered(edges, twin[side_of(edges)])
        banks[name] = np.stack([on_one_bank(edges), facing], axis=1)
    cut = replace(
        mesh,
        points=mesh.points[origin],
        cells=cells,
        boundaries={tag: on_one_bank(edges) for tag, edges in mesh.boundaries.items()},
        road_edges=None if mesh.road_edges is None else on_one_bank(mesh.road_edges),
        barriers={name: pairs[:, 0] for name, pairs in banks.items()},
    )
    if mesh.population is not None:
        set_people(cut, corner_people(mesh))
    return CutMesh(cut, banks, origin)


def _corners_of(side: Indices) -> Indices:
    """The two corners at the ends of each side, which is numbered as the corner that faces it."""
    cell, corner = np.divmod(side[:, None], 3)
    return 3 * cell + (corner + np.array([1, 2])) % 3


def _nodes_by_bank(cells: Indices, twin: Indices, is_barrier: np.ndarray, nodes: int) -> Indices:
    """The new node of each corner. Corners stay one node if no barrier lies between them."""
    node = cells.ravel()
    side = np.flatnonzero((twin >= 0) & ~is_barrier)
    ends, facing = _corners_of(side), _corners_of(twin[side])
    facing = np.where(node[ends[:, :1]] == node[facing[:, :1]], facing, facing[:, ::-1])
    links = coo_array((np.ones(ends.size), (ends.ravel(), facing.ravel())), (len(node),) * 2)
    fan = connected_components(links, directed=False)[1]
    first_fan = np.full(nodes, len(node))
    np.minimum.at(first_fan, node, fan)
    is_new = (fan != first_fan[node]) & np.isin(node, sides(cells)[is_barrier])
    renumbered = node.copy()
    renumbered[is_new] = nodes + np.unique(fan[is_new], return_inverse=True)[1]
    return renumbered
