"""From the derivatives by the weights of links to those by a tensor's and barriers' parameters.

Each function here is the transpose of one stage in the building of a network.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spatial._domain.domain import Array, Domain
from spatial._domain.ledger import Dependence, Ledger
from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import assembled_links, cell_tensor, cell_tensor_back
from spatial._movement.barriers import CrossingLinks, Crossings
from spatial._movement.networks.network import Network
from spatial._movement.zone_borders import before_zone_borders
from spatial._scenario.mobility import Mobility
from spatial._scenario.permeability import by_class


class ByPair:
    """The derivative by the weight of a link between any two nodes, numbered across ranks."""

    def __init__(self, by_groups: sparse.csr_array, group: NDArray[np.int64]) -> None:
        self._by_groups, self._group = by_groups, group

    def of(self, starts: NDArray[Any], ends: NDArray[Any]) -> Array:
        if not len(starts):
            return np.zeros(0)
        starts, ends = self._group[starts], self._group[ends]
        return np.ravel(self._by_groups[starts, ends]) * (starts != ends)

    def on(self, network: Network) -> Array:
        return self.of(network.first + network.rows, network.columns)


class WeightSlopes:
    """How a `Mobility` depends on a ledger's parameters. It is false if on none. Collective.

    Attributes:
        in_tensor, in_barriers: Whether any enter there.
    """

    def __init__(
        self,
        placed: PlacedModel,
        mobility: Mobility,
        crossings: Crossings | None,
        ledger: Ledger,
        in_cells: bool = True,
    ) -> None:
        self._domain, self._mobility, self._crossings = placed.domain, mobility, crossings
        self._of_tensor = [
            Dependence(ledger, placed.at_cells, formula, mobility.where)
            for formula in (mobility.diffusivities if in_cells else ())
        ]
        self._of_barriers = []
        if crossings is not None:
            chosen = by_class(mobility.permeabilities, placed.domain.stored.barrier_classes)
            self._of_barriers = [
                Dependence(ledger, placed.at_nodes, item.formula, item.where, nodes)
                for item, nodes in zip(chosen.values(), crossings.nodes, strict=True)
            ]
        self.in_tensor, self.in_barriers = any(self._of_tensor), any(self._of_barriers)

    def __bool__(self) -> bool:
        return self.in_tensor or self.in_barriers

    def epoch(self, time: float) -> Hashable:
        return tuple(item.epoch(time) for item in (*self._of_tensor, *self._of_barriers))

    def tensor(self, diffusivities: Sequence[Any]) -> Array:
        return cell_tensor(self._mobility, diffusivities, self._domain)

    def credit_tensor(self, time: float, diffusivities: Sequence[Any], by_tensor: Array) -> None:
        by_value = cell_tensor_back(self._mobility, diffusivities, self._domain, by_tensor)
        for dependence, by_cell in zip(self._of_tensor, by_value, strict=True):
            dependence.credit(time, by_cell)

    def credit_barriers(
        self, time: float, banks: Network, permeabilities: Sequence[Any], by_pair: ByPair
    ) -> None:
        assert self._crossings is not None

        def both_ways(first: NDArray[Any], second: NDArray[Any]) -> Array:
            return by_pair.of(first, second) + by_pair.of(second, first)

        by_value = self._crossings.transpose(banks, permeabilities, both_ways)
        for dependence, by_node in zip(self._of_barriers, by_value, strict=True):
            dependence.credit(time, by_node)


def before_joining(
    network: Network, by_link: Array, crossings: CrossingLinks, is_open: NDArray[np.bool_]
) -> ByPair:
    """Undo `joined` for the banks of open crossings. Every rank gets all the links. Collective."""
    own = network.first + network.rows, network.columns, by_link, network.mass
    gathered = zip(*network.ranks.comm.allgather(own), strict=True)
    starts, ends, by_link, mass = map(np.concatenate, gathered)
    group = np.arange(len(mass))
    if is_open.any():
        members, labels = crossings.groups(is_open)
        group[members] = len(mass) + labels
    share = mass / np.bincount(group, mass)[group]
    entries = by_link * share[starts] * share[ends], (group[starts], group[ends])
    return ByPair(sparse.csr_array(entries, shape=(group.max() + 1,) * 2), group)


def by_cell_tensor(domain: Domain, by_link: Array) -> Array:
    """Undo `stiffness_links`: return (cells, dimension, dimension). Collective."""
    cells = domain.once(_CellLinks, lambda: _CellLinks(domain))
    return cells.transpose(before_zone_borders(domain, cells.assembled, by_link))


class _CellLinks:
    """A cell of size |c| gives the link between its corners a and b the weight −|c|·∇φₐ·D∇φ_b."""

    def __init__(self, domain: Domain) -> None:
        self._ranks, nodes = domain.ranks, domain.stored.nodes
        self.assembled = links = assembled_links(domain, np.eye(domain.dimension))
        ids = domain.node_ids.astype(np.int64)
        keys = ids[links.rows] * nodes + links.at_columns(ids).astype(np.int64)
        first, second = np.nonzero(~np.eye(domain.dimension + 1, dtype=bool))
        corners = domain.ids_with_ghosts[domain.cell_dofs].astype(np.int64)
        wanted = corners[:, first] * nodes + corners[:, second]
        # Links that start on another rank come after this rank's own.
        remote = np.unique(np.concatenate(self._ranks.comm.allgather(np.setdiff1d(wanted, keys))))
        self._sent = np.flatnonzero(np.isin(keys, remote))
        self._slots, self._remote = np.searchsorted(remote, keys[self._sent]), len(remote)
        known = np.append(keys, remote)
        order = np.argsort(known, kind="stable")
        link = order[np.searchsorted(known, wanted, sorter=order)]

        points = domain.points_with_ghosts[domain.cell_dofs]
        others = np.linalg.inv(points[:, 1:] - points[:, :1]).transpose(0, 2, 1)
        gradients = np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)
        products = gradients[:, first, :, None] * gradients[:, second, None, :]
        symmetric = (products + products.swapaxes(2, 3)) / 2
        factors = -domain.cell_sizes[:, None, None, None] * symmetric
        self._shape = len(corners), domain.dimension, domain.dimension
        entry = np.arange(np.prod(self._shape)).reshape(self._shape)[:, None]
        rows, columns = (item.ravel() for item in np.broadcast_arrays(entry, link[..., None, None]))
        self._matrix = sparse.csr_array(
            (factors.ravel(), (rows, columns)), (entry.size, len(known))
        )

    def transpose(self, by_link: Array) -> Array:
        remote = self._ranks.sum(np.bincount(self._slots, by_link[self._sent], self._remote))
        return (self._matrix @ np.append(by_link, remote)).reshape(self._shape)
