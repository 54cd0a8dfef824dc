"""A step at fixed rates, as a weighted mean of the results of repeated Euler steps.

With explicit stages of length τ/m, the weights cₖ give first order if Σ k·cₖ = m, and second order
if also Σ k²·cₖ = m² + m. Here they are a quadratic B-spline, and for second order a share of the
start as well. So the step is a smooth function of the fastest rate, which decides m, and the
slopes below are exact. `stage_weights` takes one product fewer, but it has kinks.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spatial._movement.blending import ramp
from spatial._movement.interface import Array
from spatial._movement.networks.explicit import MARGIN
from spatial._movement.networks.implicit import GAMMA
from spatial._movement.networks.propagator import MOST_PRODUCTS
from spatial._movement.transport.compact import CompactLinks
from spatial._movement.transport.rates import RateGradient, Rates

_BACKWARD_EULER_STEPS = 12
# Between these numbers of stages a smooth step passes over to so many of backward Euler.
_BLENDED_STAGES, _SMOOTH_SOLVES = (200.0, 400.0), 24
# Fewer stages do not repay putting the matrix into its compact order.
_FEWEST_AT_ONCE = 8
# The most values that the way back keeps, so as to take all stages in one call.
_MOST_KEPT = 2**24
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
    def always_positive(
        cls, rates: Rates, duration: float, count: int = _BACKWARD_EULER_STEPS
    ) -> Self:
        """Return so many steps of backward Euler."""
        return cls(rates, duration / count, {count: 1.0}, implicit=True)

    @classmethod
    def smooth(cls, rates: Rates, duration: float, order: int) -> list[Self]:
        """Return stages whose results add up to one that is positive, and smooth at any rates."""
        mean, growth = _mean_stages(rates, duration, least=1.0)
        share, slope = ramp(mean, *_BLENDED_STAGES)
        parts = []
        if share < 1:
            explicit = (cls.first_order if order == 1 else cls.second_order)(rates, duration)
            parts.append(explicit._times(1 - share, -slope * growth))
        if share > 0:
            count = 1 if order == 1 else _SMOOTH_SOLVES
            parts.append(cls.always_positive(rates, duration, count)._times(share, slope * growth))
        return parts

    def result(self, u: Array) -> Array:
        return self._combined(u, transposed=False)

    def transpose(self, u: Array, after: Array, by_rates: RateGradient | None) -> Array:
        """Return the gradient before the step from u, and add to any by the rates."""
        if by_rates is None:
            return self._combined(after, transposed=True)
        links, last = self.rates.links, max(self.weights)
        is_compact = links.compact and not self.implicit and last * len(u) < _MOST_KEPT
        go_back = self._back_at_once if is_compact else self._back_by_stages
        gradient, change = go_back(u, after, by_rates)
        by_rates.fastest += float(change @ (links.network.mass * after))
        return gradient

    def _times(self, factor: float, slope: float) -> Self:
        """Scale the result by a factor that has this derivative by the fastest rate."""
        weights = {k: factor * weight for k, weight in self.weights.items()}
        slopes = {
            k: factor * self.weight_slopes.get(k, 0.0) + slope * weight
            for k, weight in self.weights.items()
            if k > 0
        }
        return replace(self, weights=weights, weight_slopes=slopes)

    def _combined(self, u: Array, transposed: bool) -> Array:
        if max(self.weights) >= _FEWEST_AT_ONCE and not self.implicit and self.rates.links.compact:
            return self._in_one_call(u, transposed, keep=False)[0]
        advance, total = self._euler(transposed), self.weights.get(0, 0.0) * u
        for stage in range(1, max(self.weights) + 1):
            u = advance(u)
            if stage in self.weights:
                total += self.weights[stage] * u
        return total

    def _in_one_call(self, u: Array, transposed: bool, keep: bool) -> tuple[Array, Array]:
        rates = self.rates
        added = None if transposed or rates.source is None else self.step * rates.source
        return self._filled(transposed).combine(u, added, self.weights, keep)

    def _filled(self, transposed: bool) -> CompactLinks:
        rates, compact = self.rates, self.rates.links.compact
        assert compact is not None
        gains = rates.leaving if transposed else rates.arriving
        compact.fill(gains, rates.inverse_mass, rates.emptying, self.step)
        return compact

    def _back_at_once(self, u: Array, after: Array, by_rates: RateGradient) -> tuple[Array, Array]:
        """Return the gradient before, and the derivative of the result by the fastest rate."""
        rates, gradient = self.rates, after.copy()
        _, stages = self._in_one_call(u, transposed=False, keep=True)
        summed = None if rates.source is None and rates.held is None else np.empty(len(u))
        compact, results = self._filled(True), (by_rates.leaving, by_rates.arriving, by_rates.loss)
        compact.go_back(stages, self.weights, self.step, gradient, results, summed)
        if summed is not None:
            by_rates.source += self.step * summed * rates.links.network.mass
        change = np.empty(len(u))
        change[compact.order] = sum(
            self._change(k, stages[0], stages[k - 1], stages[k]) for k in self.weight_slopes
        )
        return gradient, change

    def _back_by_stages(
        self, u: Array, after: Array, by_rates: RateGradient
    ) -> tuple[Array, Array]:
        go_back = self._euler(transposed=True)
        gradient, change = np.zeros((2, len(u)))
        for stage, earlier, later in self._backwards(u):
            if stage in self.weights:
                gradient = gradient + self.weights[stage] * after
            if stage in self.weight_slopes:
                change += self._change(stage, u, earlier, later)
            carried = go_back(gradient)
            by_rates.add_step(
                self.step, *((later, carried) if self.implicit else (earlier, gradient))
            )
            gradient = carried
        return gradient + self.weights.get(0, 0.0) * after, change

    def _change(self, stage: int, first: Array, earlier: Array, later: Array) -> Array:
        """Return a stage's part in the result's derivative by the fastest rate.

        All weights add up to 1, and uₖ changes with ln(step) by k·(uₖ − uₖ₋₁).
        """
        by_step = self.weights[stage] * stage * self.step_slope
        return by_step * (later - earlier) + self.weight_slopes[stage] * (later - first)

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
        resolvent = rates.resolvent(step, transposed)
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
