"""Gradients by the discrete adjoint: `Problem.step`, transposed and taken backwards.

A gradient over the nodes is per unit mass: J changes by Σᵢ mᵢ·gᵢ·δuᵢ. The steps are given, so J
is a smooth function of the parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import RunError
from epifield._model.calendar import tidy
from spatial._domain.domain import Domain
from spatial._domain.ledger import Ledger
from spatial._parallel.ranks import Ranks
from spatial._solver.controller import Step
from spatial._solver.ledgers import ByNode
from spatial._solver.problem import Problem
from spatial._solver.slopes import differentiable
from spatial._solver.splitting import StepRecord
from spatial._solver.transfer import Jump
from spatial._solver.way_back import WayBack

Array = NDArray[np.float64]
Score = Callable[[Array], tuple[float, Array]]

_MEMORY = 1.5e9


@dataclass(frozen=True)
class Objective:
    """Any function of the people counted in some places at some times, such as a misfit to data.

    Attributes:
        times: When to count: 0 or the ends of steps, as all frames are.
        shares: The share of each of this rank's nodes in each place, (places, nodes).
        score: From the counts, (times, rows, places), to the value and its derivative by each.
            The rows are the system's, and then the cumulative cases.
    """

    times: Sequence[float]
    shares: sparse.csr_array
    score: Score


def total_cases(nodes: int, end: float) -> Objective:
    """Return the cases up to a time, on a rank with so many nodes."""

    def score(counts: Array) -> tuple[float, Array]:
        slopes = np.zeros_like(counts)
        slopes[0, -1, 0] = 1
        return counts[0, -1, 0], slopes

    return Objective([end], sparse.csr_array(np.ones((1, nodes))), score)


@dataclass(frozen=True)
class Gradient:
    """The objective's value, and its gradients per unit mass at this rank's nodes.

    Attributes:
        parameters: By a change that lasts for one period, (parameters, periods, nodes).
        initial: By the initial state, (rows, nodes).
    """

    value: float
    parameters: Array
    initial: Array


class Adjoint:
    """Differentiates problems on one domain that differ in their parameters' values. Collective.

    Args:
        parameters: Names of numbers or tables.
        periods: The times at which periods start, on steps' ends. Before the first is none.
        memory: See `Sweep`.
    """

    def __init__(
        self,
        schedule: Sequence[Step],
        objective: Objective,
        parameters: Sequence[str],
        periods: Sequence[float] = (0.0,),
        memory: float = _MEMORY,
    ) -> None:
        self._schedule, self._objective = schedule, objective
        self._parameters, self._periods, self._memory = parameters, periods, memory
        self._sweep: Sweep | None = None

    def gradient(self, problem: Problem) -> Gradient:
        problem, objective = differentiable(problem, self._parameters), self._objective
        if self._sweep is None:
            counting = Counting(self._schedule, objective.times, objective.shares, problem.domain)
            self._sweep = Sweep(self._schedule, counting, self._memory)
        ledger = ByNode(problem, self._parameters, self._periods)
        value, by_initial = self._sweep.there_and_back(problem, objective.score, ledger)
        require_finite([value, ledger.sums.sum()], problem.ranks)
        return Gradient(value, ledger.sums, by_initial)


def require_finite(numbers: Sequence[float], ranks: Ranks) -> None:
    if ranks.max(not np.isfinite(numbers).all()):
        raise RunError("the gradient is not finite: a rate has no finite slope somewhere.")


class Counting:
    """Counts this rank's people in some places at some times, as for an `Objective`.

    With `rows`, it counts so many of the state's, in place of those up to the cases.
    """

    def __init__(
        self,
        schedule: Sequence[Step],
        times: Sequence[float],
        shares: sparse.csr_array,
        domain: Domain,
        rows: int | None = None,
    ) -> None:
        self._rows = rows
        self._times, self._spread = len(times), sparse.csr_array(shares.T)
        self._weights = sparse.csr_array(shares * domain.mass)
        ends = np.array([0.0, *(step.time + step.length for step in schedule)])
        self._after_steps: dict[int, list[int]] = {}
        for row, time in enumerate(times):
            steps = int(np.abs(ends - time).argmin())
            if not math.isclose(tidy(ends[steps]), time):
                raise ValueError(f"no step ends at t = {time}, where people are to be counted.")
            self._after_steps.setdefault(steps, []).append(row)

    def blank(self, problem: Problem) -> Array:
        return np.zeros((self._times, self._rows or problem.cases_row + 1, self._weights.shape[0]))

    def count(self, steps: int, state: Array, counts: Array) -> None:
        """Fill in the counts of the time after so many steps."""
        for row in self._after_steps.get(steps, ()):
            counts[row] = (self._weights @ state[: counts.shape[1]].T).T

    def transpose(self, steps: int, by_count: Array, gradient: Array) -> None:
        for row in self._after_steps.get(steps, ()):
            gradient[: by_count.shape[1]] += (self._spread @ by_count[row].T).T


class Sweep:
    """Takes some steps, and goes back over them. Collective.

    The way back needs a record of every step. Those of the last steps are kept, as far as
    `memory` goes; the others are computed a second time, from one checkpoint for each segment.

    Args:
        memory: Bytes for states, over all ranks. At least √steps steps are kept.
    """

    def __init__(
        self, schedule: Sequence[Step], counting: Counting, memory: float = _MEMORY
    ) -> None:
        self._schedule, self._counting, self._memory = schedule, counting, memory
        self._ends = [0.0, *(step.time + step.length for step in schedule)]
        self._tape: NDArray[Any] = np.empty(0)

    def counts(self, problem: Problem) -> Array:
        problem.sowing.keep_to(self._ends)
        state, everything = problem.initial_state(), range(len(self._schedule))
        with problem.reactions.quick_underflow():
            return self._forward(problem, state, [everything], [])[1]

    def there_and_back(self, problem: Problem, score: Score, ledger: Ledger) -> tuple[float, Array]:
        """Fill in the ledger. Return the score, and its gradient by the initial state."""
        problem.sowing.keep_to(self._ends)
        way_back, segments = WayBack(problem, ledger), self._segments(problem)
        first_jumps: list[Jump] = []
        state, records = problem.initial_state(first_jumps.extend), self._blank_records()
        with problem.reactions.quick_underflow():
            checkpoints, counts = self._forward(problem, state, segments, records)
        # SciPy's special functions pass through numbers below 1e-308, and must keep them.
        value, by_count = score(counts)
        with problem.reactions.quick_underflow():
            gradient = np.zeros_like(state)
            for segment in reversed(segments):
                state = checkpoints.pop()
                if segment is not segments[-1]:
                    records = self._blank_records()
                    for number, record in zip(segment, records, strict=False):
                        _step(problem, self._schedule[number], state, record)
                for number in reversed(segment):
                    self._counting.transpose(number + 1, by_count, gradient)
                    way_back.step(self._schedule[number], records[number - segment[0]], gradient)
            self._counting.transpose(0, by_count, gradient)
            way_back.finish(first_jumps, gradient.copy())
        return float(value), gradient

    def _forward(
        self, problem: Problem, state: Array, segments: list[range], records: list[StepRecord]
    ) -> tuple[list[Array], Array]:
        """Return the state before each segment, and the counts. Any records are the last one's."""
        checkpoints, counts = [], self._counting.blank(problem)
        self._counting.count(0, state, counts)
        for segment in segments:
            checkpoints.append(state.copy())
            unused = iter(records if segment is segments[-1] else ())
            for number in segment:
                _step(problem, self._schedule[number], state, next(unused, None))
                self._counting.count(number + 1, state, counts)
        return checkpoints, problem.ranks.sum(counts)

    def _blank_records(self) -> list[StepRecord]:
        return [StepRecord(states) for states in self._tape]

    def _segments(self, problem: Problem) -> list[range]:
        """Split the steps so that the last segment, which is computed only once, is full."""
        steps, rows = len(self._schedule), problem.system.size
        bytes_a_step = 8 * problem.saved_states * rows * problem.domain.stored.nodes
        fitting = int(min(self._memory / bytes_a_step, steps))
        length = max(fitting, math.isqrt(steps), 1)
        if self._tape.shape != (shape := (length, problem.saved_states, rows, problem.domain.size)):
            self._tape = np.empty(shape)
        return [range(max(stop - length, 0), stop) for stop in range(steps, 0, -length)][::-1]


def _step(problem: Problem, step: Step, state: Array, record: StepRecord | None) -> None:
    problem.step(state, step.time, step.length, record=record)
    if step.ages:
        problem.age(state)
    end, jumps = step.time + step.length, []
    sown = problem.sow(state, end)
    # The step may have been made to end on a seed that has moved since.
    if step.events and problem.events.times and math.isclose(problem.events.nearest(end), end):
        jumps = problem.events.apply(state, problem.events.nearest(end), problem.hold)
    if record is not None:
        record.sown, record.jumps = sown, jumps
