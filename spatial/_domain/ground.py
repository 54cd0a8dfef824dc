"""The ground of a whole stored mesh, corner by corner of its cells, as arrays (cells, corners).

A density that is given on the corners has an exact mean over any node, part of a node or cell.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshes._mesh import Mesh
from spatial._domain.store import StoredMesh

Array = NDArray[np.float64]
CornerField = Callable[[Any, StoredMesh], Array]
"""Gives a leaf's values on the corners."""


def corner_areas(points: Array, cells: NDArray[Any]) -> Array:
    from meshes._cells import cell_measures  # late, as it loads shapely

    sizes = cell_measures(Mesh(points, cells)) / cells.shape[1]
    return np.broadcast_to(sizes[:, None], cells.shape)


def corner_population(stored: StoredMesh) -> Array:
    """Return the density of the mesh's population; 0 if it has none."""
    from meshes._cells import corner_people

    mesh = Mesh(stored.array("points"), stored.array("cells"))
    if not stored.has("population"):
        return np.zeros(mesh.cells.shape)
    mesh.population = stored.array("population")
    mesh.people_shares = stored.array("people_shares") if stored.has("people_shares") else None
    return corner_people(mesh) / corner_areas(mesh.points, mesh.cells)
