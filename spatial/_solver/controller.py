"""The time loop. It chooses the steps, and tells observers of each step and frame."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from epifield._formula import Formula
from epifield._model.calendar import tidy
from spatial._scenario.frames import MAX_STEPS
from spatial._scenario.system import System
from spatial._solver.problem import Problem
from spatial._solver.transfer import Jump

Array = NDArray[np.float64]

_STEPS_BETWEEN_CHECKS = 12
# How a check may change the step: its greatest and least factor, and the share of the step that
# the error allows which is aimed at.
_MAX_GROWTH, _MAX_SHRINKING, _SAFETY = 4.0, 0.1, 0.9
# A step is taken again if its error is over this many times the tolerance.
_REJECTED_ABOVE = 1.5
# Steps are rounded down to a ladder with this many rungs for each doubling. The offset keeps a
# round step from falling exactly on a rung, where rounding would decide.
_RUNGS, _RUNG_OFFSET = 4, 0.0137
# Shares of the longest step: the least that a front may ask for, and that at which a run gives up.
_SHORTEST_AT_FRONT, _SHORTEST = 1e-6, 1e-11
# Shares of a step by which it may fall short of a stop and count as there, or pass its target.
_STOP_SLACK, _TARGET_SLACK = 1e-3, 1e-6
# A compartment's error is relative to no fewer than this share of all people.
_NEGLIGIBLE_SHARE = 1e-13
# At second order, a step's error is this many times its difference from two half steps.
_RICHARDSON = 4 / 3
# These only keep divisions finite.
_TINY_ERROR, _TINY_COUNT = 1e-30, 1e-200
# Misplacing people matters less than miscounting them: diffusion soon evens much of it out.
_SHAPE_ALLOWANCE = 50.0


@dataclass
class Clock:
    """Where a run stands. With the state, this decides all that follows.

    Attributes:
        target: The step that the error allows; None before the first check.
        unchecked: Steps that may still be taken before the next check.
        error: The relative errors of the steps so far, as estimated, added up.
    """

    time: float = 0.0
    steps: int = 0
    target: float | None = None
    unchecked: int = 0
    step_error: float = 0.0
    error: float = 0.0


class Observer:
    """Watches a run. All ranks get the same calls."""

    def step(self, state: Array, clock: Clock, step: float) -> None:
        """Called after every step, and with a step of 0 at the start and after events."""

    def events(self, jumps: Sequence[Jump]) -> None:
        """Called with what the events of one time did."""

    def frame(self, state: Array, clock: Clock) -> None:
        """Called at each output time."""

    def pause(self, state: Array, clock: Clock) -> None:
        """Called every few steps, where the run could stop and later go on unchanged."""


@dataclass(frozen=True)
class Step:
    """A step as it was taken, enough to take it again."""

    time: float
    length: float
    ages: bool
    events: bool = False


class Controller:
    """Steps end exactly on frames, events, breaks in coefficients and the ageing of cohorts.

    An automatic step is checked now and then against two of half its length. Only those checks
    and the observers reduce over all ranks.

    Args:
        schedule: Steps to take instead of choosing them; they must end on every frame.
        record: Whether to keep the steps in `taken`.
    """

    def __init__(
        self,
        problem: Problem,
        observers: Sequence[Observer] = (),
        schedule: Sequence[Step] | None = None,
        record: bool = False,
    ) -> None:
        self._problem, self._observers, self._schedule = problem, observers, schedule
        self._record = record
        self.taken: list[Step] = []
        model, cohorts = problem.model, problem.system.cohorts
        self._settings = model.scenario.time
        self._frames = set(model.frame_times)
        self._ageing: set[float] = set()
        if cohorts:
            count = math.floor(model.end / cohorts.step + 1e-9)
            self._ageing = {tidy(k * cohorts.step) for k in range(1, count + 1)}
        self._checks = self._frames.union(problem.breaks, problem.events.times)
        self._stops = sorted(t for t in self._checks | self._ageing if t <= model.end)
        self._longest = min(model.every, cohorts.step if cohorts else math.inf)
        self._growth_rates = [] if cohorts else _growth_rates(problem.system)

    def run(self, state: Array, clock: Clock, until: float | None = None) -> None:
        """Advance the state and the clock, in place, to `until` or else to the end."""
        until = self._stops[-1] if until is None else until
        if clock.steps == 0 and clock.target is None:
            clock.target = self._settings.step or self._longest
            self._report(state, clock, 0.0)
        while clock.time < until:
            start = clock.time
            stop = min(self._stops[bisect.bisect_right(self._stops, start)], until)
            length = self._advance(state, clock, stop)
            clock.time = stop if stop - start < (1 + _STOP_SLACK) * length else start + length
            clock.steps += 1
            clock.error += clock.step_error
            clock.unchecked = 0 if clock.time in self._checks else clock.unchecked - 1
            if clock.time in self._ageing:
                self._problem.age(state)
            has_events = self._problem.events.end_step(start, clock.time)
            if self._record:
                self.taken.append(Step(start, length, clock.time in self._ageing, has_events))
            if has_events:
                self._apply_events(state, clock, length)
            self._report(state, clock, 0.0 if has_events else length)

    def _apply_events(self, state: Array, clock: Clock, step: float) -> None:
        """Observers see the state before the jump too: a peak may lie there."""
        for observer in self._observers:
            observer.step(state, clock, step)
        jumps = self._problem.apply_events(state, clock.time)
        clock.unchecked = 0
        for observer in self._observers:
            observer.events(jumps)

    def _report(self, state: Array, clock: Clock, step: float) -> None:
        for observer in self._observers:
            observer.step(state, clock, step)
        if clock.time in self._frames:
            for observer in self._observers:
                observer.frame(state, clock)
        if clock.unchecked <= 0:
            for observer in self._observers:
                observer.pause(state, clock)

    def _advance(self, state: Array, clock: Clock, stop: float) -> float:
        if clock.unchecked <= 0:
            clock.unchecked = _STEPS_BETWEEN_CHECKS
            if self._settings.step is None and self._schedule is None:
                return self._checked_step(state, clock, stop)
        length = (
            self._schedule[clock.steps].length if self._schedule else _step_to_reach(clock, stop)
        )
        self._problem.step(state, clock.time, length)
        return length

    def _checked_step(self, state: Array, clock: Clock, stop: float) -> float:
        problem, tolerance, start = self._problem, self._settings.tolerance, state.copy()
        assert clock.target is not None
        longest = self._longest_at_front(state, clock.time)
        clock.target = min(clock.target, longest)
        while True:
            length = _step_to_reach(clock, stop)
            halves = start.copy()
            for time in (clock.time, clock.time + length / 2):
                problem.step(halves, time, length / 2, method_length=length)
            problem.step(state, clock.time, length)
            error = self._difference(state, halves, clock.time)
            allowed = _SAFETY * (tolerance / max(error, _TINY_ERROR)) ** (1 / 3)
            self._retarget(clock, length, max(allowed, _MAX_SHRINKING))
            if error <= _REJECTED_ABOVE * tolerance:
                break
            state[:] = start
        clock.target = min(clock.target, longest)
        clock.step_error = error
        return length

    def _longest_at_front(self, state: Array, time: float) -> float:
        """The leading edge sets a front's speed, but holds too few people to show in the error.
        So a step may not pass the time in which the infected anywhere multiply by e."""
        problem, fastest = self._problem, 1 / self._longest
        for row, rate in self._growth_rates:
            rates = problem.evaluate(rate, state, time)
            fastest = rates.max(initial=fastest, where=(state[row] > 0) & (rates < math.inf))
        return self._on_ladder(
            max(1 / float(self._problem.ranks.max(fastest)), _SHORTEST_AT_FRONT * self._longest)
        )

    def _on_ladder(self, step: float) -> float:
        """Round down to one of a few values, so that it cannot differ with the ranks."""
        rung = math.floor(_RUNGS * math.log2(step / self._longest) + _RUNG_OFFSET)
        return self._longest * 2 ** (rung / _RUNGS)

    def _retarget(self, clock: Clock, length: float, change: float) -> None:
        assert clock.target is not None
        if change >= 1 and length < clock.target / 2:
            # A step cut short by a stop says little about longer ones: check the next too.
            clock.unchecked = 1
            return
        if change > _MAX_GROWTH and length < self._longest / 2:
            clock.unchecked = 2
        clock.target = self._on_ladder(min(length * min(change, _MAX_GROWTH), self._longest))
        if clock.target < _SHORTEST * max(self._longest, clock.time) or clock.steps > MAX_STEPS:
            raise RunError(
                f"at t = {clock.time:.6g} the time step has shrunk to {clock.target:.2g}: the "
                "solution blows up, or a rate jumps about. Check the rates, or set time.step."
            )

    def _difference(self, whole: Array, halves: Array, time: float) -> float:
        """Estimate a step's error, relative to each compartment's people."""
        problem, system = self._problem, self._problem.system
        measures = []
        for name in system.compartments:
            better = problem.per_area(halves, name)
            gap = problem.per_area(whole, name) - better
            measures.append([field @ problem.domain.mass for field in (better, gap, np.abs(gap))])
        people, miscounted, misplaced = self._problem.ranks.sum(measures).T
        if not np.isfinite([people, misplaced]).all():
            raise RunError(f"at t = {time:.6g} the solution is no longer a finite number.")
        scale = people.copy()
        for population in system.by_population:
            own = np.isin(system.compartments, population.compartments)
            infected = people[np.isin(system.compartments, population.infected)].sum()
            # A compartment that is only beginning to fill is measured against the infected.
            least = max(infected, _NEGLIGIBLE_SHARE * people[own].sum(), _TINY_COUNT)
            scale[own] = np.maximum(people[own], least)
        errors = np.maximum(abs(miscounted), misplaced / _SHAPE_ALLOWANCE) / scale
        return _RICHARDSON * float(errors.max())


def _growth_rates(system: System) -> list[tuple[int, Formula]]:
    """Return, for each infected row, how fast one more in it adds to its population's infected.

    Between two populations it is the geometric mean of both ways, which is free of their units.
    """
    infected = [population.infected_rows for population in system.by_population]
    gains = [
        Formula.total(
            [flow.rate * ((flow.target in rows) - (flow.source in rows)) for flow in system.flows]
        )
        for rows in infected
    ]
    rates = []
    for own, own_gain in zip(infected, gains, strict=True):
        for row in own:
            rate = system.slope(own_gain, row)
            for other, other_gain in zip(infected, gains, strict=True):
                if other is not own:
                    back = Formula.total([system.slope(own_gain, column) for column in other])
                    round_trip = Formula.call("max", system.slope(other_gain, row) * back, 0)
                    rate += Formula.call("sqrt", round_trip)
            rates.append((row, rate))
    return rates


def _step_to_reach(clock: Clock, stop: float) -> float:
    """Return the longest step within the target of which a whole number reach the stop."""
    assert clock.target is not None
    remaining = stop - clock.time
    return remaining / max(math.ceil(remaining / clock.target - _TARGET_SLACK), 1)
