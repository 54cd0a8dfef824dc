"""Steps for stiff models with no structure: Radau IIA, of three stages and fifth order.

Any decay stays positive under it, however long the step. A step that still ends below 0 is refused.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from structured._general.analysis.linear import COMPLEX_STEP
from structured._general.discrete.equations import Equations, Rates
from structured._general.run.stepper import JUST_INSIDE, UNDERFLOW, Step, Stepper
from structured._types import Array

_STAGE_TIMES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_POWERS = np.arange(1, 4)
# Collocation: each stage integrates the parabola through the three.
_WEIGHTS = (
    _STAGE_TIMES[:, None] ** _POWERS
    / _POWERS
    @ np.linalg.inv(np.vander(_STAGE_TIMES, increasing=True))
)
_SETTLED, _MOST_ITERATIONS = 1e-13, 12
_STIFF = 3e4  # the fastest rate times the length of the run, from which explicit steps are too many


def is_stiff(equations: Equations, state: Array, end: float) -> bool:
    if equations.nodal:
        return False
    with np.errstate(all="ignore"):
        rates = -np.diag(_jacobian(equations, 0.0, state))
    return bool(np.nan_to_num(rates).max() * end > _STIFF and state.any())


class ImplicitStepper(Stepper):
    def step(self, time: float, state: Array, length: float, first: Rates) -> Step | None:
        """Take two half steps. Their gap to a whole one is the error."""
        jacobian = _jacobian(self._equations, time + JUST_INSIDE * length, state)
        whole = self._collocate(time, state, length, jacobian)
        middle = whole and self._collocate(time, state, length / 2, jacobian)
        last = middle and self._collocate(time + length / 2, middle[0], length / 2, jacobian)
        if whole is None or middle is None or last is None or last[0].min() < -UNDERFLOW:
            return None
        end = np.where(last[0] > UNDERFLOW, last[0], 0.0)
        self.minimum = min(self.minimum, end.min())
        counts = length / 2 * _WEIGHTS[-1] @ (middle[1] + last[1])
        error = self._equations.summing @ (end - whole[0])
        return Step(end, counts, first.flux, np.array([first.counts, last[1][-1]]), error, length)

    def _collocate(
        self, time: float, state: Array, length: float, jacobian: Array
    ) -> tuple[Array, Array] | None:
        """Return the state at the end, and the counts at each stage."""
        matrix = np.eye(len(_STAGE_TIMES) * len(state)) - length * np.kron(_WEIGHTS, jacobian)
        if not np.isfinite(matrix).all():
            return None
        factors, stages = lu_factor(matrix), np.tile(state, (len(_STAGE_TIMES), 1))
        times = time + length * _STAGE_TIMES.clip(max=1 - JUST_INSIDE)
        for _ in range(_MOST_ITERATIONS):
            rates = [self._equations.rates(*stage) for stage in zip(times, stages, strict=True)]
            residual = state + length * _WEIGHTS @ [one.change for one in rates] - stages
            change = lu_solve(factors, residual.ravel(), check_finite=False).reshape(stages.shape)
            if (np.abs(change) <= _SETTLED * np.abs(stages).max(axis=0) + UNDERFLOW).all():
                return stages[-1], np.array([one.counts for one in rates])
            stages = stages + change
        return None


def _jacobian(equations: Equations, time: float, state: Array) -> Array:
    nudged = state + 1j * COMPLEX_STEP * np.eye(len(state))
    return np.array([equations.rates(time, one).change.imag for one in nudged]).T / COMPLEX_STEP
