"""A frame of an earlier run, on the present mesh."""

import numpy as np
from scipy import sparse

from epifield._errors import InputError
from spatial._domain.distribute import CELL_NAMES
from spatial._domain.ground import Array, corner_areas, corner_population
from spatial._domain.store import StoredMesh
from spatial._parallel.ranks import MPI
from spatial._scenario.earlier_run import FrameLeaf

# isort: split
import basix.ufl
import dolfinx
import ufl

# Two meshes are of one region if their sizes, and what lies beyond the other, differ by no more.
_OTHER_REGION = 0.02
_MOST_RESCALING = 0.1
_INSIDE = -1e-6  # the least barycentric weight of a point that counts as within its cell


def carry_frame(leaf: FrameLeaf, stored: StoredMesh) -> Array:
    """Return the field on each corner: exact on the same mesh, and else interpolated."""
    points, cells = stored.array("points"), stored.array("cells")
    if np.array_equal(points, leaf.points) and np.array_equal(cells, leaf.cells):
        return leaf.values[cells] * (_crowding(stored) if leaf.per_area else 1)
    other_mesh = f"{leaf.where}: {leaf.folder} is on another mesh"
    if leaf.on_lines or not np.isfinite(leaf.values).all():
        raise InputError(f"{other_mesh}, and a field on lines or with gaps needs the same one.")
    if points.shape[1] != leaf.points.shape[1] or leaf.crs not in (None, stored.crs):
        raise InputError(f"{other_mesh}, of another dimension or in another projection.")
    areas, old_areas = corner_areas(points, cells), corner_areas(leaf.points, leaf.cells)
    centres = _ground_centres(points[cells]).reshape(-1, points.shape[1])
    weights, inside = interpolation(leaf.points, leaf.cells, centres)
    values, inside = (weights @ leaf.values).reshape(cells.shape), inside.reshape(cells.shape)
    beyond = areas[~inside].sum() / areas.sum()
    if max(beyond, abs(areas.sum() / old_areas.sum() - 1)) > _OTHER_REGION:
        raise InputError(f"{other_mesh}, which does not cover the same region.")
    old_total, total = (old_areas * leaf.values[leaf.cells]).sum(), (areas * values).sum()
    if not leaf.per_area or total == old_total:
        return values
    if abs(total - old_total) > _MOST_RESCALING * abs(old_total):
        raise InputError(
            f"{other_mesh}. This one is too coarse for the field: it would hold {total:.4g} of its "
            f"{old_total:.4g} people. Use the same mesh, or a finer one."
        )
    return values * (old_total / total)


def _crowding(stored: StoredMesh) -> Array:
    """Return each corner's population density over its node's; 1 where nobody lives."""
    cells = stored.array("cells")
    if not stored.has("population"):
        return np.ones(cells.shape)
    of_node = stored.array("population")[cells]
    return np.divide(corner_population(stored), of_node, np.ones(cells.shape), where=of_node > 0)


def _ground_centres(corners: Array) -> Array:
    """Return for each corner a point halfway to its cell's centre, and so on its own river bank."""
    return (corners + corners.mean(axis=1, keepdims=True)) / 2


def interpolation(
    points: Array, cells: np.ndarray, targets: Array
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the weights of a mesh's nodes at the targets, and whether each is within the mesh.

    A target outside it takes a value from the nearest cell's edge.
    """
    nodes = cells[_nearest_cells(points, cells, targets)]
    corners = points[nodes]
    sides = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    later = np.linalg.solve(sides, (targets - corners[:, 0])[..., None])[..., 0]
    weights = np.column_stack([1 - later.sum(axis=1), later])
    shares = np.maximum(weights, 0)
    shares /= shares.sum(axis=1, keepdims=True)
    rows = np.repeat(np.arange(len(targets)), nodes.shape[1])
    matrix = sparse.csr_array((shares.ravel(), (rows, nodes.ravel())), (len(targets), len(points)))
    return matrix, weights.min(axis=1) >= _INSIDE


def _nearest_cells(points: Array, cells: np.ndarray, targets: Array) -> np.ndarray:
    dimension = points.shape[1]
    element = basix.ufl.element("Lagrange", CELL_NAMES[dimension], 1, shape=(dimension,))
    mesh = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells.astype(np.int64), ufl.Mesh(element), points
    )
    every_cell = np.arange(len(cells), dtype=np.int32)
    found = dolfinx.geometry.compute_closest_entity(
        dolfinx.geometry.bb_tree(mesh, dimension),
        dolfinx.geometry.create_midpoint_tree(mesh, dimension, every_cell),
        mesh,
        np.pad(targets, ((0, 0), (0, 3 - dimension))),
    )
    return np.asarray(mesh.topology.original_cell_index)[found]
