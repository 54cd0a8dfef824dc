"""The distributed mesh and its P1 space."""

from __future__ import annotations

import functools
from collections import OrderedDict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._text import find_name
from spatial._domain.sites import Sites
from spatial._domain.store import StoredMesh
from spatial._parallel.world import IS_ROOT, MPI, WORLD, share

# isort: split
import basix.ufl
import dolfinx
import ufl
from dolfinx import fem

from spatial._domain.forms import compile_form

Array = NDArray[np.float64]
_CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


class Domain:
    """A rank's part of the mesh. A nodal array holds the nodes that the rank owns.

    Attributes:
        node_ids: The number of each owned node in the stored mesh and in the results.
        points: Their coordinates, (nodes, dimension).
        mass: Their lumped masses ∫φᵢ.
        operators: Assembled diffusion operators, kept for every simulation on this domain.
    """

    def __init__(self, stored: StoredMesh) -> None:
        self.stored = stored
        self.dimension = stored.dimension
        self.mesh = _distribute(stored)
        self.space = fem.functionspace(self.mesh, ("Lagrange", 1))
        numbering = self.space.dofmap.index_map
        self.size: int = numbering.size_local
        self.first_row: int = numbering.local_range[0]
        self.cell_dofs = self.space.dofmap.list
        self.cell_ids = np.asarray(self.mesh.topology.original_cell_index)
        geometry = self.mesh.geometry
        geometry_node = np.empty(self.size + numbering.num_ghosts, dtype=np.int32)
        geometry_node[self.cell_dofs] = geometry.dofmaps[0]
        self.ids_with_ghosts = np.asarray(geometry.input_global_indices)[geometry_node]
        self.points_with_ghosts = geometry.x[geometry_node, : self.dimension]
        self.node_ids = self.ids_with_ghosts[: self.size]
        self.points = self.points_with_ghosts[: self.size]
        self._cell_weight = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        self._mass_form = compile_form(self._cell_weight * ufl.TestFunction(self.space) * ufl.dx)
        self.mass = self.lumped(1.0)
        self.operators: OrderedDict[Any, Any] = OrderedDict()

    @functools.cached_property
    def nodes(self) -> Sites:
        """The owned nodes, as places at which to evaluate coefficients. Collective at first."""
        return Sites.at_nodes(self)

    @functools.cached_property
    def cells(self) -> Sites:
        """The centres of this rank's cells, likewise."""
        return Sites.at_cells(self)

    def lumped(self, cell_values: Array | float) -> Array:
        """Return ∫ f·φᵢ for f constant in each cell. Collective."""
        self._cell_weight.x.array[:] = cell_values
        vector = fem.assemble_vector(self._mass_form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.size].copy()

    def cell_array(self, name: str) -> NDArray[Any]:
        return self.stored.array(name)[self.cell_ids]

    def facets(self, tag: str, where: str) -> NDArray[Any]:
        """Return the facets of a boundary tag, or the edges of "roads", in stored numbering."""
        roads = ["roads"] if self.stored.has("road_edges") else []
        if tag == "roads" and not roads and tag not in self.stored.boundary_tags:
            raise InputError(f"{where}: the mesh has no roads; set mesh.roads.")
        tag = find_name(tag, dict.fromkeys(self.stored.boundary_tags + roads), "tag", where)
        return self.stored.array("road_edges") if [tag] == roads else self.stored.facets(tag)

    def facet_sizes(self, facets: NDArray[Any]) -> Array:
        """Return the length or area of each facet; a point counts as 1."""
        corners = self.stored.array("points")[facets]
        sides = corners[:, 1:] - corners[:, :1]
        gram = np.linalg.det(sides @ sides.transpose(0, 2, 1))
        return np.sqrt(gram) / (2 if facets.shape[1] == 3 else 1)

    def facet_mass(self, facets: NDArray[Any]) -> Array:
        """Return ∫φᵢ over the facets."""
        corners = facets.shape[1]
        nodes = self.local_index(facets.ravel())
        weights = np.repeat(self.facet_sizes(facets) / corners, corners)
        return np.bincount(nodes[nodes >= 0], weights[nodes >= 0], self.size).astype(float)

    def local_index(self, ids: NDArray[Any]) -> NDArray[np.int64]:
        """Return where stored nodes lie in this rank's arrays, or -1 if it does not own them."""
        if not self.size:
            return np.full(ids.shape, -1)
        found = np.searchsorted(self.node_ids, ids, sorter=self._id_order)
        nearest = self._id_order[np.minimum(found, self.size - 1)]
        return np.where(self.node_ids[nearest] == ids, nearest, -1)

    def gather(self, values: Array) -> Array:
        """Return a whole field on rank 0, in stored order; an empty array elsewhere."""
        counts, ids = self._layout
        received = np.empty(len(ids))
        WORLD.Gatherv(np.ascontiguousarray(values), (received, counts) if IS_ROOT else None)
        whole = np.empty(len(ids))
        whole[ids] = received
        return whole

    def scatter(self, whole: Array) -> Array:
        """Return this rank's part of a field that rank 0 holds."""
        counts, ids = self._layout
        values = np.empty(self.size)
        WORLD.Scatterv((whole[ids], counts) if IS_ROOT else None, values)
        return values

    def contains(self, point: Array) -> bool:
        """Collective."""
        inside = False
        nearby = np.ones(len(self.cell_dofs), dtype=bool)
        for axis in range(self.dimension):
            offsets = (self.points_with_ghosts[:, axis] - point[axis])[self.cell_dofs]
            nearby &= (offsets.min(axis=1) <= 1e-9) & (offsets.max(axis=1) >= -1e-9)
        for corners in self.points_with_ghosts[self.cell_dofs[nearby]]:
            weights = np.linalg.solve((corners[1:] - corners[0]).T, point - corners[0])
            inside |= bool(weights.min() >= -1e-9 and weights.sum() <= 1 + 1e-9)
        return WORLD.allreduce(inside, MPI.LOR)

    @functools.cached_property
    def _id_order(self) -> NDArray[np.int64]:
        return np.argsort(self.node_ids)

    @functools.cached_property
    def _layout(self) -> tuple[list[int], NDArray[np.int64]]:
        counts = WORLD.allgather(self.size)
        ids = np.empty(sum(counts) if IS_ROOT else 0, dtype=np.int64)
        WORLD.Gatherv(np.ascontiguousarray(self.node_ids), (ids, counts) if IS_ROOT else None)
        return counts, ids


def _distribute(stored: StoredMesh) -> Any:
    """Each rank reads one run of cells and keeps it: the stored order is already a partition."""

    def keep(comm: Any, parts: int, graph: Any, ghosting: bool) -> Any:
        destinations = np.full((graph.num_nodes, 1), comm.rank, dtype=np.int32)
        return dolfinx.graph.adjacencylist(destinations)._cpp_object

    cells, points = stored.array("cells"), stored.array("points")
    element = basix.ufl.element(
        "Lagrange", _CELL_NAMES[stored.dimension], 1, shape=(stored.dimension,)
    )
    partitioner = None
    if WORLD.size > 1:
        partitioner = dolfinx.mesh.create_cell_partitioner(keep, dolfinx.mesh.GhostMode.none, 2)
    return dolfinx.mesh.create_mesh(
        WORLD,
        cells[share(len(cells))].astype(np.int64),
        ufl.Mesh(element),
        points[share(len(points))].copy(),
        partitioner,
    )
