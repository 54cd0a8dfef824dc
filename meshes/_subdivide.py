"""Halving every edge of a ready mesh, which is how `refine` acts on a mesh file."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from meshes._cells import cell_measures, corner_people, set_people
from meshes._line_roads import WIDTHS, lay_line_roads, lift_line_roads
from meshes._mesh import Mesh

# The children of a simplex, by its corners and then the midpoints of its edges in sorted order.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([4, 5, 6, 8], [4, 7, 5, 8], [5, 6, 8, 9], [5, 8, 7, 9]),
    ],
}

Indices = NDArray[np.int64]


def subdivide(mesh: Mesh) -> Mesh:
    """Return the mesh with each cell split into 2, 4 or 8. Each cell keeps its people."""
    # The tensor of a line road belongs to the cells on its edges, so it is laid anew.
    mesh = replace(mesh)
    lines = lift_line_roads(mesh)
    nodes = len(mesh.points)

    def edge_keys(simplices: Indices) -> Indices:
        pairs = np.array(list(combinations(range(simplices.shape[1]), 2)), dtype=int)
        edges = simplices[:, pairs.reshape(-1, 2)]
        return edges.min(axis=2) * nodes + edges.max(axis=2)

    keys = np.unique(edge_keys(mesh.cells))
    ends = np.column_stack(np.divmod(keys, nodes))

    def split(simplices: Indices) -> Indices:
        known = np.hstack([simplices, nodes + np.searchsorted(keys, edge_keys(simplices))])
        return known[:, _CHILDREN[simplices.shape[1]]].reshape(-1, simplices.shape[1])

    def at_nodes(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, values[ends].mean(axis=1)])

    def in_cells(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values.repeat(2 ** mesh.points.shape[1], axis=0)

    fine = replace(
        mesh,
        points=at_nodes(mesh.points),
        cells=split(mesh.cells),
        boundaries={tag: split(facets) for tag, facets in mesh.boundaries.items()},
        cell_zone=in_cells(mesh.cell_zone),
        cell_road_class=in_cells(mesh.cell_road_class),
        road_tensor=in_cells(mesh.road_tensor),
        road_edges=None if mesh.road_edges is None else split(mesh.road_edges),
        population=None if mesh.population is None else at_nodes(mesh.population),
        barriers={name: split(edges) for name, edges in mesh.barriers.items()},
        people_shares=None,
    )
    if mesh.population is not None and mesh.people_shares is not None:
        density = corner_people(mesh) / cell_measures(mesh)[:, None]
        set_people(fine, _in_children(density) * cell_measures(fine)[:, None])
    if lines:
        lay_line_roads(fine, {n: split(edges) for n, edges in lines.items()}, mesh.report[WIDTHS])
    return fine


def _in_children(values: np.ndarray) -> np.ndarray:
    """From values at each cell's corners to those at its children's."""
    corners = values.shape[1]
    midpoints = values[:, list(combinations(range(corners), 2))].mean(axis=2)
    return np.hstack([values, midpoints])[:, _CHILDREN[corners]].reshape(-1, corners)
