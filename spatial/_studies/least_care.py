"""The least care, the same everywhere and always, that meets a target."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from spatial._parallel.ranks import Ranks
from spatial._solver.controller import Clock, Controller, Observer
from spatial._solver.problem import Array, Problem
from spatial._studies.runs import infected

_GROWTH, _TRIES = 4.0, 8
_PRECISION = 1e-6


def least_care(measure: Callable[[float], float], target: float, guess: float) -> float | None:
    """Return the least care at which a measure that falls with care is at most the target.

    The answer has itself been tried and found enough. It is None if even `most_care` is not.
    """
    enough = []

    @functools.cache
    def margin(care: float) -> float:
        found = measure(care)
        if found <= target:
            enough.append(care)
        # R₀ is close to 1 / care. A flat stretch on the target must not pass for the root.
        return (target / max(found, 1e-6 * target) - 1) or math.copysign(1e-15, target - found)

    low = 0.0
    if margin(low) > 0:
        return low
    for high in guess * _GROWTH ** np.arange(_TRIES + 1):
        if margin(high) > 0:
            brentq(margin, low, high, xtol=1e-12 * guess, rtol=_PRECISION)
            return float(min(enough))
        low = high
    return None


def most_care(guess: float) -> float:
    return guess * _GROWTH**_TRIES


class _Highest(Observer):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.density = np.zeros(problem.domain.size)

    def step(self, state: Array, clock: Clock, step: float) -> None:
        np.maximum(self.density, infected(self._problem, state), out=self.density)


def highest_infected(problem: Problem) -> Array:
    """Return the greatest density of infected that each node has at any step. Collective."""
    highest = _Highest(problem)
    Controller(problem, [highest]).run(problem.initial_state(), Clock())
    return highest.density


def overall(values: Array, ranks: Ranks) -> float:
    """Return the greatest of all ranks' values, which are not negative."""
    return float(ranks.max(values.max(initial=0)))
