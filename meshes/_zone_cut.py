"""Giving each zone its own copy of the nodes on its border."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from meshes._barriers import CutMesh
from meshes._cells import corner_people, set_people
from meshes._geometry.arrays import Indices
from meshes._mesh import Mesh


def cut_between_zones(mesh: Mesh, banks: dict[str, Indices]) -> CutMesh:
    """Cut a mesh of any dimension, which is open along the barriers that have these `banks`.

    The cells outside all zones count as one more zone. A facet or a road that lies on a border
    goes to the first of its zones.
    """
    nodes = len(mesh.points)
    if mesh.cell_zone is None:
        return CutMesh(mesh, banks, np.arange(nodes))
    zone, kinds = mesh.cell_zone.astype(np.int64) + 1, len(mesh.zones) + 1
    copies, cells = np.unique(mesh.cells * np.int64(kinds) + zone[:, None], return_inverse=True)
    if len(copies) == nodes:
        return CutMesh(mesh, banks, np.arange(nodes))
    cells_at = _incidence(mesh.cells, nodes).T.tocsr()

    def renumbered(facets: Indices) -> Indices:
        flat = facets.reshape(-1, facets.shape[-1]).astype(np.int64)
        shared = (_incidence(flat, nodes) @ cells_at).tocoo()
        holds = shared.data == flat.shape[1]
        first_zone = np.full(len(flat), kinds)
        np.minimum.at(first_zone, shared.row[holds], zone[shared.col[holds]])
        # What is no side of any cell takes the first copy of each node.
        first_zone[first_zone == kinds] = 0
        return np.searchsorted(copies, flat * kinds + first_zone[:, None]).reshape(facets.shape)

    origin = copies // kinds
    banks = {name: renumbered(edges) for name, edges in banks.items()}
    cut = replace(
        mesh,
        points=mesh.points[origin],
        cells=cells.reshape(mesh.cells.shape),
        boundaries={tag: renumbered(facets) for tag, facets in mesh.boundaries.items()},
        road_edges=None if mesh.road_edges is None else renumbered(mesh.road_edges),
        barriers={name: pairs[:, 0] for name, pairs in banks.items()},
    )
    if mesh.population is not None:
        set_people(cut, corner_people(mesh))
    return CutMesh(cut, banks, origin)


def _incidence(simplices: Indices, nodes: int) -> sparse.csr_array:
    starts = np.arange(0, simplices.size + 1, simplices.shape[1])
    entries = np.ones(simplices.size, dtype=np.int8), simplices.ravel(), starts
    return sparse.csr_array(entries, shape=(len(simplices), nodes))
