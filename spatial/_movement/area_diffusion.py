"""Diffusion over the area: from a tensor to the network of the lumped P1 stiffness matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._text import find_name
from spatial._domain.coefficient import Coefficient
from spatial._domain.domain import Domain
from spatial._domain.forms import compile_form
from spatial._domain.placed_model import PlacedModel
from spatial._movement.diffusion import Diffusion
from spatial._movement.networks.network import Network
from spatial._movement.zone_borders import across_zone_borders
from spatial._scenario.mobility import Mobility

# isort: split
import ufl
from dolfinx import fem
from petsc4py import PETSc

Array = NDArray[np.float64]


class AreaDiffusion(Diffusion):
    def __init__(self, placed: PlacedModel, compartment: str) -> None:
        super().__init__(placed, compartment, cell_diffusivities(placed, compartment))

    def _assemble(self, diffusivities: list[Any]) -> tuple[Network, Array]:
        tensor = cell_tensor(self._mobility, diffusivities, self._domain)
        links = stiffness_links(self._domain, tensor)
        return links.only(links.weights > 0), added_diffusion(self._domain, links, tensor)


def cell_diffusivities(placed: PlacedModel, compartment: str) -> list[Coefficient]:
    """Return those of a compartment's `Mobility`, in its order."""
    mobility, checked = placed.model.mobilities[compartment], placed.at_cells.checked
    check_mobility(mobility, placed.domain, placed.model.scenario.mesh.file is not None)
    return [
        *(checked(entry, mobility.where, not mobility.has_tensor) for entry in mobility.entries),
        *(checked(along, mobility.where, True) for along in mobility.along_roads),
    ]


def check_mobility(mobility: Mobility, domain: Domain, is_mesh_file: bool) -> None:
    stored, size = domain.stored, domain.dimension
    if mobility.kind == "matrix" and len(mobility.entries) != size**2:
        raise InputError(f"{mobility.where}: this mesh needs a {size} × {size} tensor.")
    if mobility.kind == "roads" and not stored.has("road_tensor"):
        remedy = "Give the mesh file a physical curve 'roads'" if is_mesh_file else "Set mesh.roads"
        raise InputError(
            f"{mobility.where}: the direction is 'roads', but the mesh has none. "
            f"{remedy}, or give one number for the diffusion."
        )
    if mobility.road_classes:
        _class_order(mobility, domain)


def cell_tensor(mobility: Mobility, values: Sequence[Any], domain: Domain) -> Array:
    """Return D in each of this rank's cells, or once for all: (…, dimension, dimension).

    With roads, D = A + (along − least eigenvalue of A)·T, where A holds beside them.
    """
    entries, along_roads = values[: len(mobility.entries)], values[len(mobility.entries) :]
    if mobility.has_tensor:
        tensor = mobility.matrix(entries)
    else:
        tensor = np.asarray(entries[0])[..., None, None] * np.eye(domain.dimension)
    if mobility.kind != "roads":
        return tensor
    least = np.linalg.eigvalsh(tensor)[..., 0] if mobility.has_tensor else entries[0]
    along = along_roads[0]
    if mobility.road_classes:
        road_class = domain.cell_array("cell_road_class")
        in_class = [road_class == index for index in range(len(domain.stored.road_classes))]
        along = np.select(in_class, [along_roads[k] for k in _class_order(mobility, domain)])
    road = domain.cell_array("road_tensor")[:, [0, 1, 1, 2]].reshape(-1, 2, 2)
    excess = np.asarray(along - least)
    # A road that is a line in a gmsh mesh has T above 1 in the cells beside it.
    if (excess < 0).any() and (
        least + excess * np.linalg.eigvalsh(road)[:, 1] < -1e-12 * least
    ).any():
        raise InputError(
            f"{mobility.where}.along: is below the diffusion across, which a road that is drawn as "
            "a line cannot be: it has no ground of its own to slow down."
        )
    return tensor + excess[..., None, None] * road


def cell_tensor_back(
    mobility: Mobility, values: Sequence[Any], domain: Domain, by_tensor: Array
) -> list[Array]:
    """From the derivative by each cell's `cell_tensor`, return those by the `values` in it."""
    by_along = []
    if mobility.kind == "roads":
        road = domain.cell_array("road_tensor")[:, [0, 1, 1, 2]].reshape(-1, 2, 2)
        by_excess = np.einsum("cij,cij->c", by_tensor, road)
        slowest = np.array([1.0, 0.0])
        if mobility.has_tensor:
            slowest = np.linalg.eigh(mobility.matrix(values[: len(mobility.entries)]))[1][..., 0]
        by_least = slowest[..., :, None] * slowest[..., None, :]
        by_tensor, by_along = by_tensor - by_excess[:, None, None] * by_least, [by_excess]
        if mobility.road_classes:
            road_class, order = domain.cell_array("cell_road_class"), _class_order(mobility, domain)
            given = np.where(road_class >= 0, np.take(order, road_class), -1)
            by_along = [by_excess * (given == k) for k in range(len(mobility.along_roads))]
    if mobility.has_tensor:
        return [*by_tensor.reshape(len(by_tensor), len(mobility.entries)).T, *by_along]
    return [np.einsum("cii->c", by_tensor), *by_along]


def _class_order(mobility: Mobility, domain: Domain) -> list[int]:
    """Return where each of the mesh's road classes stands among the mobility's."""
    classes, where = domain.stored.road_classes, f"{mobility.where}.along"
    given = [
        name if name == "other" else find_name(name, classes, "class of road", where)
        for name in mobility.road_classes
    ]
    missing = [name for name in classes if name not in given]
    if missing and "other" not in given:
        raise InputError(f"{where}: give a value for {', '.join(missing)}, or one for 'other'.")
    return [given.index(name if name in given else "other") for name in classes]


def stiffness_links(domain: Domain, tensor: Array) -> Network:
    """Assemble ∫ D∇u·∇v as a link each way for every edge, whatever its sign. Collective."""
    return across_zone_borders(domain, assembled_links(domain, tensor))


def assembled_links(domain: Domain, tensor: Array) -> Network:
    """The same, but that zones with their own nodes are still apart."""
    coefficient, form = domain.once(_stiffness_form, lambda: _stiffness_form(domain))
    coefficient.x.array.reshape(-1, domain.dimension, domain.dimension)[:] = tensor
    matrix = fem.assemble_matrix(form)
    matrix.scatter_reverse()
    starts = matrix.indptr[: domain.size + 1]
    rows = np.repeat(np.arange(domain.size, dtype=np.int32), np.diff(starts))
    local, entries = matrix.indices[: starts[-1]], matrix.data[: starts[-1]]
    numbering = matrix.index_map(1)
    numbers = np.concatenate([np.arange(*numbering.local_range), numbering.ghosts])
    links = Network(domain.mass, rows, numbers.astype(PETSc.IntType)[local], -entries, domain.ranks)
    return links.only(local != rows)


def link_sides(domain: Domain, links: Network) -> Array:
    """Return the vector from each link's node to its far end, (links, dimension). Collective."""
    return np.stack([links.at_columns(axis) - axis[links.rows] for axis in domain.points.T], -1)


def added_diffusion(domain: Domain, links: Network, tensor: Array) -> Array:
    """Return what dropping the negative weights adds, as a share of each node's least diffusion.

    Such a weight would let densities go negative. A mesh that fits the tensor has next to none.
    """
    wrong = links.only(links.weights < 0)
    # A link of weight w and length ℓ gives its end the diffusion w·ℓ²/2m along it.
    sides = link_sides(domain, wrong)
    cell_at = np.zeros(len(domain.ids_with_ghosts), dtype=np.int64)
    cell_at[domain.cell_dofs] = np.arange(len(domain.cell_dofs))[:, None]
    local = tensor if tensor.ndim == 2 else tensor[cell_at[wrong.rows]]
    squared = np.einsum("...i,...ij,...j->...", sides, np.linalg.pinv(local, hermitian=True), sides)
    return wrong.row_sums(-wrong.weights * squared) / (2 * domain.mass)


def _stiffness_form(domain: Domain) -> tuple[Any, Any]:
    shape = (domain.dimension, domain.dimension)
    tensor = fem.Function(fem.functionspace(domain.mesh, ("DG", 0, shape)))
    trial, test = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
    return tensor, compile_form(
        ufl.inner(tensor * ufl.grad(trial), ufl.grad(test)) * ufl.dx, domain.ranks
    )
