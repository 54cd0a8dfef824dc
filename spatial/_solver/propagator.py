"""The cheapest positive way to diffuse over a step of a given length.

`advance` returns whether it had to fall back on a method that is always positive; `back` is told
that, so that it is the adjoint of the very step that was taken.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spatial._parallel.ranks import MPI, wait
from spatial._solver.compact import MOST_NODES, Compact
from spatial._solver.explicit import Explicit
from spatial._solver.implicit import Theta, TwoStage
from spatial._solver.network import Network

Array = NDArray[np.float64]

# Beyond this many products, solves are cheaper on any mesh.
_MOST_PRODUCTS = 2500.0
# A link is slow if it evens out its two ends by less than this in a step. The odd digits keep
# the round numbers of a regular mesh from landing on the limit, where rounding would decide.
_SLOW = 1.0137


class Whole:
    """All links at once: by products, or by solves if those would be more than `solve_cost`."""

    def __init__(self, network: Network, step: float, solve_cost: float = _MOST_PRODUCTS) -> None:
        self._network, self._fastest = network, network.fastest
        self._products = self._fastest * step
        self._trial = TwoStage(network) if self._products > solve_cost else None

    @cached_property
    def _positive(self) -> Compact | Explicit | Theta:
        network = self._network
        if self._products > _MOST_PRODUCTS:
            return Theta(network)
        compact = network.ranks.size == 1 and network.size <= MOST_NODES
        return (Compact if compact else Explicit)(network)

    def advance(self, u: Array, duration: float, source: Array | None) -> bool:
        if self._trial is not None:
            result = self._trial.result(u, duration, source)
            if self._network.ranks.comm.allreduce(bool(result.min(initial=0) >= 0), MPI.LAND):
                u[:] = result
                return False
        if self._fastest > 0:
            self._positive.apply(u, duration, source)
        elif source is not None:
            u += duration * source
        return self._trial is not None

    def back(self, gradient: Array, duration: float, fell_back: bool) -> None:
        if self._trial is not None and not fell_back:
            gradient[:] = self._trial.result(gradient, duration, None)
        elif self._fastest > 0:
            self._positive.back(gradient, duration)


class Gathered:
    """A small network, worked on by rank 0 alone: sharing it would cost more than it saves."""

    def __init__(self, network: Network, step: float, solve_cost: float) -> None:
        self._ranks = network.ranks
        counts = self._ranks.comm.allgather(network.size)
        whole = network.gathered()
        self._method = None if whole is None else Whole(whole, step, solve_cost)
        self._values = np.empty(sum(counts) if self._ranks.is_root else 0)
        self._layout = (self._values, counts) if self._ranks.is_root else None

    def advance(self, u: Array, duration: float, source: None) -> bool:
        self._ranks.comm.Gatherv(u, self._layout)
        fell_back = self._method is not None and self._method.advance(self._values, duration, None)
        wait(self._ranks.comm.Iscatterv(self._layout, u))
        return fell_back

    def back(self, gradient: Array, duration: float, fell_back: bool) -> None:
        self._ranks.comm.Gatherv(gradient, self._layout)
        if self._method is not None:
            self._method.back(self._values, duration, fell_back)
        wait(self._ranks.comm.Iscatterv(self._layout, gradient))


class Split:
    """A step for the few fast links, such as a road's, between two half steps for the rest."""

    def __init__(self, slow: Whole, fast: Whole | Gathered, nodes: NDArray[np.int64]) -> None:
        self._slow, self._fast, self._nodes = slow, fast, nodes

    def advance(self, u: Array, duration: float, source: Array | None) -> bool:
        assert source is None
        self._slow.advance(u, duration / 2, None)
        part = u[self._nodes]
        fell_back = self._fast.advance(part, duration, None)
        u[self._nodes] = part
        self._slow.advance(u, duration / 2, None)
        return fell_back

    def back(self, gradient: Array, duration: float, fell_back: bool) -> None:
        self._slow.back(gradient, duration / 2, False)
        part = gradient[self._nodes]
        self._fast.back(part, duration, fell_back)
        gradient[self._nodes] = part
        self._slow.back(gradient, duration / 2, False)


class Operator:
    """An assembled diffusion operator, with some nodes perhaps held at their values.

    Attributes:
        added_diffusion: What keeping it positive added at each node, relative to the tensor.
    """

    def __init__(
        self, network: Network, added_diffusion: Array | None, held: NDArray[np.bool_] | None
    ) -> None:
        self.network = network if held is None else network.only(~held[network.rows])
        self.added_diffusion = added_diffusion
        self._symmetric = held is None
        self._chosen: dict[tuple[float, bool], Whole | Split] = {}
        self._wholes: dict[bool, Whole] = {}

    def propagator(self, step: float, with_source: bool) -> Whole | Split:
        """Return the method for steps of about this length. Collective when it is a new one.

        The choice depends on nothing that varies with the ranks, or the result would.
        """
        key = 2.0 ** math.ceil(math.log2(step) - 0.0137), self._symmetric and not with_source
        if key not in self._chosen:
            if len(self._chosen) == 4:
                del self._chosen[next(iter(self._chosen))]
            self._chosen[key] = (key[1] and self._split(key[0])) or self._whole(key[0])
        return self._chosen[key]

    def _whole(self, step: float) -> Whole:
        implicit = self.network.fastest * step > _MOST_PRODUCTS
        if implicit not in self._wholes:
            self._wholes[implicit] = Whole(self.network, step)
        return self._wholes[implicit]

    def _split(self, step: float) -> Split | None:
        network, products = self.network, self.network.fastest * step + 1.5
        if products < 8:
            return None
        lighter = np.minimum(network.mass[network.rows], network.at_columns(network.mass))
        # However short the step, a cut through the midst of the fast links would be inaccurate.
        limit = _SLOW * min(1 / step, network.fastest / 40)
        core = network.row_sums(1.0 * (network.weights > limit * lighter)) > 0
        # A node with a fast link keeps all of its links, or the split would lose an order.
        fast = core[network.rows] | network.at_columns(core).astype(bool)
        nodes = network.row_sums(1.0 * fast) > 0
        in_part, in_core = network.ranks.sum([nodes.sum(), core.sum()])
        # A direct solver's cost grows with the part's breadth in nodes, which is small for roads.
        breadth = 2 * in_part / max(in_part - in_core, math.sqrt(in_part), 1)
        solve_cost = min(30 + 3 * breadth, _MOST_PRODUCTS)
        if not in_part or products * in_part + 5 * network.total > 0.7 * products * network.total:
            return None
        method = Gathered if network.ranks.size > 1 and in_part <= MOST_NODES else Whole
        part = method(network.only(fast).restricted(nodes), step, solve_cost)
        return Split(Whole(network.only(~fast), step / 2), part, np.flatnonzero(nodes))
