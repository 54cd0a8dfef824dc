"""Positive, second-order diffusion by matrix-vector products alone."""

import math

import numpy as np
from numpy.typing import NDArray

from spatial._movement.networks.network import Network

Array = NDArray[np.float64]

# At exactly the fastest rate, a chequerboard pattern would never die down.
MARGIN = 1.05


def stage_weights(mean: float) -> tuple[int, float, float]:
    """Return s, cₛ₋₁ and cₛ such that c₀ + cₛ₋₁·Pˢ⁻¹ + cₛ·Pˢ ≈ exp(mean·(P − 1)).

    The three weights are not negative, add up to 1, and have the first two moments of the Poisson
    weights of the exponential. For a whole `mean` this is the s-stage SSP Runge-Kutta method of
    order 2; no positive second-order method takes fewer products.
    """
    stages = max(math.ceil(mean), 1) + 1
    fraction = mean - (stages - 2)
    return stages, mean * (1 - fraction) / (stages - 1), mean * fraction / stages


class Explicit:
    """Applies exp(τA) through P = 1 + A/λ, which has no negative entry and conserves people.

    It needs no global reduction, and on a symmetric network it is its own transpose.
    """

    def __init__(self, network: Network) -> None:
        network.require_symmetry(self)
        self._rate = MARGIN * network.fastest
        self._matrix = network.matrix(1.0, 1 / self._rate)
        self._buffers = np.zeros((4, network.size))
        self._field, self._source, *self._powers = map(network.vector, self._buffers)

    def apply(self, u: Array, duration: float, source: Array | None) -> None:
        stages, before_last, last = stage_weights(self._rate * duration)
        field, (newer, older) = self._field, self._powers
        field.placeArray(u)
        if source is None:
            multiply = self._matrix.mult
        else:
            np.divide(source, self._rate, out=self._buffers[1])

            def multiply(vector: object, product: object) -> None:
                self._matrix.multAdd(vector, self._source, product)

        multiply(field, newer)
        for _ in range(stages - 1):
            multiply(newer, older)
            newer, older = older, newer
        field.scale(1 - before_last - last)
        field.maxpy((before_last, last), (older, newer))
        field.resetArray()

    def transpose(self, gradient: Array, duration: float) -> None:
        self.apply(gradient, duration, None)
