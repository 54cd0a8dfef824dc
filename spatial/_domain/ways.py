"""How far nodes and cells are from a point, without crossing water or a barrier."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from meshes._geometry.topology import row_entries
from spatial._domain.store import StoredMesh

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


class Ways:
    """Distances on the whole stored mesh, in its numbering. Only rank 0 needs one."""

    def __init__(self, stored: StoredMesh) -> None:
        # The ways go over the mesh as it was before any cut between zones.
        originals = stored.originals(np.arange(stored.nodes))
        first, uncut_node = np.unique(originals, return_inverse=True)
        self._points, self._cells = stored.array("points")[first], uncut_node[stored.array("cells")]
        entries = np.ones(stored.nodes, dtype=bool), (uncut_node, np.arange(stored.nodes))
        self._copies = sparse.csr_array(entries)
        self._overland = None
        if stored.dimension == 2:
            from meshes._overland import Overland

            self._overland = Overland(self._points, self._cells)

    def to_nodes(self, centre: Array, reach: float) -> tuple[Indices, Array]:
        """Return the nodes within `reach`, or else at least the nearest, and their distances."""
        nodes, distance = self._to_uncut_nodes(centre, reach)
        copies, counts = row_entries(self._copies, nodes)
        return copies.astype(np.int64), distance.repeat(counts)

    def _to_uncut_nodes(self, centre: Array, reach: float) -> tuple[Indices, Array]:
        if self._overland is not None:
            return self._overland.distances(centre, reach)
        # On a line or in a volume there are no barriers, but there may be separate pieces.
        distance = np.linalg.norm(self._points - centre, axis=1)
        nearest = distance.argmin()
        same_piece = self._pieces == self._pieces[nearest]
        nodes = np.flatnonzero(same_piece & (distance <= max(reach, distance[nearest])))
        return nodes, distance[nodes]

    def to_cells(self, centre: Array, reach: float) -> tuple[Indices, Array]:
        """Likewise for cells' centres. The way to one is as roundabout as to its best corner."""
        cells = self._cells_at(self._to_uncut_nodes(centre, reach)[0])
        # A centre may be within reach while its corners are not.
        longest = np.linalg.norm(np.ptp(self._points[self._cells[cells]], axis=1), axis=1).max()
        nodes, distance = self._to_uncut_nodes(centre, reach + longest)
        detour = distance - np.linalg.norm(self._points[nodes] - centre, axis=1)
        cells = self._cells_at(nodes)
        corners = self._cells[cells]
        found = np.minimum(np.searchsorted(nodes, corners), len(nodes) - 1)
        least_detour = np.where(nodes[found] == corners, detour[found], np.inf).min(axis=1)
        straight = np.linalg.norm(self._points[corners].mean(axis=1) - centre, axis=1)
        return cells, straight + least_detour

    def _cells_at(self, nodes: Indices) -> Indices:
        return np.unique(self._incidence[nodes].indices).astype(np.int64)

    @functools.cached_property
    def _incidence(self) -> sparse.csr_array:
        cell = np.repeat(np.arange(len(self._cells)), self._cells.shape[1])
        return sparse.csr_array((np.ones(len(cell), dtype=bool), (self._cells.ravel(), cell)))

    @functools.cached_property
    def _pieces(self) -> Indices:
        from scipy.sparse.csgraph import connected_components

        return connected_components(self._incidence @ self._incidence.T, directed=False)[1]
