"""Gradients by the discrete adjoint: `Problem.step`, transposed and taken backwards.

A gradient over the nodes is per unit mass: J changes by Σᵢ mᵢ·gᵢ·δuᵢ. The steps are given, so J
is a smooth function of the parameters.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import RunError
from spatial._domain.coefficient import Coefficient
from spatial._movement.interface import Interval, Movement
from spatial._solver.controller import Step
from spatial._solver.event_slopes import EventSlopes
from spatial._solver.gathering_reactions import reactions_of
from spatial._solver.problem import Problem
from spatial._solver.reactions import Reactions
from spatial._solver.slopes import gathering_slopes, movement_slopes, term_slopes
from spatial._solver.splitting import StepRecord
from spatial._solver.transfer import Jump

Array = NDArray[np.float64]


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
    score: Callable[[Array], tuple[float, Array]]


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
    """Differentiates problems that differ only in their parameters' values. Collective.

    The way back needs a record of every step. Those of the last steps are kept, as far as
    `memory` goes; the others are computed a second time, from one checkpoint for each segment.

    Args:
        parameters: Names of numbers or tables that enter the flows, or a movement with a `slope`.
        periods: The times at which periods start, on steps' ends. Before the first is none.
        memory: Bytes for states, over all ranks. At least √steps steps are kept.
    """

    def __init__(
        self,
        schedule: Sequence[Step],
        objective: Objective,
        parameters: Sequence[str],
        periods: Sequence[float] = (0.0,),
        memory: float = 1.5e9,
    ) -> None:
        self._schedule, self._objective = schedule, objective
        self._parameters, self._periods, self._memory = parameters, periods, memory
        self._tape: NDArray[Any] = np.empty(0)

    def gradient(self, problem: Problem) -> Gradient:
        sums = _ParameterSums(problem, self._parameters, self._periods)
        reactions = reactions_of(problem.inputs, problem.domain, sums.terms, sums.of_gatherings)
        segments, counted = self._segments(problem), self._counted(problem)
        of_events = EventSlopes(problem, self._parameters, self._periods)
        first_jumps: list[Jump] = []
        state = problem.initial_state(first_jumps.extend)
        with reactions.quick_underflow():
            checkpoints, records, counts = self._forward(problem, state, segments, counted)
            value, slopes = self._objective.score(counts)
            gradient = np.zeros_like(state)

            def add_counts(steps: int) -> None:
                for row in counted.get(steps, []):
                    gradient[: problem.cases_row + 1] += slopes[row] @ self._objective.shares

            for segment in reversed(segments):
                state = checkpoints.pop()
                if segment is not segments[-1]:
                    records = self._blank_records()
                    for number, record in zip(segment, records, strict=False):
                        _step(problem, self._schedule[number], state, record)
                for number in reversed(segment):
                    add_counts(number + 1)
                    record = records[number - segment[0]]
                    of_events.go_back(record.jumps, gradient)
                    _step_back(problem, reactions, self._schedule[number], record, gradient, sums)
            add_counts(0)
            of_events.go_back(first_jumps, gradient.copy())
        by_parameter = sums.finished() + of_events.by_parameter
        if problem.ranks.max(not (math.isfinite(value) and np.isfinite(by_parameter).all())):
            raise RunError("the gradient is not finite: a rate has no finite slope somewhere.")
        return Gradient(float(value), by_parameter, gradient)

    def _forward(
        self, problem: Problem, state: Array, segments: list[range], counted: dict[int, list[int]]
    ) -> tuple[list[Array], list[StepRecord], Array]:
        """Return the state before each segment, the last segment's records, and the counts."""
        weights = sparse.csr_array(self._objective.shares * problem.domain.mass)
        counts = np.zeros((len(self._objective.times), problem.cases_row + 1, weights.shape[0]))

        def count(steps: int) -> None:
            if steps in counted:
                counts[counted[steps]] = (weights @ state[: problem.cases_row + 1].T).T

        checkpoints, records = [], self._blank_records()
        count(0)
        for segment in segments:
            checkpoints.append(state.copy())
            for number in segment:
                record = records[number - segment[0]] if segment is segments[-1] else None
                _step(problem, self._schedule[number], state, record)
                count(number + 1)
        return checkpoints, records, problem.ranks.sum(counts)

    def _blank_records(self) -> list[StepRecord]:
        return [StepRecord(states) for states in self._tape]

    def _segments(self, problem: Problem) -> list[range]:
        """Split the steps so that the last segment, which is computed only once, is full."""
        steps, rows = len(self._schedule), problem.system.size
        bytes_a_step = 8 * problem.saved_states * rows * problem.domain.stored.nodes
        fitting = int(min(self._memory / bytes_a_step, steps))
        length = max(fitting, math.isqrt(steps))
        if self._tape.shape != (shape := (length, problem.saved_states, rows, problem.domain.size)):
            self._tape = np.empty(shape)
        return [range(max(stop - length, 0), stop) for stop in range(steps, 0, -length)][::-1]

    def _counted(self, problem: Problem) -> dict[int, list[int]]:
        """Return which of the objective's times come after each number of steps."""
        ends = [*(step.time for step in self._schedule), problem.model.end]
        counted: dict[int, list[int]] = {}
        for row, time in enumerate(self._objective.times):
            counted.setdefault(ends.index(time), []).append(row)
        return counted


class _ParameterSums:
    """Adds up ∂J/∂term over the steps, and applies ∂term/∂parameter only when that changes."""

    def __init__(self, problem: Problem, names: Sequence[str], periods: Sequence[float]) -> None:
        slopes = [term_slopes(problem, name) for name in names]
        self.terms = [term for term in problem.terms if any(term in found for found in slopes)]
        self._links = [
            (index, self.terms.index(term), problem.at_nodes.coefficient(slope, names[index]))
            for index, found in enumerate(slopes)
            for term, slope in found.items()
        ]
        self.of_gatherings = [gathering_slopes(problem, name) for name in names]
        # What comes through those has a row for each parameter, after the terms'.
        direct = range(len(names) if any(self.of_gatherings) else 0)
        self._links += [(k, len(self.terms) + k, Coefficient.fixed(1.0)) for k in direct]
        self._of_movements = [movement_slopes(problem, name) for name in names]
        if any(self._of_movements):
            problem.unsplit = None  # That step takes no slope of a movement.
        self._periods = periods
        self._by_term = np.zeros((len(self.terms) + len(direct), problem.domain.size))
        self._by_parameter = np.zeros((len(names), len(periods), problem.domain.size))
        self._time, self._epochs = 0.0, [-1.0]

    def at(self, time: float) -> Array:
        """Return the array to which the gradient by each term at this time is to be added."""
        epochs = [bisect.bisect(self._periods, time), *(s.epoch(time) for *_, s in self._links)]
        if epochs != self._epochs:
            self._flush()
            self._time, self._epochs = time, epochs
        return self._by_term

    def add_movement(
        self, movement: Movement, after: Array, before: Array, interval: Interval
    ) -> None:
        """Add what one `advance` contributes, given the gradient after it and the state before."""
        period = bisect.bisect(self._periods, interval.middle) - 1
        for index, slopes in enumerate(self._of_movements):
            if period >= 0 and movement in slopes:
                self._by_parameter[index, period] += slopes[movement](after, before, interval)

    def finished(self) -> Array:
        self._flush()
        return self._by_parameter

    def _flush(self) -> None:
        period = int(self._epochs[0]) - 1
        if period >= 0:
            for index, term, slope in self._links:
                self._by_parameter[index, period] += self._by_term[term] * slope.at(self._time)
        self._by_term[:] = 0


def _step(problem: Problem, step: Step, state: Array, record: StepRecord | None) -> None:
    problem.step(state, step.time, step.length, record=record)
    if step.ages:
        problem.age(state)
    if step.events:
        jumps = problem.apply_events(state, problem.events.nearest(step.time + step.length))
        if record is not None:
            record.jumps = jumps


def _step_back(
    problem: Problem,
    reactions: Reactions,
    step: Step,
    record: StepRecord,
    gradient: Array,
    sums: _ParameterSums,
) -> None:
    whole = Interval(step.time, step.length, step.length)
    if step.ages:
        assert problem.system.cohorts
        rows = problem.system.rows[problem.system.cohorts.compartment]
        gradient[rows.start : rows.stop - 1] = gradient[rows.start + 1 : rows.stop].copy()
    for movement in problem.movements:
        for row, nodes in movement.held.items():
            gradient[row, nodes] = 0
    if problem.unsplit and record.unsplit:
        problem.unsplit.transpose(reactions, record, gradient, sums.at(record.unsplit.middle))
        return
    reactions.transpose_second_half(record.states, whole, gradient, sums.at)
    for movement, before, interval, choice in reversed(record.moves):
        sums.add_movement(movement, gradient, before, interval)
        movement.transpose(gradient, before, interval, choice)
    reactions.transpose_first_half(record.states, whole, gradient, sums.at)
