"""Migration: people leave their place for good, and settle in another as its people live.

du/dt = A·u = arrivals(σ·u) − σ·leaving·u, where σ is the travel's scale. An Euler step E = 1 + τA
has no negative entry while τ·σ·leaving ≤ 1, and Heun's method is (1 + E²)/2.
"""

import math
from collections.abc import Iterator

import numpy as np

from epifield._errors import RunError
from spatial._domain.placed_model import PlacedModel
from spatial._movement.blending import ramp
from spatial._movement.distant.between_places import Journeying
from spatial._movement.distant.journeys import Journeys
from spatial._movement.gathering import Pass
from spatial._movement.interface import Array, Block, Interval, Movement, Slope
from spatial._movement.networks.network import Network
from spatial._scenario.derivatives import formula_slope, holds

# The share of a node's people that may leave in one substep. It is not a round number, since a
# round rate could fall exactly on one, and rounding would then decide.
_MOST_MOVED = 0.9863
_MOST_SUBSTEPS = 100_000
# The share of a substep over which a smooth run passes from one number of them to the next.
_BLENDED = 0.5
# Nodes that empty at the greatest rate but for this share of it are tied.
_TIED = 1e-11


class Migration(Movement):
    gathering: Journeying

    def __init__(self, placed: PlacedModel, name: str) -> None:
        self._placed, self._ranks = placed, placed.domain.ranks
        self.travel = travel = placed.model.system.travels[name]
        self._journeys = journeys = Journeys(placed, travel)
        self.rows = placed.model.system.rows_of(travel.compartments)
        self.gathering = Journeying(placed, journeys)
        self.formulas = [(f"{travel.where}.scale", travel.scale), *journeys.formulas]
        self.coefficients = [journeys.scale, journeys.edition]
        self._epochs: list[float] | None = None
        self._current: tuple[Array, float]

    def prepare(self) -> None:
        self.gathering.prepare()

    def sent(self, time: float) -> Array:
        return self._journeys.scale.at(time)

    def advance(self, state: Array, interval: Interval) -> None:
        methods = self._methods(interval)
        for row in self.rows:
            state[row] = sum(share * heun.forward(state[row]) for share, _, heun in methods)

    def transpose(self, gradient: Array, before: Array, interval: Interval, choice: None) -> None:
        methods = self._methods(interval)
        for row in self.rows:
            gradient[row] = sum(share * heun.back(gradient[row]) for share, _, heun in methods)

    def slope(self, parameter: str) -> Slope:
        parameters, domain = self._placed.model.parameters, self._placed.domain
        scale_slope = formula_slope(self.travel.scale, parameter, parameters)
        of_scale = self._placed.at_nodes.coefficient(scale_slope, self.travel.where)
        in_law = any(holds(item, parameter, parameters) for _, item in self._journeys.formulas)
        of_law = self.gathering.slope(parameter) if in_law else None
        area = float(self._ranks.sum(domain.mass.sum()))

        def by_parameter(after: Array, before: Array, interval: Interval) -> Array:
            time, total = interval.middle, np.zeros(domain.size)
            for by_rate, u in self._rates_taken(after, before, interval):
                arriving = self.gathering.transpose(by_rate, time)
                total += of_scale.at(time) * u * (arriving - self._journeys.leaving(time) * by_rate)
                if of_law is not None:
                    total += sum(map(of_law, self._passes(by_rate, u, time))) / area
            if (by_emptying := self._by_emptying(after, before, interval)) is not None:
                total += by_emptying * of_scale.at(time) * self._journeys.leaving(time)
                if of_law is not None:
                    total += of_law(self._leaving(by_emptying, time)) / area
            return total

        return by_parameter

    def passes(self, after: Array, before: Array, interval: Interval) -> Iterator[Pass]:
        """Yield all by which an `advance` depends on the journeys, given what a `Slope` is."""
        for by_rate, u in self._rates_taken(after, before, interval):
            yield from self._passes(by_rate, u, interval.middle)
        if (by_emptying := self._by_emptying(after, before, interval)) is not None:
            yield self._leaving(by_emptying, interval.middle)

    def _passes(self, by_rate: Array, u: Array, time: float) -> tuple[Pass, Pass]:
        """Return those of the people who arrive, and of those who leave."""
        unused = np.empty(0)
        arriving = Pass(self.sent(time) * u, unused, by_rate, unused, time)
        return arriving, self._leaving(-u * by_rate, time)

    def _leaving(self, by_emptying: Array, time: float) -> Pass:
        unused, everywhere = np.empty(0), np.ones_like(by_emptying)
        return Pass(self.sent(time) * by_emptying, unused, everywhere, unused, time)

    def _rates_taken(
        self, after: Array, before: Array, interval: Interval
    ) -> Iterator[tuple[Array, Array]]:
        for share, _, heun in self._methods(interval):
            for row in self.rows:
                yield from heun.rates_taken(before[row], share * after[row])

    def _by_emptying(self, after: Array, before: Array, interval: Interval) -> Array | None:
        """Return the gradient through the shares of two methods, which the fastest nodes decide."""
        if len(methods := self._methods(interval)) == 1:
            return None
        mass, (emptying, fastest) = self._placed.domain.mass, self._emptying(interval.middle)
        by_fastest = sum(
            slope * (mass * after[row]) @ heun.forward(before[row])
            for _, slope, heun in methods
            for row in self.rows
        )
        tied = emptying >= (1 - _TIED) * fastest
        by_fastest, count = self._ranks.sum([by_fastest, tied.sum()])
        return tied * (by_fastest / count) / mass

    def add_rate(self, change: Array, state: Array, time: float) -> None:
        emptying, _ = self._emptying(time)
        for row in self.rows:
            arriving = self.gathering.apply(self.sent(time) * state[row], time)
            change[row] += arriving - emptying * state[row]

    def linear_part(self, state: Array, time: float) -> Iterator[Block]:
        emptying, none = self._emptying(time)[0], np.zeros(0, dtype=np.int32)
        links = Network(self._placed.domain.mass, none, none, np.zeros(0), self._ranks)
        return (Block(row, row, -emptying, links, links.weights) for row in self.rows)

    def _emptying(self, time: float) -> tuple[Array, float]:
        """Return the rate at which each node's people leave, and the greatest on any rank."""
        epochs = [item.epoch(time) for item in self.coefficients]
        if epochs != self._epochs:
            rates = self.sent(time) * self._journeys.leaving(time)
            self._current = rates, float(self._ranks.max(rates.max(initial=0)))
            self._epochs = epochs
        return self._current

    def _methods(self, interval: Interval) -> list[tuple[float, float, "_Heun"]]:
        """Return each with its share of the result, and the slope of that by the fastest rate.

        A smooth run passes over to one more substep before that is needed.
        """
        time = interval.middle
        emptying, fastest = self._emptying(time)
        per_rate = interval.method_length / _MOST_MOVED
        count = max(math.ceil(fastest * per_rate), 1)
        if count > _MOST_SUBSTEPS:
            raise RunError(
                f"{self.travel.where}: at t = {time:.6g} a place empties {count:.1e} times in a "
                f"step, and the limit is {_MOST_SUBSTEPS:.0e}. Check units, or shorten time.step."
            )
        share, slope = 0.0, 0.0
        if self._placed.smooth:
            share, slope = ramp(fastest * per_rate, count - _BLENDED, count)
        both = (1 - share, -slope * per_rate, count), (share, slope * per_rate, count + 1)
        return [
            (share, slope, _Heun(self.gathering, emptying, self.sent(time), interval, substeps))
            for share, slope, substeps in both
            if share > 0
        ]


class _Heun:
    """Some substeps of Heun's method, given the rate of leaving and the factor on the journeys."""

    def __init__(
        self, arrivals: Journeying, emptying: Array, sent: Array, interval: Interval, count: int
    ) -> None:
        self._arrivals, self._time, self._count = arrivals, interval.middle, count
        self._length = length = interval.length / count
        self._staying, self._sent = 1 - length * emptying, length * sent

    def forward(self, u: Array) -> Array:
        for _ in range(self._count):
            u = (u + self._euler(self._euler(u))) / 2
        return u

    def back(self, gradient: Array) -> Array:
        for _ in range(self._count):
            gradient = (gradient + self._euler_back(self._euler_back(gradient))) / 2
        return gradient

    def rates_taken(self, u: Array, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the gradient by each A·u, and its u. A substep changes by τ/2·(δA·E + E·δA)."""
        stages = []
        for _ in range(self._count):
            stages.append((u, self._euler(u)))
            u = (u + self._euler(stages[-1][1])) / 2
        for u, stepped in reversed(stages):
            carried = self._euler_back(gradient)
            yield self._length / 2 * gradient, stepped
            yield self._length / 2 * carried, u
            gradient = (gradient + self._euler_back(carried)) / 2

    def _euler(self, u: Array) -> Array:
        result = self._arrivals.apply(self._sent * u, self._time)
        result += self._staying * u
        return result

    def _euler_back(self, gradient: Array) -> Array:
        arriving = self._arrivals.transpose(gradient, self._time)
        return self._staying * gradient + self._sent * arriving
