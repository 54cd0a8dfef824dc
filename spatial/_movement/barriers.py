"""Crossing barriers: links between the nodes that face each other on their two banks.

The flux is P·(u − u′) per km of barrier. Lumped, an edge of length ℓ links each of its ends to the
facing node with the weight P·ℓ/2. On lines u is per km, and a crossing is one link of weight P.
Barriers have few nodes, so every rank knows them all and keeps the links of its own.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epifield._errors import InputError
from spatial._domain.domain import Domain, Lines
from spatial._movement.networks.joining import joined
from spatial._movement.networks.network import Network
from spatial._scenario.derivatives import TINY

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# A link that conducts this many times more than all the other links of its two nodes resists less
# than 1/100 of a cell does, and is taken as no barrier. The limit is not a round number, since a
# regular mesh could fall exactly on one, and rounding would then decide.
OPEN_RATIO = 100.137


class CrossingLinks(NamedTuple):
    """Attributes:
    numbers: Those of the nodes on the banks, across all ranks.
    pairs: The two places in `numbers` of each link's nodes.
    conductances: The weights of all the other links of those two, added up.
    """

    numbers: Indices
    pairs: Indices
    weights: Array
    conductances: Array

    def added_to(self, network: Network, chosen: NDArray[np.bool_]) -> Network:
        """Collective."""
        if not (chosen := chosen & (self.weights != 0)).any():
            return network
        first, second = self.numbers[self.pairs[chosen]].T
        both_ways = np.append(first, second), np.append(second, first)
        return network.with_links(*both_ways, np.tile(self.weights[chosen], 2))

    def joined_or_added(self, network: Network, is_open: NDArray[np.bool_]) -> Network:
        """The two nodes of an open crossing act as one. Collective."""
        network = self.added_to(network, ~is_open)
        return joined(network, *self.groups(is_open)) if is_open.any() else network

    def groups(self, chosen: NDArray[np.bool_]) -> tuple[Indices, Indices]:
        """Return the nodes of some links, and a label that is the same for those they join."""
        nodes = np.unique(self.pairs[chosen])
        return self.numbers[nodes], _groups(self.pairs[chosen], len(self.numbers))[nodes]


class Crossings:
    """Where a compartment can cross the mesh's barriers. Building it does not communicate.

    Args:
        lines: Where the compartment lives, if not on the whole area.

    Attributes:
        nodes: For each class of barrier, this rank's nodes on its banks.
    """

    def __init__(self, domain: Domain, lines: Lines | None) -> None:
        stored, self._copies = domain.stored, domain.copies(lines)
        by_class = [stored.banks(name) for name in stored.barrier_classes]
        banks = np.concatenate(by_class)
        # From here on, a node goes by its place in `ids`.
        originals = stored.originals(banks)
        ids = self._ids = np.union1d(originals, domain.copies().of(np.unique(originals))[1])
        # A crossing links whole nodes, and the zones that meet at those share it.
        self._original = np.searchsorted(ids, stored.originals(ids))
        self._local = domain.local_index(ids)
        self._owned = self._local >= 0
        on_class = [np.searchsorted(ids, np.unique(edges)) for edges in by_class]
        self._own_by_class = [nodes[self._owned[nodes]] for nodes in on_class]
        self.nodes = [self._local[nodes] for nodes in self._own_by_class]

        # One entry for each end of each edge, but for loose ends, where the banks share a node.
        facing = np.searchsorted(ids, banks).swapaxes(1, 2).reshape(-1, 2)
        whole = self._original[facing]
        apart = whole[:, 0] != whole[:, 1]
        classes = np.repeat(np.arange(len(by_class)), [2 * len(edges) for edges in by_class])
        self._facing, self._classes = facing[apart], classes[apart]
        self._lengths = np.repeat(domain.facet_sizes(banks[:, 0]) / 2, 2)[apart]
        # An edge that lies in several classes has an entry for each, and these are in series.
        edges = np.sort(originals.reshape(-1, 4)).repeat(2, axis=0)
        ends = np.column_stack([edges, np.sort(whole)])[apart]
        _, self._first_entry, self._end = np.unique(ends, True, True, axis=0)
        self._point = _groups(whole[apart], len(ids))[self._original]
        self._line_pairs = None
        if lines is not None:
            edges = stored.originals(lines.edges)
            _refuse_lines_on_banks(edges, originals, stored.array("points"))
            self._line_pairs = _pairs_at_one_point(np.flatnonzero(np.isin(ids, edges)), self._point)

    def added_to(self, network: Network, permeabilities: Sequence[Any]) -> Network:
        """Return the network with its crossings, for each class's P at its `nodes`. Collective."""
        found = self.find(network, permeabilities)
        return found.joined_or_added(network, found.weights > OPEN_RATIO * found.conductances)

    def find(self, network: Network, permeabilities: Sequence[Any]) -> CrossingLinks:
        """Collective."""
        known = self._known(network, permeabilities)
        pairs, weights = self._links(known[2:])
        conductances = np.bincount(self._original, known[1])[pairs].sum(axis=1)
        pair, copies, shares = self._copies.of_pairs(self._ids[pairs])
        return CrossingLinks(
            known[0].astype(np.int64),
            np.searchsorted(self._ids, copies),
            shares * weights[pair],
            shares * conductances[pair],
        )

    def transpose(
        self,
        network: Network,
        permeabilities: Sequence[Any],
        by_weight: Callable[[Indices, Indices], Array],
    ) -> list[Array]:
        """Return the derivative by each class's P at its `nodes`. Collective.

        Args:
            by_weight: Gives that by the weights of crossings, from the numbers of their two nodes.
        """
        known = self._known(network, permeabilities)
        pairs, weights = self._links(known[2:])
        pair, copies, shares = self._copies.of_pairs(self._ids[pairs])
        numbers = known[0].astype(np.int64)[np.searchsorted(self._ids, copies)]
        by_pair = np.bincount(pair, shares * by_weight(*numbers.T), len(weights))
        on_banks = known[2:][self._classes[:, None], self._facing]
        stricter = self._facing[np.arange(len(on_banks)), on_banks.argmin(axis=1)]
        by_value = np.zeros_like(known[2:])
        np.add.at(
            by_value, (self._classes, stricter), self._links_back(on_banks.min(axis=1), by_pair)
        )
        return [row[nodes] for row, nodes in zip(by_value, self._own_by_class, strict=True)]

    def _known(self, network: Network, permeabilities: Sequence[Any]) -> Array:
        """Return, for all nodes on the banks, their numbers, conductances and each class's P."""
        own = self._local[self._owned]
        known = np.zeros((2 + len(permeabilities), len(self._local)))
        known[0, self._owned] = network.first + own
        known[1, self._owned] = network.row_sums(network.weights)[own]
        for row, nodes, values in zip(known[2:], self._own_by_class, permeabilities, strict=True):
            row[nodes] = values
        return network.ranks.sum(known)

    def _links_back(self, at_ends: Array, by_pair: Array) -> Array:
        """From the derivatives by the weights of `_links`, return those by P at each entry."""
        if self._line_pairs is None:
            once, end = self._first_entry, self._end.ravel()
            whole = np.sort(self._original[self._facing[once]])
            pair = np.unique(whole, axis=0, return_inverse=True)[1].ravel()
            resistances = 1 / (at_ends + TINY)
            shares = resistances / np.bincount(end, resistances)[end]
            return (by_pair[pair] * self._lengths[once])[end] * shares**2
        point = self._point[self._facing[:, 0]]
        by_point = np.bincount(self._point[self._line_pairs[:, 0]], by_pair, len(self._point))
        order = np.lexsort((at_ends, point))
        strictest = order[np.unique(point[order], return_index=True)[1]]
        return np.bincount(strictest, by_point[point[strictest]], len(at_ends))

    def _links(self, permeabilities: Array) -> tuple[Indices, Array]:
        """Return pairs of original nodes and their weights, from P by class and node."""
        # P may differ between the banks, as when it goes by zone. The stricter holds.
        at_ends = permeabilities[self._classes[:, None], self._facing].min(axis=1)
        if self._line_pairs is None:
            with np.errstate(divide="ignore", over="ignore"):
                in_series = 1 / np.bincount(self._end.ravel(), 1 / at_ends)
            once = self._first_entry
            whole = np.sort(self._original[self._facing[once]])
            pairs, pair = np.unique(whole, axis=0, return_inverse=True)
            return pairs, np.bincount(pair.ravel(), in_series * self._lengths[once], len(pairs))
        at_points = np.full(len(self._point), np.inf)
        np.minimum.at(at_points, self._point[self._facing[:, 0]], at_ends)
        return self._line_pairs, at_points[self._point[self._line_pairs[:, 0]]]


def _groups(pairs: Indices, nodes: int) -> Indices:
    """Label each node, so that the two of any pair have one label."""
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (nodes, nodes))
    return connected_components(graph, directed=False)[1]


def _pairs_at_one_point(nodes: Indices, point: Indices) -> Indices:
    at_point: dict[int, list[int]] = {}
    for node in nodes:
        at_point.setdefault(point[node], []).append(node)
    pairs = [pair for group in at_point.values() for pair in itertools.combinations(group, 2)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def _refuse_lines_on_banks(lines: NDArray[Any], banks: NDArray[Any], points: Array) -> None:
    def keys(edges: NDArray[Any]) -> Indices:
        low, high = np.sort(edges.reshape(-1, 2)).astype(np.int64).T
        return low * len(points) + high

    if (along := np.isin(keys(lines), keys(banks))).any():
        x, y = points[lines[along.argmax()]].mean(axis=0)
        raise InputError(
            f"model.lines: at x = {x:.6g}, y = {y:.6g} a line runs on a barrier, and so lies on "
            "neither bank. Move one of them aside, or leave a gap in the barrier."
        )
