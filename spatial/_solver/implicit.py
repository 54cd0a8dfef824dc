"""Diffusion by linear solves, for when products would be too many.

No linear method is both second order and positive at every step size. `TwoStage` is the one, and
says when its result is negative; `Theta` is the other.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._solver.network import Network
from spatial._solver.resolvent import Resolvent

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]

_GAMMA = 1 - math.sqrt(0.5)
_THETA_SUBSTEPS = 12
_KEPT_FACTORS = 4


class _ByStep[Value]:
    """Keeps what was built for the last few lengths of step."""

    def __init__(self, network: Network, build: Callable[[float], Value]) -> None:
        self._network, self._build = network, build
        self._kept: dict[float, Value] = {}

    def get(self, step: float) -> Value:
        step = float(f"{step:.12g}")
        if step not in self._kept and len(self._kept) == _KEPT_FACTORS:
            del self._kept[next(iter(self._kept))]
            if self._network.ranks.size > 1:
                PETSc.garbage_cleanup(self._network.ranks.comm)
        self._kept[step] = self._kept.pop(step, None) or self._build(step)
        return self._kept[step]


class TwoStage:
    """The L-stable SDIRK method of order 2: two solves with one matrix. It is its own adjoint.

    It goes negative only beside a peak that is far narrower than a step spreads it.
    """

    def __init__(self, network: Network) -> None:
        fastest = network.fastest
        self._resolvents = _ByStep(network, lambda step: Resolvent(network, step, fastest))

    def result(self, u: Array, duration: float, source: Array | None) -> Array:
        solve = self._resolvents.get(_GAMMA * duration).solve
        added = 0.0 if source is None else _GAMMA * duration * source
        first = solve(u + added)
        return solve(u + (1 / _GAMMA - 1) * (first - u) + added)


class Theta:
    """The θ-method with a θ for each link: Crank-Nicolson where that is positive, and as much
    nearer to backward Euler, and to first order, as positivity needs elsewhere."""

    def __init__(self, network: Network) -> None:
        fastest = network.fastest
        rates = np.maximum(network.rates[network.rows], network.at_columns(network.rates))
        arrays = np.zeros((2, network.size))
        vectors = [network.vector(array) for array in arrays]

        def build(step: float) -> tuple[Callable[[Array], Array], Resolvent]:
            forward = network.weights * np.minimum(0.5, 0.95 / (step * rates))
            matrix: Any = network.reweighted(forward).matrix(1.0, step)

            def multiply(u: Array) -> Array:
                arrays[0] = u
                matrix.mult(*vectors)
                return arrays[1].copy()

            return multiply, Resolvent(network.reweighted(network.weights - forward), step, fastest)

        self._halves = _ByStep(network, build)

    def apply(self, u: Array, duration: float, source: Array | None) -> None:
        step = duration / _THETA_SUBSTEPS
        multiply, resolvent = self._halves.get(step)
        for _ in range(_THETA_SUBSTEPS):
            u[:] = resolvent.solve(multiply(u) + (0 if source is None else step * source))

    def back(self, gradient: Array, duration: float) -> None:
        multiply, resolvent = self._halves.get(duration / _THETA_SUBSTEPS)
        for _ in range(_THETA_SUBSTEPS):
            gradient[:] = multiply(resolvent.solve(gradient))
