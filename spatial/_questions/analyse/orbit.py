"""Steps through one period, and the cycle that the uninfected settle to with nobody infected."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spatial._domain.course import Window
from spatial._questions.analyse.disease_free import (
    disease_free_state,
    rate_of_change,
    rows_that_matter,
)
from spatial._questions.analyse.period import Cycle
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_MOST_PERIODS, _PLAIN_PERIODS, _MEMORY = 150, 4, 12
# Shares of the greatest density: the change in a period of a state that is left alone, that of
# one that has settled, and what is left of a population that has died out.
_NO_CHANGE, _SETTLED, _EXTINCT = 1e-9, 1e-8, 1e-5
# An extrapolation may lower no density, nor raise the greatest, by more than this factor.
_MOST_LEAP = 10


@dataclass(frozen=True)
class Steps:
    """Steps that fill a period, and end on each of the cycle's `edges`."""

    middles: Array
    lengths: Array

    @classmethod
    def of(cls, cycle: Cycle, count: int, halvings: int = 0) -> "Steps":
        """Take at least `count` steps, and then halve each so many times."""
        period = cycle.period
        spans = np.diff(cycle.edges)
        counts = [math.ceil(span / period * count * (1 - 1e-9)) * 2**halvings for span in spans]
        lengths = np.repeat(spans / counts, counts)
        return cls(np.cumsum(lengths) - lengths / 2, lengths)

    @property
    def windows(self) -> list[Window]:
        """The middles, as times at which coefficients give their means over any jumps."""
        pairs = zip(self.middles.tolist(), self.lengths.tolist(), strict=True)
        return [Window.of(middle - length / 2, length) for middle, length in pairs]


class Orbit:
    """The disease-free state through a period. Collective.

    Attributes:
        initial: The state that it is reached from.
        reason: Why there is none, so that the initial state is used.
    """

    def __init__(self, cycle: Cycle, steps: Steps) -> None:
        self._problem = problem = cycle.problem
        self._rows = rows_that_matter(problem)
        free = disease_free_state(problem, 0.0)
        self.initial, self._start = free.initial, free.state
        self.reason: str | None = None
        change = max(self._change(free.state, time) for time in steps.windows)
        self.steady = change * cycle.period <= _NO_CHANGE * self._greatest(free.state)
        if not self.steady:
            # The rates of one moment may empty a population that the whole cycle sustains.
            self._start = free.initial

    def states(self, steps: Steps) -> list[Array]:
        """Return the state in the middle of each step."""
        if not self.steady:
            self.reason = self._settle(steps)
            if self.reason is None:
                return self._through_period(self._start, steps)[:-1]
            self._start, self.steady = self.initial, True
        return [self._start] * len(steps.middles)

    def _settle(self, steps: Steps) -> str | None:
        """Repeat the period, with Anderson's acceleration, which keeps what the flows conserve."""
        problem, rows = self._problem, self._rows
        ends: list[Array] = []
        changes: list[Array] = []
        state, scale = self._start, self._greatest(self.initial)
        for count in range(_MOST_PERIODS):
            end = self._through_period(state, steps)[-1]
            change, greatest = (end - state)[rows], self._greatest(end)
            if count == 0:
                scale = max(scale, greatest)
            if greatest < _EXTINCT * scale:
                break
            if problem.ranks.max(np.abs(change).max(initial=0)) <= _SETTLED * greatest:
                if greatest > scale / _EXTINCT:
                    break
                self._start = end
                return None
            if greatest > scale / _EXTINCT**2:
                break
            ends, changes = [*ends[-_MEMORY:], end], [*changes[-_MEMORY:], change.ravel()]
            state = end if count < _PLAIN_PERIODS else self._extrapolated(ends, changes)
        return "with nobody infected the population dies out or never settles"

    def _extrapolated(self, ends: list[Array], changes: list[Array]) -> Array:
        ranks, rows, last = self._problem.ranks, self._rows, ends[-1]
        differences = np.diff(changes, axis=0)
        products = ranks.sum(differences @ np.vstack([differences, changes[-1]]).T)
        sizes = np.sqrt(products.diagonal()) + 1e-300
        scaled = products[:, :-1] / sizes / sizes[:, None]
        weights = np.linalg.lstsq(scaled, products[:, -1] / sizes, rcond=1e-12)[0] / sizes
        leap = -np.tensordot(weights, np.diff([end[rows] for end in ends], axis=0), 1)
        greatest = self._greatest(last)
        room = np.where(leap < 0, last[rows] * (1 - 1 / _MOST_LEAP), greatest * _MOST_LEAP)
        excess = ranks.max((np.abs(leap) / (room + _SETTLED * greatest)).max(initial=1))
        state = last.copy()
        state[rows] = np.maximum(last[rows] + leap / excess, 0)
        return state

    def _through_period(self, start: Array, steps: Steps) -> list[Array]:
        """Return the state in the middle of each step, and at the end."""
        state, states = start.copy(), []
        for middle, length in zip(steps.middles, steps.lengths, strict=True):
            _half_step(self._problem, state, middle - length / 2, length / 2)
            states.append(state.copy())
            _half_step(self._problem, state, middle, length / 2)
        return [*states, state]

    def _change(self, state: Array, time: float) -> float:
        problem, held = self._problem, state.copy()
        with problem.ranks.together():
            problem.hold(held, time)
        held[problem.system.infected_rows] = 0
        change = rate_of_change(problem, held, time)
        for movement in problem.movements:
            for row, nodes in movement.held.items():
                change[row, nodes] = 0
        return self._greatest(np.abs(change))

    def _greatest(self, state: Array) -> float:
        return float(self._problem.ranks.max(state[self._rows].max(initial=0)))


def _half_step(problem: Problem, state: Array, time: float, length: float) -> None:
    problem.step(state, time, length)
    state[problem.system.infected_rows] = 0  # Infections from outside are left out.
