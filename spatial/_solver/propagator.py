"""The cheapest positive way to diffuse over a step of a given length."""

import math

import numpy as np
from numpy.typing import NDArray

from spatial._parallel.world import WORLD, global_max, global_sum
from spatial._solver.compact import MOST_NODES, Compact
from spatial._solver.explicit import Explicit
from spatial._solver.implicit import Implicit
from spatial._solver.network import Network

Array = NDArray[np.float64]

# Beyond this the implicit method is several times cheaper, though less accurate.
_MOST_PRODUCTS = 2500
# A link is slow if it evens out its two ends by less than this in a step. The odd digits keep
# the round numbers of a regular mesh from landing on the limit, where rounding would decide.
_SLOW = 1.0137


class Whole:
    """All links at once. A small network that is only `part` of the mesh may go to one rank."""

    def __init__(self, network: Network, step: float, part: bool = False) -> None:
        fastest = float(global_max(network.rates.max(initial=0)))
        self._method: Compact | Explicit | Implicit | None = None
        if fastest * step > _MOST_PRODUCTS:
            self._method = Implicit(network, fastest)
        elif fastest > 0:
            compact = network.total <= MOST_NODES and (part or WORLD.size == 1)
            self._method = (Compact if compact else Explicit)(network, fastest)

    def apply(self, u: Array, duration: float, source: Array | None, adjoint: bool) -> None:
        if self._method is not None:
            self._method.apply(u, duration, source, adjoint)
        elif source is not None:
            u += duration * source


class Split:
    """Many short stages for the few fast links, such as a road's, between two for the rest."""

    def __init__(self, slow: Network, fast: Network, nodes: NDArray[np.bool_], step: float) -> None:
        self._slow = Whole(slow, step / 2)
        self._fast = Whole(fast.restricted(nodes), step, part=True)
        self._nodes = np.flatnonzero(nodes)

    def apply(self, u: Array, duration: float, source: Array | None, adjoint: bool) -> None:
        assert source is None
        self._slow.apply(u, duration / 2, None, adjoint)
        part = u[self._nodes]
        self._fast.apply(part, duration, None, adjoint)
        u[self._nodes] = part
        self._slow.apply(u, duration / 2, None, adjoint)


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
        self._fastest = float(global_max(self.network.rates.max(initial=0)))
        self._chosen: dict[tuple[float, bool], Whole | Split] = {}
        self._wholes: dict[bool, Whole] = {}

    def propagator(self, step: float, with_source: bool) -> Whole | Split:
        """Return the method for steps of about this length. Collective when it is a new one."""
        key = 2.0 ** math.ceil(math.log2(step) - 0.0137), self._symmetric and not with_source
        if key not in self._chosen:
            if len(self._chosen) == 4:
                del self._chosen[next(iter(self._chosen))]
            self._chosen[key] = (key[1] and self._split(key[0])) or self._whole(key[0])
        return self._chosen[key]

    def _whole(self, step: float) -> Whole:
        implicit = self._fastest * step > _MOST_PRODUCTS
        if implicit not in self._wholes:
            self._wholes[implicit] = Whole(self.network, step)
        return self._wholes[implicit]

    def _split(self, step: float) -> Split | None:
        network, products = self.network, self._fastest * step + 1.5
        if products < 8:
            return None
        lighter = np.minimum(network.mass[network.rows], network.at_columns(network.mass))
        core = network.row_sums(1.0 * (network.weights * step > _SLOW * lighter)) > 0
        # A node with a fast link keeps all of its links, or the split would lose an order.
        fast = core[network.rows] | network.at_columns(core).astype(bool)
        nodes = network.row_sums(1.0 * fast) > 0
        fast_nodes, all_nodes = global_sum([nodes.sum(), network.size])
        if products * fast_nodes + 5 * all_nodes > 0.7 * products * all_nodes:
            return None
        return Split(network.only(~fast), network.only(fast), nodes, step)
