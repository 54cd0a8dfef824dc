"""A network whose links may carry more one way than the other, as under a drift.

    mᵢ·duᵢ/dt = Σⱼ wᵢⱼ·(aᵢⱼ·uⱼ − lᵢⱼ·uᵢ)

The weight wᵢⱼ is the greater of the two rates, and so is symmetric; a and l lie between 0 and 1.
A link from a node to itself, by which nobody arrives, is a loss. Every method of a step is a
function of the network's matrix, so its transpose is the same method's on the transposed network.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spatial._movement.networks.network import Array, Network


@dataclass(frozen=True, kw_only=True)
class DirectedNetwork(Network):
    """Attributes:
    arriving, leaving: The shares aᵢⱼ and lᵢⱼ of each link's weight.
    """

    arriving: Array
    leaving: Array

    @staticmethod
    def of(
        links: Network, arriving: Array, leaving: Array, loss: Array, transposed: bool = False
    ) -> DirectedNetwork:
        """From the rates wᵢⱼ·aᵢⱼ and wᵢⱼ·lᵢⱼ of some links, and each node's loss. Collective."""
        losing = np.flatnonzero(loss)
        rows = np.append(links.rows, losing).astype(links.rows.dtype)
        columns = np.append(links.columns, links.first + losing).astype(links.columns.dtype)
        weights = np.append(np.maximum(arriving, leaving), loss[losing])
        gains = np.append(leaving if transposed else arriving, np.zeros(len(losing)))
        losses = np.append(leaving, loss[losing])
        used = np.flatnonzero(weights)
        used = used[np.argsort(rows[used], kind="stable")]
        return DirectedNetwork(
            links.mass,
            rows[used],
            columns[used],
            weights[used],
            links.ranks,
            arriving=gains[used] / weights[used],
            leaving=losses[used] / weights[used],
        )

    @cached_property
    def rates(self) -> Array:
        return self.row_sums(self.weights * self.leaving) / self.mass

    def net_inflow(self, u: Array) -> Array:
        arrivals = self.weights * self.arriving * self.at_columns(u)
        return self.row_sums(arrivals - self.weights * self.leaving * u[self.rows])

    def entries(self, identity: float, scale: float) -> tuple[Array, Array]:
        diagonal, entries = super().entries(identity, scale)
        return diagonal, entries * self.arriving

    def only(self, links: NDArray[np.bool_]) -> Network:
        shares = replace(self, arriving=self.arriving[links], leaving=self.leaving[links])
        return Network.only(shares, links)

    def restricted(self, nodes: NDArray[np.bool_]) -> Network:
        return _directed(super().restricted(nodes), self.arriving, self.leaving)

    def gathered(self, root: int = 0) -> Network | None:
        whole = super().gathered(root)
        shares = self.ranks.comm.gather((self.arriving, self.leaving), root)
        if whole is None or shares is None:
            return None
        return _directed(whole, *map(np.concatenate, zip(*shares, strict=True)))


def _directed(links: Network, arriving: Array, leaving: Array) -> DirectedNetwork:
    parts = links.mass, links.rows, links.columns, links.weights, links.ranks
    return DirectedNetwork(*parts, arriving=arriving, leaving=leaving)
