"""The least care, the same everywhere and always, that meets a target."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from spatial._simulation.trajectory import Trajectory
from spatial._solver.clock import Clock
from spatial._solver.controller import Observer
from spatial._solver.problem import Array

# The guess is multiplied by this factor, up to so many times, until it is enough.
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
        # R₀ is close to 1 / care, so this is close to linear in the care.
        excess = target / max(found, _PRECISION * target) - 1
        # A margin of exactly 0 would end the search anywhere on a flat stretch at the target.
        return excess if excess != 0 else math.copysign(1e-15, target - found)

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
    def __init__(self, run: Trajectory) -> None:
        self._run = run
        self.density = np.zeros(run.problem.domain.size)

    def step(self, state: Array, clock: Clock, step: float) -> None:
        np.maximum(self.density, self._run.infected(), out=self.density)

    def restart(self) -> None:
        self.density[:] = 0


def highest_infected(run: Trajectory) -> Array:
    """Run to the end, and return each node's greatest density of infected. Collective."""
    highest = _Highest(run)
    run.advance([highest])
    return highest.density
