"""The fewest cases within a budget, by SciPy's SLSQP."""

import contextlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from spatial._questions.optimise.budget import Array, Budget

Cases = Callable[[Array], tuple[float, Array]]
"""From an allocation to its cases, and their derivative by each amount."""


@dataclass(frozen=True)
class Trial:
    """An allocation that was tried.

    Attributes:
        gap: max of slopes·(amounts − x) over the allowed x: the cases that, to first order, any
            other allocation could still avert. It is 0 exactly at a stationary point.
    """

    amounts: Array
    cases: float
    slopes: Array
    gap: float
    converged: bool


class _FinishedError(Exception):
    pass


class Search:
    """Stops when the gap is below `tolerance` times both the cases and the cases averted.

    Args:
        baseline: The cases with nothing spent.
        watch: Is shown each trial, and returns whether to give up.
    """

    def __init__(
        self,
        cases: Cases,
        budget: Budget,
        baseline: float,
        tolerance: float,
        watch: Callable[[Trial], bool],
    ) -> None:
        self._cases, self._budget, self._watch = cases, budget, watch
        self._baseline, self._tolerance = baseline, tolerance
        self._free = budget.upper > budget.lower
        self._trials_left = 0
        self._best: Trial

    def descend(self, start: Array, iterations: int) -> Trial:
        """Return the best of at most so many trials, each of which costs one gradient."""
        self._trials_left = iterations
        self._best = self._try(start)
        with contextlib.suppress(_FinishedError):
            # SLSQP may stall on a poor estimate of the Hessian, and then gains by starting anew.
            while True:
                before = self._best
                self._slsqp(before)
                if self._best is before:
                    break
        return self._best

    def _try(self, amounts: Array) -> Trial:
        amounts = self._budget.admitted(amounts)
        cases, slopes = self._cases(amounts)
        gap = max(float(slopes @ (amounts - self._budget.steepest(slopes))), 0.0)
        stake = min(cases, max(abs(self._baseline - cases), 1e-6 * cases))
        trial = Trial(amounts, cases, slopes, gap, bool(gap <= self._tolerance * max(stake, 0)))
        self._trials_left = 0 if self._watch(trial) else self._trials_left - 1
        return trial

    def _stop_if_finished(self) -> None:
        if self._best.converged or self._trials_left <= 0 or self._best.cases <= 0:
            raise _FinishedError

    def _slsqp(self, start: Trial) -> None:
        """Minimise log(cases), in variables that make a village as stiff as a capital."""
        self._stop_if_finished()
        budget, free = self._budget, self._free
        lower, prices = budget.lower[free], budget.prices[free]
        span = budget.upper[free] - lower
        unit = np.sqrt(span * budget.spare / prices)
        first = (start.amounts[free] - lower) / unit
        scale = float(np.linalg.norm(start.slopes[free] * unit)) / start.cases

        def objective(position: Array) -> tuple[float, Array]:
            trial = start
            if not np.array_equal(position, first):
                amounts = budget.lower.copy()
                amounts[free] += position * unit
                trial = self._try(amounts)
                self._best = min(self._best, trial, key=lambda tried: tried.cases)
                self._stop_if_finished()
            slopes = trial.slopes[free] * unit / trial.cases
            return math.log(trial.cases / start.cases) / scale, slopes / scale

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                objective,
                first,
                jac=True,
                method="SLSQP",
                bounds=Bounds(0, span / unit),
                constraints=LinearConstraint(prices * unit / budget.spare, ub=1),
                options={"ftol": 1e-14, "maxiter": self._trials_left},
            )
