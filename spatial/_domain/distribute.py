"""A stored mesh as a DOLFINx mesh, spread over the ranks."""

from typing import Any

import numpy as np

from spatial._domain.store import StoredMesh
from spatial._parallel.ranks import Ranks

# isort: split
import basix.ufl
import dolfinx
import ufl

CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def distribute(stored: StoredMesh, ranks: Ranks) -> Any:
    """Each rank reads one run of cells and keeps it: the stored order is already a partition."""

    def keep(comm: Any, parts: int, graph: Any, ghosting: bool) -> Any:
        destinations = np.full((graph.num_nodes, 1), comm.rank, dtype=np.int32)
        return dolfinx.graph.adjacencylist(destinations)._cpp_object

    cells, points = stored.array("cells"), stored.array("points")
    element = basix.ufl.element(
        "Lagrange", CELL_NAMES[stored.dimension], 1, shape=(stored.dimension,)
    )
    partitioner = None
    if ranks.size > 1:
        partitioner = dolfinx.mesh.create_cell_partitioner(keep, dolfinx.mesh.GhostMode.none, 2)
    return dolfinx.mesh.create_mesh(
        ranks.comm,
        cells[ranks.share(len(cells))].astype(np.int64),
        ufl.Mesh(element),
        points[ranks.share(len(points))].copy(),
        partitioner,
    )
