"""The cheapest positive way to diffuse over a step of a given length.

`advance` returns whether it had to fall back on a method that is always positive; `transpose` is
told that, so that it transposes the very step that was taken. All methods need symmetric
weights. For a `DirectedNetwork`, call `transpose` on the propagator of the transposed one.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spatial._movement.blending import ramp
from spatial._movement.networks.compact import MOST_NODES, Compact
from spatial._movement.networks.explicit import Explicit
from spatial._movement.networks.implicit import Theta, TwoStage
from spatial._movement.networks.network import Network
from spatial._parallel.ranks import MPI, wait
from spatial._parallel.recent import RecentlyUsed

Array = NDArray[np.float64]

# Beyond this many products, solves are cheaper on any mesh.
MOST_PRODUCTS = 2500.0
# A regular mesh gives round numbers. If one fell exactly on a limit, rounding would decide, and
# differently on other ranks. So limits are moved by this much.
_OFF_ROUND = 0.0137
# A link is slow if it evens out its two ends by less than this in a step.
_SLOW = 1 + _OFF_ROUND
# It must also be this many times slower than the fastest node: however short the step, a cut
# through the midst of the fast links would be inaccurate.
_LEAST_CONTRAST = 40

# Costs, in products with the matrix of the network in question.
_EXTRA_PRODUCTS = 1.5
_FEWEST_WORTH_SPLITTING = 8
_TWO_SLOW_HALF_STEPS = 5
_SOLVE_OF_A_THIN_PART = 30
_SOLVE_PER_NODE_OF_BREADTH = 3
# A part is thin up to so many nodes across.
_THIN_BREADTH = 16
# Splitting must bring the cost below this share.
_SHARE_WORTH_SPLITTING = 0.7
# A gradual choice passes from one method to the next while their costs change by this factor.
_BLENDED = 1.25
# It allows for steps this much longer, as one by powers of two does on average.
_MEAN_ROUNDING_UP = 1.4137


class AllLinks:
    """All links at once: by products, or by solves if those would be more than `solve_cost`."""

    def __init__(
        self,
        network: Network,
        step: float,
        solve_cost: float = MOST_PRODUCTS,
        gradual: bool = False,
    ) -> None:
        self._network, self._fastest = network, network.fastest
        self._products = self._fastest * step
        thin = solve_cost < _SOLVE_OF_A_THIN_PART + _SOLVE_PER_NODE_OF_BREADTH * _THIN_BREADTH
        self._second_order = TwoStage(network, thin) if self._products > solve_cost else None
        # The share of the result that comes from the solves, where they stay positive.
        self._solved = ramp(self._products / solve_cost, 1, _BLENDED)[0] if gradual else 1.0

    @cached_property
    def _positive(self) -> Compact | Explicit | Theta:
        network = self._network
        if self._products > MOST_PRODUCTS:
            return Theta(network)
        compact = network.ranks.size == 1 and network.size <= MOST_NODES
        return (Compact if compact else Explicit)(network)

    def advance(self, u: Array, duration: float, source: Array | None) -> bool:
        if self._second_order is not None:
            result = self._second_order.result(u, duration, source)
            if self._network.ranks.comm.allreduce(bool(result.min(initial=0) >= 0), MPI.LAND):
                if self._solved < 1:
                    self._positive.apply(u, duration, source)
                    result += (1 - self._solved) * (u - result)
                u[:] = result
                return False
        if self._fastest > 0:
            self._positive.apply(u, duration, source)
        elif source is not None:
            u += duration * source
        return self._second_order is not None

    def transpose(self, gradient: Array, duration: float, fell_back: bool) -> None:
        if self._second_order is not None and not fell_back:
            result = self._second_order.result(gradient, duration, None)
            if self._solved < 1:
                self._positive.transpose(gradient, duration)
                result += (1 - self._solved) * (gradient - result)
            gradient[:] = result
        elif self._fastest > 0:
            self._positive.transpose(gradient, duration)

    def of_source(self, source: Array, duration: float, fell_back: bool) -> Array:
        """Return what a source adds in a step. This map is its own transpose."""
        added = np.zeros_like(source)
        if self._second_order is not None and not fell_back:
            return self._second_order.result(added, duration, source)
        if self._fastest == 0:
            return duration * source
        self._positive.apply(added, duration, source)
        return added


class OnOneRank:
    """A small network, worked on by rank 0 alone: sharing it would cost more than it saves."""

    def __init__(self, network: Network, step: float, solve_cost: float, gradual: bool) -> None:
        self._ranks = network.ranks
        counts = self._ranks.comm.allgather(network.size)
        whole = network.gathered()
        self._method = None if whole is None else AllLinks(whole, step, solve_cost, gradual)
        self._values = np.empty(sum(counts) if self._ranks.is_root else 0)
        self._layout = (self._values, counts) if self._ranks.is_root else None

    def advance(self, u: Array, duration: float, source: None) -> bool:
        self._ranks.comm.Gatherv(u, self._layout)
        fell_back = self._method is not None and self._method.advance(self._values, duration, None)
        wait(self._ranks.comm.Iscatterv(self._layout, u))
        return fell_back

    def transpose(self, gradient: Array, duration: float, fell_back: bool) -> None:
        self._ranks.comm.Gatherv(gradient, self._layout)
        if self._method is not None:
            self._method.transpose(self._values, duration, fell_back)
        wait(self._ranks.comm.Iscatterv(self._layout, gradient))


class FastLinksApart:
    """A step for the few fast links, such as a road's, between two half steps for the rest."""

    def __init__(
        self, slow: AllLinks, fast: AllLinks | OnOneRank, nodes: NDArray[np.int64]
    ) -> None:
        self._slow, self._fast, self._nodes = slow, fast, nodes

    def advance(self, u: Array, duration: float, source: Array | None) -> bool:
        assert source is None
        self._slow.advance(u, duration / 2, None)
        part = u[self._nodes]
        fell_back = self._fast.advance(part, duration, None)
        u[self._nodes] = part
        self._slow.advance(u, duration / 2, None)
        return fell_back

    def transpose(self, gradient: Array, duration: float, fell_back: bool) -> None:
        self._slow.transpose(gradient, duration / 2, False)
        part = gradient[self._nodes]
        self._fast.transpose(part, duration, fell_back)
        gradient[self._nodes] = part
        self._slow.transpose(gradient, duration / 2, False)


class PartlyApart:
    """A mean of the results with fast links apart, which has a `share` in it, and without."""

    def __init__(self, apart: FastLinksApart, together: AllLinks, share: float) -> None:
        self._apart, self._together, self._share = apart, together, share

    def advance(self, u: Array, duration: float, source: Array | None) -> bool:
        other = u.copy()
        self._together.advance(other, duration, source)
        fell_back = self._apart.advance(u, duration, source)
        u[:] = self._share * u + (1 - self._share) * other
        return fell_back

    def transpose(self, gradient: Array, duration: float, fell_back: bool) -> None:
        other = gradient.copy()
        self._together.transpose(other, duration, False)
        self._apart.transpose(gradient, duration, fell_back)
        gradient[:] = self._share * gradient + (1 - self._share) * other


Propagator = AllLinks | FastLinksApart | PartlyApart


class Operator:
    """An assembled diffusion operator, with some nodes perhaps held at their values.

    Attributes:
        added_diffusion: What keeping it positive added at each node, relative to the tensor.
    """

    def __init__(
        self, network: Network, added_diffusion: Array | None, held: NDArray[np.bool_] | None
    ) -> None:
        self.network = network if held is None else network.holding(held)
        self.added_diffusion = added_diffusion
        self._chosen: RecentlyUsed[Propagator] = RecentlyUsed(network.ranks)
        self._unsplit: dict[bool, AllLinks] = {}

    def propagator(self, step: float, with_source: bool, gradual: bool = False) -> Propagator:
        """Return the method for steps of about this length. Collective when it is a new one.

        The choice depends on nothing that varies with the ranks, or the result would.

        Args:
            gradual: Choose for this very length, and blend methods near where one gives way to the
                next. The result then does not jump there as the step or the network changes.
        """
        may_split = self.network.held is None and not with_source
        longest = 2.0 ** math.ceil(math.log2(step) - _OFF_ROUND)
        if gradual := gradual and may_split:
            longest = float(f"{_MEAN_ROUNDING_UP * step:.9g}")

        def choose() -> Propagator:
            split = self._split(longest, gradual) if may_split else None
            return self._all_links(longest) if split is None else split

        return self._chosen.get((longest, may_split, gradual), choose)

    def _all_links(self, step: float) -> AllLinks:
        implicit = self.network.fastest * step > MOST_PRODUCTS
        if implicit not in self._unsplit:
            self._unsplit[implicit] = AllLinks(self.network, step)
        return self._unsplit[implicit]

    def _split(self, step: float, gradual: bool) -> FastLinksApart | PartlyApart | None:
        """Return the method that sets the fast links apart, if that saves enough."""
        network = self.network
        products = network.fastest * step + _EXTRA_PRODUCTS
        if products < _FEWEST_WORTH_SPLITTING:
            return None
        lighter = np.minimum(network.mass[network.rows], network.at_columns(network.mass))
        limit = _SLOW * min(1 / step, network.fastest / _LEAST_CONTRAST)
        core = network.row_sums(1.0 * (network.weights > limit * lighter)) > 0
        # A node with a fast link keeps all of its links, or the split would lose an order.
        fast = core[network.rows] | network.at_columns(core).astype(bool)
        nodes = network.row_sums(1.0 * fast) > 0
        in_part, in_core = network.ranks.sum([nodes.sum(), core.sum()])
        cost = products * in_part + _TWO_SLOW_HALF_STEPS * network.total
        saving = _SHARE_WORTH_SPLITTING * products * network.total / cost
        if not in_part or saving < 1:
            return None
        # A direct solver's cost grows with the part's breadth in nodes, which is small for roads.
        breadth = 2 * in_part / max(in_part - in_core, math.sqrt(in_part), 1)
        solve_cost = _SOLVE_OF_A_THIN_PART + _SOLVE_PER_NODE_OF_BREADTH * breadth
        method = OnOneRank if network.ranks.size > 1 and in_part <= MOST_NODES else AllLinks
        of_fast = network.only(fast).restricted(nodes)
        part = method(of_fast, step, min(solve_cost, MOST_PRODUCTS), gradual)
        apart = FastLinksApart(AllLinks(network.only(~fast), step / 2), part, np.flatnonzero(nodes))
        share, _ = ramp(min(saving, products / _FEWEST_WORTH_SPLITTING), 1, _BLENDED)
        if not gradual or share == 1 or products > MOST_PRODUCTS:
            return apart
        return PartlyApart(apart, self._all_links(step), share)
