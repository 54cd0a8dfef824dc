"""A step at fixed rates, as a weighted mean of the results of repeated Euler steps.

The weights and the length of the explicit stages follow the fastest rate continuously, and are
differentiated too. So the step is continuous in the rates, and its slopes are exact.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from spatial._movement.interface import Array
from spatial._movement.networks.explicit import MARGIN, stage_weights
from spatial._movement.networks.implicit import GAMMA
from spatial._movement.networks.propagator import MOST_PRODUCTS
from spatial._movement.networks.resolvent import Resolvent
from spatial._movement.transport.rates import RateGradient, Rates

# isort: split
from petsc4py import PETSc

_BACKWARD_EULER_STEPS = 12
# The way back keeps one stage in so many, and computes the others again.
_KEPT_EVERY = 50


@dataclass(frozen=True)
class Stages:
    """With u₀ = u and uₖ₊₁ an Euler step from uₖ, the result is Σ cₖ·uₖ. Collective.

    Attributes:
        weights: cₖ by k.
        weight_slopes: If the `step` is 1/λ for λ just above the fastest rate, dcₖ/dλ for k > 0.
    """

    rates: Rates
    step: float
    weights: dict[int, float]
    implicit: bool = False
    weight_slopes: dict[int, float] | None = None

    @classmethod
    def first_order(cls, rates: Rates, duration: float) -> Self:
        products = MARGIN * rates.fastest * duration
        if products <= 1 or products > MOST_PRODUCTS:
            return cls(rates, duration, {1: 1.0}, implicit=products > 1)
        count = math.ceil(products)
        weights = {count - 1: count - products, count: products - (count - 1)}
        slopes = {count - 1: -duration, count: duration}
        return cls(rates, duration / products, weights, weight_slopes=slopes)

    @classmethod
    def second_order(cls, rates: Rates, duration: float) -> Self:
        """The methods of `Explicit` and `TwoStage`. The result of the latter may be negative."""
        products = MARGIN * rates.fastest * duration
        if products > MOST_PRODUCTS:
            return cls(rates, GAMMA * duration, {1: 2 - 1 / GAMMA, 2: 1 / GAMMA - 1}, implicit=True)
        if products <= 1:
            return cls(rates, duration, {0: 0.5, 2: 0.5})
        count, before_last, last = stage_weights(products)
        weights = {0: 1 - before_last - last, count - 1: before_last, count: last}
        growth = 2 * products - (count - 2)
        slopes = {
            count - 1: duration * (1 - growth) / (count - 1),
            count: duration * growth / count,
        }
        return cls(rates, duration / products, weights, weight_slopes=slopes)

    @classmethod
    def always_positive(cls, rates: Rates, duration: float) -> Self:
        count = _BACKWARD_EULER_STEPS
        return cls(rates, duration / count, {count: 1.0}, implicit=True)

    def result(self, u: Array) -> Array:
        advance, total = self._euler(transposed=False), self.weights.get(0, 0.0) * u
        for stage in range(1, max(self.weights) + 1):
            u = advance(u)
            if stage in self.weights:
                total += self.weights[stage] * u
        return total

    def transpose(self, u: Array, after: Array, by_rates: RateGradient) -> Array:
        """Return the gradient before the step from u, and add to that by the rates."""
        network, go_back = self.rates.links.network, self._euler(transposed=True)
        gradient, by_fastest = np.zeros_like(after), 0.0
        for stage, earlier, later in self._backwards(u):
            gradient = gradient + self.weights.get(stage, 0.0) * after
            carried = go_back(gradient)
            by_rates.add_step(
                self.step, *((later, carried) if self.implicit else (earlier, gradient))
            )
            if self.weight_slopes is not None:
                by_weight = self.weight_slopes.get(stage, 0.0) * after * (later - u)
                by_length = self.step * gradient * (later - earlier)
                by_fastest += float(network.mass @ (by_weight - by_length))
            gradient = carried
        if self.weight_slopes is not None:
            by_rates.add_fastest(MARGIN * float(network.ranks.sum(by_fastest)))
        return gradient + self.weights.get(0, 0.0) * after

    def _backwards(self, u: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield k, uₖ₋₁ and uₖ, from the last k to the first."""
        advance, last = self._euler(transposed=False), max(self.weights)
        firsts, kept = range(0, last, _KEPT_EVERY), [u]
        for stage in range(1, firsts[-1] + 1):
            u = advance(u)
            if stage in firsts:
                kept.append(u)
        for first in reversed(firsts):
            run = [kept.pop()]
            for _ in range(min(_KEPT_EVERY, last - first)):
                run.append(advance(run[-1]))
            for offset in range(len(run) - 1, 0, -1):
                yield first + offset, run[offset - 1], run[offset]

    def _euler(self, transposed: bool) -> Callable[[Array], Array]:
        rates, step = self.rates, self.step
        if not self.implicit:
            return lambda u: rates.euler(u, step, transposed)
        network = rates.network(transposed)
        if network.ranks.size > 1:
            PETSc.garbage_cleanup(network.ranks.comm)  # The last step's factors
        resolvent = Resolvent(network, step, rates.fastest)
        added = 0.0 if transposed or rates.source is None else step * rates.source
        return lambda u: resolvent.solve(u + added)
