"""Diffusion by linear solves, for when products would be too many.

No linear method is both second order and positive at every step size. `TwoStage` is second order,
and `Theta` is always positive.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._movement.networks.network import Network
from spatial._movement.networks.resolvent import Resolvent
from spatial._parallel.recent import RecentlyUsed

Array = NDArray[np.float64]

GAMMA = 1 - math.sqrt(0.5)
_THETA_SUBSTEPS = 12
# For so many lengths of step. Those of a thin network take little memory.
_KEPT_FACTORS, _KEPT_THIN_FACTORS = 4, 12
# The share of a node's people that the explicit part of a substep may move.
_MOST_MOVED = 0.95


def _rounded(step: float) -> float:
    """Let steps that differ only by rounding share their factors."""
    return float(f"{step:.12g}")


class TwoStage:
    """The L-stable SDIRK method of order 2: two solves with one matrix.

    It goes negative only beside a peak that is far narrower than a step spreads it. On a symmetric
    network it is its own transpose.
    """

    def __init__(self, network: Network, thin: bool = False) -> None:
        network.require_symmetry(self)
        self._network, self._thin = network, thin
        kept = _KEPT_THIN_FACTORS if thin else _KEPT_FACTORS
        self._resolvents: RecentlyUsed[Resolvent] = RecentlyUsed(network.ranks, kept)

    def result(self, u: Array, duration: float, source: Array | None) -> Array:
        network, step = self._network, _rounded(GAMMA * duration)
        solve = self._resolvents.get(
            step, lambda: Resolvent(network, step, network.fastest, self._thin)
        ).solve
        added = 0.0 if source is None else GAMMA * duration * source
        first = solve(u + added)
        return solve(u + (1 / GAMMA - 1) * (first - u) + added)


class Theta:
    """The θ-method with a θ for each link.

    It is Crank-Nicolson where that is positive, and as much nearer to backward Euler, and to first
    order, as positivity needs elsewhere. On a symmetric network its explicit and implicit parts
    are each their own transpose, so the whole's transpose takes them in the other order.
    """

    def __init__(self, network: Network) -> None:
        network.require_symmetry(self)
        self._network = network
        self._rates = np.maximum(network.rates[network.rows], network.at_columns(network.rates))
        self._arrays = np.zeros((2, network.size))
        self._vectors = [network.vector(array) for array in self._arrays]
        self._by_step: RecentlyUsed[tuple[Any, Resolvent]] = RecentlyUsed(network.ranks)

    def apply(self, u: Array, duration: float, source: Array | None) -> None:
        step = duration / _THETA_SUBSTEPS
        explicit, implicit = self._parts(step)
        added = 0 if source is None else step * source
        for _ in range(_THETA_SUBSTEPS):
            u[:] = implicit.solve(self._multiply(explicit, u) + added)

    def transpose(self, gradient: Array, duration: float) -> None:
        explicit, implicit = self._parts(duration / _THETA_SUBSTEPS)
        for _ in range(_THETA_SUBSTEPS):
            gradient[:] = self._multiply(explicit, implicit.solve(gradient))

    def _parts(self, step: float) -> tuple[Any, Resolvent]:
        network, step = self._network, _rounded(step)

        def build() -> tuple[Any, Resolvent]:
            forward = network.weights * np.minimum(0.5, _MOST_MOVED / (step * self._rates))
            backward = network.reweighted(network.weights - forward)
            explicit = network.reweighted(forward).matrix(1.0, step)
            return explicit, Resolvent(backward, step, network.fastest)

        return self._by_step.get(step, build)

    def _multiply(self, matrix: Any, u: Array) -> Array:
        self._arrays[0] = u
        matrix.mult(*self._vectors)
        return self._arrays[1].copy()
