"""One time step: Ketcheson's Runge–Kutta method of ten stages and fourth order.

It is a convex combination of Euler steps of a sixth of its length. So it keeps what those keep:
the balance always, and positivity while no cell empties more than once in such a step.
"""

from dataclasses import dataclass

import numpy as np

from structured._general.discrete.equations import Equations, Rates
from structured._types import Array

_STAGE_TIMES = (0, 1 / 6, 1 / 3, 1 / 2, 2 / 3, 1 / 3, 1 / 2, 2 / 3, 5 / 6, 1)
_WEIGHT, _MIXED_AFTER, _EULER_STEPS = 1 / 10, 4, 6
# These weights make a method of third order, whose gap estimates the error.
_ERROR_WEIGHTS = _WEIGHT - np.array([0.2, 0, 0, 0.3, 0, 0, 0.2, 0, 0.3, 0])
# In crossings of a cell: what the outflow through an edge, and stability, allow an Euler step.
_CROSSING = 10
JUST_INSIDE = 1e-9  # of a step, so that a jump at its end is seen from one side
UNDERFLOW = 1e-280  # smaller numbers lose digits, and are slow


@dataclass(slots=True)
class Step:
    """`counts` and `flux` are as in `Rates`, but summed over the step.

    Attributes:
        at_ends: The counts per unit of time at its start and at its end.
        error: The estimate of it in each compartment's total.
    """

    state: Array
    counts: Array
    flux: Array
    at_ends: Array
    error: Array
    length: float


class Stepper:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.minimum = np.inf
        self.to_totals = equations.balance @ equations.counting

    def begin(self, time: float, state: Array, length: float) -> Rates:
        """Return the rates just after `time`, for a step of about this length."""
        rates = self._equations.rates(time + JUST_INSIDE * length, state, positive=True)
        self._equations.check(rates, time)
        return rates

    def longest(self, rates: Rates) -> float:
        """Return the longest step that keeps the densities positive, if rates stay as they are."""
        equations = self._equations
        if rates.motion is None:
            return np.inf
        exits = equations.cells.by_cell(equations.exits(rates)).max(axis=1)
        pace = (exits + _CROSSING * equations.transport.pace(rates.motion)).max()
        return _EULER_STEPS / pace if pace > 0 else np.inf

    def step(self, time: float, state: Array, length: float, first: Rates) -> Step | None:
        """Return None if the step is too long to stay positive and finite."""
        equations, euler = self._equations, length / _EULER_STEPS
        stages = np.empty((len(_STAGE_TIMES), len(first.counts)))
        flux, rates, current, kept = first.flux.copy(), first, state, state
        for number, share in enumerate(_STAGE_TIMES):
            if number:
                now = time + min(share, 1 - JUST_INSIDE) * length
                rates = equations.rates(now, current, positive=True)
                flux += rates.flux
            stages[number] = rates.counts
            current = current + euler * rates.change
            if not current.min() >= 0 and not self._mend(current):
                return None
            if number == _MIXED_AFTER:
                kept = state / 25 + 9 / 25 * current
                current = 3 / 5 * state + 2 / 5 * current
        current = kept + 3 / 5 * current
        if not current.max() < np.inf:
            return None
        self.minimum = min(self.minimum, current.min())
        current *= current > UNDERFLOW
        weight = _WEIGHT * length
        error = length * (self.to_totals @ (_ERROR_WEIGHTS @ stages))
        return Step(
            current, weight * stages.sum(axis=0), weight * flux, stages[[0, -1]], error, length
        )

    def _mend(self, state: Array) -> bool:
        equations = self._equations
        if np.isnan(state).any() or (state[equations.nodal :] < 0).any():
            return False
        return equations.cells.keep_positive(equations.densities(state))
