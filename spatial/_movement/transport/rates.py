"""The rates of one compartment at one moment.

mᵢ·duᵢ/dt = Σⱼ (qⱼᵢ·uⱼ − qᵢⱼ·uᵢ) − lossᵢ·uᵢ + mᵢ·sourceᵢ
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._compiler import address, load_library
from spatial._movement.interface import Array
from spatial._movement.networks.directed import DirectedNetwork
from spatial._movement.networks.network import Network
from spatial._movement.networks.resolvent import Resolvent
from spatial._movement.transport.law import FAR, OWN
from spatial._movement.transport.links import Links
from spatial._parallel.ranks import Ranks

# isort: split
from petsc4py import PETSc

_SOURCE = Path(__file__).with_suffix(".c").read_text()
# Nodes that empty at the greatest rate but for this share of it are tied.
_TIED = 1e-11


def load_kernels(ranks: Ranks) -> Any:
    """Collective."""
    # Vector instructions would gather from u, which is slower than plain loads.
    library = load_library(_SOURCE, ranks, flags=("-fno-tree-vectorize",))
    pointer, real = ctypes.c_void_p, ctypes.c_double
    library.euler.argtypes = [ctypes.c_int64, *[pointer] * 7, real, pointer, pointer]
    library.add_slopes.argtypes = [ctypes.c_int64, *[pointer] * 3, real, *[pointer] * 4]
    return library


@dataclass(frozen=True)
class Rates:
    """All methods are collective.

    Attributes:
        nodal: The quantities that they come from, each one number or an array `with_halo`.
        leaving, arriving: qᵢⱼ and qⱼᵢ of each link.
        inverse_mass: 1/mᵢ, but 0 at a node that is `held`.
        emptying: The rate at which each node empties; `fastest` is the greatest on any rank.
    """

    links: Links
    nodal: dict[str, Any]
    leaving: Array
    arriving: Array
    loss: Array | None
    source: Array | None
    inverse_mass: Array
    held: NDArray[np.bool_] | None
    emptying: Array
    fastest: float
    kernels: Any
    _resolvents: dict[bool, tuple[float, Resolvent]] = field(default_factory=dict)

    def euler(self, step: float, transposed: bool = False) -> Callable[[Array], Array]:
        """Return the map from u to u after Euler's step, or from a gradient to that before it."""
        network = self.links.network
        gains = self.leaving if transposed else self.arriving
        source = None if transposed or self.source is None else address(self.source)
        arrays = *self.links.addresses, *map(address, (gains, self.inverse_mass, self.emptying))

        def advance(u: Array) -> Array:
            whole, after = network.with_halo(u), np.empty(len(u))
            self.kernels.euler(len(u), *arrays, source, step, address(whole), address(after))
            return after

        return advance

    def resolvent(self, step: float, transposed: bool = False) -> Resolvent:
        """Return the map of a step of backward Euler. Steps of one length share its factors."""
        step = float(f"{step:.12g}")
        if transposed not in self._resolvents or self._resolvents[transposed][0] != step:
            network = self.network(transposed)
            if network.ranks.size > 1:
                PETSc.garbage_cleanup(network.ranks.comm)  # Earlier steps' factors
            self._resolvents[transposed] = step, Resolvent(network, step, self.fastest)
        return self._resolvents[transposed][1]

    def on_links(self, formula: Formula) -> Array:
        """Evaluate a formula of the law that is needed too seldom to be worth compiling."""
        network, values = self.links.network, dict(self.links.arrays)
        for name, value in self.nodal.items():
            for end, nodes in ((OWN, network.rows), (FAR, network.far_ends)):
                values[end + name] = value[nodes] if np.ndim(value) else value
        return formula.evaluate(values)

    def network(self, transposed: bool = False) -> Network:
        links = self.links.network
        loss = np.zeros(links.size) if self.loss is None else self.loss
        network = DirectedNetwork.of(links, self.arriving, self.leaving, loss, transposed)
        return network if self.held is None else network.holding(self.held)


class RateGradient:
    """The derivative of an objective by each of some `Rates`. All methods are collective.

    Attributes:
        fastest: This rank's part of that by the fastest rate, until `spread_fastest`.
    """

    def __init__(self, rates: Rates) -> None:
        self.rates, self.fastest = rates, 0.0
        self.leaving, self.arriving = np.zeros((2, len(rates.leaving)))
        self.loss, self.source = np.zeros((2, len(rates.emptying)))

    def add_step(self, step: float, u: Array, gradient: Array) -> None:
        """Add what comes of moving u for a time, with this gradient afterwards."""
        links = self.rates.links
        network = links.network
        wholes = network.with_halo(u), network.with_halo(gradient)
        arrays = map(address, (*wholes, self.leaving, self.arriving))
        self.rates.kernels.add_slopes(network.size, *links.addresses, step, *arrays)
        self.loss -= step * gradient * u
        self.source += step * gradient * network.mass

    def spread_fastest(self) -> None:
        """Share the derivative by `fastest` among the nodes that have that rate."""
        rates, network = self.rates, self.rates.links.network
        tied = rates.emptying >= (1 - _TIED) * rates.fastest
        slope, count = network.ranks.sum([self.fastest, tied.sum()])
        by_sum, self.fastest = tied * rates.inverse_mass * (slope / count), 0.0
        self.leaving += by_sum[network.rows]
        self.arriving += network.at_columns(by_sum)
        self.loss += by_sum
