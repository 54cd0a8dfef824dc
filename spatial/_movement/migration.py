"""Migration: people leave their place for good, and settle in another as its people live.

du/dt = A·u = arrivals(σ·u) − σ·leaving·u, where σ is the travel's scale. An Euler step E = 1 + τA
has no negative entry while τ·σ·leaving ≤ 1, and Heun's method is (1 + E²)/2.
"""

import math
from collections.abc import Iterator

import numpy as np

from epifield._errors import RunError
from spatial._domain.placed_model import PlacedModel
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
        count, euler = self._substeps(interval)
        for row in self.rows:
            for _ in range(count):
                state[row] += euler.forward(euler.forward(state[row]))
                state[row] /= 2

    def transpose(self, gradient: Array, before: Array, interval: Interval, choice: None) -> None:
        count, euler = self._substeps(interval)
        for row in self.rows:
            for _ in range(count):
                gradient[row] += euler.back(euler.back(gradient[row]))
                gradient[row] /= 2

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
            return total

        return by_parameter

    def passes(self, after: Array, before: Array, interval: Interval) -> Iterator[Pass]:
        """Yield all by which an `advance` depends on the journeys, given what a `Slope` is."""
        for by_rate, u in self._rates_taken(after, before, interval):
            yield from self._passes(by_rate, u, interval.middle)

    def _passes(self, by_rate: Array, u: Array, time: float) -> tuple[Pass, Pass]:
        """Return those of the people who arrive, and of those who leave."""
        sent, unused = self.sent(time) * u, np.empty(0)
        arriving = Pass(sent, unused, by_rate, unused, time)
        return arriving, Pass(-sent * by_rate, unused, np.ones_like(u), unused, time)

    def _rates_taken(
        self, after: Array, before: Array, interval: Interval
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the gradient by each A·u, and its u. A substep changes by τ/2·(δA·E + E·δA)."""
        count, euler = self._substeps(interval)
        half = interval.length / count / 2
        for row in self.rows:
            stages, u, gradient = [], before[row], after[row]
            for _ in range(count):
                stages.append((u, euler.forward(u)))
                u = (u + euler.forward(stages[-1][1])) / 2
            for u, stepped in reversed(stages):
                carried = euler.back(gradient)
                yield half * gradient, stepped
                yield half * carried, u
                gradient = (gradient + euler.back(carried)) / 2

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

    def _substeps(self, interval: Interval) -> tuple[int, "_Euler"]:
        time = interval.middle
        emptying, fastest = self._emptying(time)
        count = max(math.ceil(fastest * interval.method_length / _MOST_MOVED), 1)
        if count > _MOST_SUBSTEPS:
            raise RunError(
                f"{self.travel.where}: at t = {time:.6g} a place empties {count:.1e} times in a "
                f"step, and the limit is {_MOST_SUBSTEPS:.0e}. Check units, or shorten time.step."
            )
        length = interval.length / count
        return count, _Euler(self.gathering, 1 - length * emptying, length * self.sent(time), time)


class _Euler:
    """One Euler step: the share that stays, and the factor on the journeys of the rest."""

    def __init__(self, arrivals: Journeying, staying: Array, sent: Array, time: float) -> None:
        self._arrivals, self._staying, self._sent, self._time = arrivals, staying, sent, time

    def forward(self, u: Array) -> Array:
        result = self._arrivals.apply(self._sent * u, self._time)
        result += self._staying * u
        return result

    def back(self, gradient: Array) -> Array:
        return self._staying * gradient + self._sent * self._arrivals.transpose(
            gradient, self._time
        )
