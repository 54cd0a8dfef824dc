"""A step at fixed rates, as a weighted mean of the results of repeated Euler steps.

With explicit stages of length τ/m, the weights cₖ give first order if Σ k·cₖ = m, and second order
if also Σ k²·cₖ = m² + m. Here they are a quadratic B-spline, and for second order a share of the
start as well. So the step is a smooth function of the fastest rate, which decides m, and the
slopes below are exact. `stage_weights` takes one product fewer, but it has kinks.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from spatial._movement.interface import Array
from spatial._movement.networks.explicit import MARGIN
from spatial._movement.networks.implicit import GAMMA
from spatial._movement.networks.propagator import MOST_PRODUCTS
from spatial._movement.networks.resolvent import Resolvent
from spatial._movement.transport.rates import RateGradient, Rates

# isort: split
from petsc4py import PETSc

_BACKWARD_EULER_STEPS = 12
_SPLINE_VARIANCE = 0.25
# The way back keeps one stage in so many, and computes the others again.
_KEPT_EVERY = 50


@dataclass(frozen=True)
class Stages:
    """With u₀ = u and uₖ₊₁ an Euler step from uₖ, the result is Σ cₖ·uₖ. Collective.

    Attributes:
        weights: cₖ by k.
        weight_slopes, step_slope: The derivatives of cₖ for k > 0 and of ln(step) by the fastest
            rate. Implicit stages have none.
    """

    rates: Rates
    step: float
    weights: dict[int, float]
    implicit: bool = False
    weight_slopes: dict[int, float] = field(default_factory=dict)
    step_slope: float = 0.0

    @classmethod
    def first_order(cls, rates: Rates, duration: float) -> Self:
        mean, growth = _mean_stages(rates, duration, least=0.5)
        if mean > MOST_PRODUCTS:
            return cls(rates, duration, {1: 1.0}, implicit=True)
        weights, slopes = _spline(mean)
        slopes = {stage: slope * growth for stage, slope in slopes.items()}
        return cls(rates, duration / mean, weights, False, slopes, -growth / mean)

    @classmethod
    def second_order(cls, rates: Rates, duration: float) -> Self:
        """Where stages would be too many it is `TwoStage`, whose result may be negative."""
        mean, growth = _mean_stages(rates, duration, least=1.0)
        if mean > MOST_PRODUCTS:
            return cls(rates, GAMMA * duration, {1: 2 - 1 / GAMMA, 2: 1 / GAMMA - 1}, implicit=True)
        root = math.sqrt((mean + 1) ** 2 - 4 * _SPLINE_VARIANCE)
        centre = (mean + 1 + root) / 2
        share, centre_slope = mean / centre, growth * centre / root
        share_slope = (growth - share * centre_slope) / centre
        spline, by_centre = _spline(centre)
        weights = {0: 1 - share} | {stage: share * weight for stage, weight in spline.items()}
        slopes = {k: share_slope * spline[k] + share * centre_slope * by_centre[k] for k in spline}
        return cls(rates, duration / mean, weights, False, slopes, -growth / mean)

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
            by_step = self.step_slope * gradient * (later - earlier)
            if stage in self.weight_slopes:
                by_step += self.weight_slopes[stage] * after * (later - u)
            gradient, by_fastest = carried, by_fastest + float(network.mass @ by_step)
        by_rates.add_fastest(float(network.ranks.sum(by_fastest)))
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
            return rates.euler(step, transposed)
        network = rates.network(transposed)
        if network.ranks.size > 1:
            PETSc.garbage_cleanup(network.ranks.comm)  # The last step's factors
        resolvent = Resolvent(network, step, rates.fastest)
        added = 0.0 if transposed or rates.source is None else step * rates.source
        return lambda u: resolvent.solve(u + added)


def _mean_stages(rates: Rates, duration: float, least: float) -> tuple[float, float]:
    """Return an m at which no stage empties a node, and its derivative by the fastest rate."""
    needed = MARGIN * rates.fastest * duration
    mean = math.hypot(needed, least)
    return mean, MARGIN * duration * needed / mean


def _spline(centre: float) -> tuple[dict[int, float], dict[int, float]]:
    """Return weights of three stages that have this mean, and their derivatives by it."""
    middle = math.floor(centre + 0.5)
    below, above = middle + 0.5 - centre, centre - (middle - 0.5)
    weights = {middle - 1: below**2 / 2, middle: 0.5 + below * above, middle + 1: above**2 / 2}
    return weights, {middle - 1: -below, middle: below - above, middle + 1: above}
