"""Edges, facets and angles of cells.

Corner 3c + k is node k of triangle c. It also names the side that faces it.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from meshes._geometry.arrays import Floats, Indices, cross, dot


def areas(points: Floats, cells: Indices) -> Floats:
    """Signed areas, positive for anticlockwise triangles."""
    first, second, third = points.take(cells.T, axis=0)
    return cross(second - first, third - first) / 2


def sides(cells: Indices) -> Indices:
    """The two nodes of the side that faces each corner, anticlockwise."""
    return cells.take([1, 2, 2, 0, 0, 1], axis=1).reshape(-1, 2)


def faced_by(cells: Indices, corners: Indices) -> Indices:
    """The two nodes of the side that faces each of some corners, anticlockwise."""
    return cells[corners[:, None] // 3, (corners[:, None] + np.arange(1, 3)) % 3]


def edge_keys(edges: Indices) -> Indices:
    """One number for each edge, whichever way it runs."""
    first, second = edges[:, 0], edges[:, 1]
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def distinct_edges(edges: Indices) -> Indices:
    """Each edge once, from its lower node, in order."""
    keys = np.sort(edge_keys(edges))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def twins(cells: Indices) -> Indices:
    """The corner that faces each corner's side from the neighbouring cell, or -1."""
    keys = edge_keys(sides(cells))
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    twin = np.full(len(keys), -1)
    twin[order[shared]], twin[order[shared + 1]] = order[shared + 1], order[shared]
    return twin


def twins_of(cells: Indices, corners: Indices) -> Indices:
    """The `twins` of a few corners. The cells must be anticlockwise."""
    if not len(corners):
        return corners
    sought = faced_by(cells, corners)
    is_start, is_end = np.zeros((2, cells.max() + 1), dtype=bool)
    is_start[sought[:, 1]] = is_end[sought[:, 0]] = True
    edges = sides(cells)
    near = np.flatnonzero(is_start[edges[:, 0]] & is_end[edges[:, 1]])
    return np.append(near, -1)[find_edges(sought[:, ::-1], edges.take(near, axis=0))]


def find_edges(wanted: Indices, edges: Indices) -> Indices:
    """The number of each wanted edge among the `edges` that run the same way, or -1."""
    if not len(edges):
        return np.full(len(wanted), -1)
    keys, sought = edges[:, 0] << 32 | edges[:, 1], wanted[:, 0] << 32 | wanted[:, 1]
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], sought).clip(max=len(keys) - 1)]
    return np.where(keys[found] == sought, found, -1)


def corner_cotangents(corners: Floats) -> Floats:
    """The cotangent of each angle of (cells, 3, 2): twice the P1 weight of the side facing it."""
    a, b, c = corners.transpose(1, 0, 2)
    ab, bc, ca = b - a, c - b, a - c
    doubled_area = np.maximum(cross(ab, bc), 1e-14 * (dot(ab, ab) + dot(bc, bc)))
    products = np.column_stack([dot(ab, ca), dot(bc, ab), dot(ca, bc)])
    return (-products / doubled_area[:, None]).ravel()


def row_numbers(rows: Indices) -> tuple[Indices, Indices]:
    """Number the distinct rows as they first occur. Gives each row's number, and those firsts."""
    order = np.lexsort(rows.T)
    is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))
    firsts = order[is_new]
    number = np.empty(len(rows), dtype=np.int64)
    number[order] = np.argsort(np.argsort(firsts))[is_new.cumsum() - 1]
    return number, np.sort(firsts)


def row_entries(table: csr_array, rows: Indices) -> tuple[Indices, Indices]:
    """The columns that some rows have, and how many each has. Slicing the table is far slower."""
    first, counts = table.indptr[rows], table.indptr[rows + 1] - table.indptr[rows]
    shifts = np.repeat(first - (counts.cumsum() - counts), counts)
    return table.indices[np.arange(len(shifts)) + shifts], counts


def all_facets(cells: Indices) -> Indices:
    """Every facet of every cell, in any dimension."""
    return np.concatenate([np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])])


def outer_facets(cells: Indices) -> Indices:
    """The facets that belong to one cell only."""
    if cells.shape[1] == 3:
        return faced_by(cells, np.flatnonzero(twins(cells) < 0))
    facets = all_facets(cells)
    number, firsts = row_numbers(np.sort(facets, axis=1))
    return facets[firsts[np.bincount(number) == 1]]


def connected_pieces(cells: Indices, nodes: int) -> Indices:
    """The number of the connected piece that each node is in."""
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = coo_array((np.ones(cells.size), links), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])


def renumbering(cells: Indices, nodes: int) -> tuple[Indices, Indices]:
    """The nodes that the cells use, and the new number of every old node (-1 if unused)."""
    used = np.flatnonzero(np.bincount(cells.ravel(), minlength=nodes))
    number = np.full(nodes, -1)
    number[used] = np.arange(len(used))
    return used, number
