"""The links of a mesh or of its lines, with what a `Law` needs of their geometry.

Let W[T] be the weights of the P1 stiffness matrix for a tensor T, and e the side from a node to
the far end. In a cell, Σⱼ W[D]·(D⁻¹v)·e is the Galerkin flux of a velocity v out of a node. Sharing
it among the links in that way keeps each link's Péclet number at (D⁻¹v)·e, whatever the cells'
shapes. So a link's face is the vector Σ W[D]·D⁻¹e over its cells.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._domain.domain import Domain, Lines
from spatial._movement.area_diffusion import added_diffusion, link_sides, stiffness_links
from spatial._movement.barriers import CrossingLinks, Crossings
from spatial._movement.interface import Array
from spatial._movement.line_diffusion import line_network
from spatial._movement.networks.joining import joined
from spatial._movement.networks.network import Network
from spatial._movement.transport.compact import CompactLinks
from spatial._movement.transport.law import CROSSING, DIFFUSIVE, DOWNSTREAM, FACES, PLAIN
from spatial._scenario.permeability import OPEN

# A tensor whose least eigenvalue is below this share of its greatest gives the faces no shape.
_SINGULAR = 1.37e-6
# The weight of a link across an open barrier is `OPEN` times a length, which is more than this.
_SHORTEST_KM = 1e-12
_EVERY = "every"
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Links:
    """Attributes:
    network: Which nodes are linked.
    arrays: A value for each link, by the names in law.py.
    added_diffusion: As for an `Operator`.
    crossed: If there are barriers: the links without them, the crossings, and which are open.
    """

    network: Network
    arrays: dict[str, Array]
    added_diffusion: Array | None = None
    crossed: tuple[Links, CrossingLinks, NDArray[np.bool_]] | None = None

    @cached_property
    def compact(self) -> CompactLinks | None:
        """None on several ranks."""
        return CompactLinks(self.network) if self.network.ranks.size == 1 else None

    @cached_property
    def addresses(self) -> tuple[int, ...]:
        """For compiled code: where each node's links start, and the two ends of each link."""
        return tuple(array.ctypes.data for array in self._indices)

    @cached_property
    def _indices(self) -> list[Any]:
        network = self.network
        starts = np.searchsorted(network.rows, np.arange(network.size + 1))
        return [np.array(item, np.int32) for item in (starts, network.rows, network.far_ends)]


def area_links(domain: Domain, tensor: Array, has_velocity: bool, has_gradient: bool) -> Links:
    """Collective."""
    network = stiffness_links(domain, tensor)
    arrays = {DIFFUSIVE: np.maximum(network.weights, 0)}
    if has_gradient:
        arrays[PLAIN] = stiffness_links(domain, np.eye(domain.dimension)).weights
    if has_velocity:
        arrays |= zip(FACES, _faces(domain, tensor, link_sides(domain, network)), strict=False)
    return Links(network, arrays, added_diffusion(domain, network, tensor))


def without_idle(links: Links) -> Links:
    """Leave out the links that carry nothing, as opposite two right angles. Collective."""
    sizes = np.abs(list(links.arrays.values()))
    largest = links.network.ranks.max(sizes.max(axis=1, initial=0))
    used = (sizes > _ROUNDING * largest[:, None]).any(axis=0)
    arrays = {name: array[used] for name, array in links.arrays.items()}
    return Links(links.network.only(used), arrays, links.added_diffusion)


def line_links(domain: Domain, lines: Lines, to_outlet: Array | None) -> Links:
    """`to_outlet` is each node's way to it along the lines, if there is one. Collective."""
    network = replace(line_network(domain, lines, 1.0), mass=domain.mass)
    arrays = dict.fromkeys((DIFFUSIVE, PLAIN), network.weights)
    arrays |= zip(FACES, (network.weights * link_sides(domain, network).T).copy(), strict=False)
    if to_outlet is not None:
        # Where two ways round an island are as long, nothing flows along the edge between them.
        nearer = to_outlet[network.rows] - network.at_columns(to_outlet)
        arrays[DOWNSTREAM] = nearer * network.weights
    return Links(network, arrays)


def across_barriers(links: Links, crossings: Crossings, permeabilities: Sequence[Any]) -> Links:
    """Add the crossings. Where a barrier is open, its banks act as one. Collective."""
    network = links.network
    found = crossings.find(network, permeabilities)
    is_open = found.weights >= OPEN * _SHORTEST_KM
    parts = {name: network.reweighted(array) for name, array in links.arrays.items()}
    no_links = network.only(np.zeros(len(network.rows), dtype=bool))
    parts[CROSSING] = found.added_to(no_links, ~is_open)
    # These keep the links the same whatever their weights, even where those are 0.
    ones = found._replace(weights=np.ones(len(is_open)))
    parts[_EVERY] = ones.added_to(network.reweighted(np.ones(len(network.rows))), ~is_open)
    if is_open.any():
        parts = {name: joined(part, *found.groups(is_open)) for name, part in parts.items()}
    every = parts.pop(_EVERY)
    arrays = {name: _on_links_of(every, part) for name, part in parts.items()}
    return Links(every, arrays, links.added_diffusion, (links, found, is_open))


def _on_links_of(every: Network, part: Network) -> Array:
    """Return the weights of a network that has only some of the links of `every`."""
    all_keys, keys = (
        item.rows.astype(np.int64) * every.total + item.columns for item in (every, part)
    )
    order = np.argsort(all_keys)
    weights = np.zeros(len(all_keys))
    weights[order[np.searchsorted(all_keys, keys, sorter=order)]] = part.weights
    return weights


def face_shapes(tensor: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return the tensors of trace 1 that shape the faces, and which of them are the cells' own."""
    values = np.linalg.eigvalsh(tensor)
    regular = (values[..., :1] > _SINGULAR * values[..., -1:])[..., None]
    shape = np.where(regular, tensor, np.eye(tensor.shape[-1]))
    return shape / np.trace(shape, axis1=-1, axis2=-2)[..., None, None], regular


def _faces(domain: Domain, tensor: Array, sides: Array) -> Array:
    """Return (dimension, links). Each entry of D⁻¹ takes an assembly, unless it is always 0."""
    shape, _ = face_shapes(tensor)
    inverse, faces = np.linalg.inv(shape), np.zeros(sides.shape[::-1])
    for row, column in itertools.combinations_with_replacement(range(domain.dimension), 2):
        entry = inverse[..., row, column, None, None]
        if domain.ranks.max(entry.any()):
            weights = stiffness_links(domain, shape * entry).weights
            for axis, other in {(row, column), (column, row)}:
                faces[axis] += weights * sides[:, other]
    return faces
