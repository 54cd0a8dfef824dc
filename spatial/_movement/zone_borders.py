"""Crossing the borders on which each zone has its own copy of the nodes, as if they were whole.

The links that DOLFINx assembles in the zones add up to the weights W of the uncut mesh. The copies
i and j of its nodes I and J get the weight sᵢ·sⱼ·W_IJ, by their shares s, as in
networks/joining.py. So the mean over a node's copies moves exactly as that node would, and the
copies even out only as fast as it empties: where nothing moves, the zones stay apart.
"""

import numpy as np

from spatial._domain.copies import Copies
from spatial._domain.domain import Array, Domain, Lines
from spatial._movement.networks.network import Network


def across_zone_borders(domain: Domain, assembled: Network, lines: Lines | None = None) -> Network:
    """Bridge a network that has a link for every edge of the mesh, or of some lines. Collective."""
    if not domain.stored.zones_apart:
        return assembled
    key = _Bridges, lines and lines.tag
    bridges = domain.once(key, lambda: _Bridges(domain, domain.copies(lines), assembled))
    return bridges.bridged(assembled)


def before_zone_borders(domain: Domain, assembled: Network, by_link: Array) -> Array:
    """From derivatives by the weights of a bridged area, return those by the assembled ones."""
    if not domain.stored.zones_apart:
        return by_link
    bridges = domain.once((_Bridges, None), lambda: _Bridges(domain, domain.copies(), assembled))
    return bridges.transpose(by_link)


class _Bridges:
    """Serves any network with the same links as `assembled`, whatever its weights. Collective."""

    def __init__(self, domain: Domain, copies: Copies, assembled: Network) -> None:
        nodes, self._ranks = domain.stored.nodes, domain.ranks
        starts = domain.node_ids[assembled.rows].astype(np.int64)
        ends = assembled.at_columns(domain.node_ids).astype(np.int64)
        self._touching = touching = copies.is_split[starts] | copies.is_split[ends]
        # Each link of the uncut mesh is one number, and every rank knows those at the borders.
        own = copies.original[starts[touching]] * nodes + copies.original[ends[touching]]
        whole = np.unique(np.concatenate(self._ranks.comm.allgather(own)))
        self._whole_link, self._count = np.searchsorted(whole, own), len(whole)

        link, pairs, shares = copies.of_pairs(np.column_stack(np.divmod(whole, nodes)))
        ids, places = np.unique(pairs, return_inverse=True)
        local, places = domain.local_index(ids), places.reshape(pairs.shape)
        numbers = self._ranks.sum(np.where(local >= 0, domain.first_row + local, 0))
        starts_here = local[places[:, 0]] >= 0
        new_rows, new_columns = local[places[starts_here, 0]], numbers[places[starts_here, 1]]

        kept = np.flatnonzero(~touching)
        rows = np.append(assembled.rows[kept], new_rows).astype(assembled.rows.dtype)
        columns = np.append(assembled.columns[kept], new_columns).astype(assembled.columns.dtype)
        order = np.lexsort((columns, rows))
        self._rows, self._columns = rows[order], columns[order]
        # A new weight is a factor times one of the assembled weights, or of the W after them.
        self._sources = np.append(kept, len(touching) + link[starts_here])[order]
        self._factors = np.append(np.ones(len(kept)), shares[starts_here])[order]

    def bridged(self, assembled: Network) -> Network:
        own = np.bincount(self._whole_link, assembled.weights[self._touching], self._count)
        weights = np.append(assembled.weights, self._ranks.sum(own))[self._sources] * self._factors
        return Network(assembled.mass, self._rows, self._columns, weights, assembled.ranks)

    def transpose(self, by_link: Array) -> Array:
        count = len(self._touching)
        by_source = np.bincount(self._sources, self._factors * by_link, count + self._count)
        by_source[:count][self._touching] = self._ranks.sum(by_source[count:])[self._whole_link]
        return by_source[:count]
