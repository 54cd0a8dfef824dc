"""Making several nodes of a network act as one, without a fast link between them.

Let sᵢ be node i's share of the mass of its group I, and W the weights of the network in which each
group is one node. With wᵢⱼ = sᵢ·sⱼ·W_IJ, the mean ū of each group obeys that network exactly:

    duᵢ/dt = Σ_J W_IJ·(ū_J − uᵢ) / m_I.

The members even out at the rate at which the one node would empty, so nothing is stiffer than it.
The weights stay symmetric and positive, and so balance, positivity and the adjoint hold.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spatial._movement.networks.network import Network

Indices = NDArray[np.int64]


def joined(network: Network, members: Indices, groups: Indices) -> Network:
    """Join the `members`, numbered across ranks, that have one label in `groups`. Collective."""
    own = network.first + np.arange(network.size)
    is_member = np.isin(own, members)
    touching = is_member[network.rows] | np.isin(network.columns, members)
    links = network.only(touching)
    local = own[links.rows], links.columns, links.weights, own[is_member], network.mass[is_member]
    gathered = zip(*network.ranks.comm.allgather(local), strict=True)
    rows, columns, weights, weighed, masses = map(np.concatenate, gathered)

    # The members and their neighbours, each of which is a group of its own.
    nodes = np.unique(np.concatenate([members, rows, columns]))
    count = len(nodes)
    group, mass = np.arange(count), np.ones(count)
    group[np.searchsorted(nodes, members)] = count + groups
    mass[np.searchsorted(nodes, weighed)] = masses
    share = mass / np.bincount(group, mass)[group]
    shares = sparse.csr_array((share, (group, np.arange(count))))

    starts, ends = group[np.searchsorted(nodes, rows)], group[np.searchsorted(nodes, columns)]
    between = starts != ends
    entries = weights[between], (starts[between], ends[between])
    by_group = sparse.csr_array(entries, shape=(shares.shape[0],) * 2)
    spread = (shares.T @ by_group @ shares).tocoo()
    return network.only(~touching).with_links(nodes[spread.row], nodes[spread.col], spread.data)
