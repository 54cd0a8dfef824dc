"""The time loop. It takes the steps, and tells observers of each step and frame."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

from epifield._model.calendar import tidy
from spatial._solver.clock import Clock
from spatial._solver.problem import Array, Problem
from spatial._solver.shadow import follow, note_error, note_error_ahead
from spatial._solver.step_choice import Leg, StepChoice
from spatial._solver.transfer import Jump

# A step is checked at least once in so many steps, and once in so many frames.
_STEPS_BETWEEN_CHECKS, _FRAMES_BETWEEN_CHECKS = 12, 3
# The share of a step by which it may fall short of a stop and count as there.
_STOP_SLACK = 1e-3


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

    def restart(self) -> None:
        """Called before the run is taken again from time 0, with shorter steps."""


@dataclass(frozen=True)
class Step:
    """A step as it was taken, enough to take it again."""

    time: float
    length: float
    ages: bool
    events: bool = False


def ageing_times(problem: Problem) -> set[float]:
    """Return when the cohorts of infection age move up by one; never, if there are none."""
    if not (cohorts := problem.system.cohorts):
        return set()
    count = math.floor(problem.model.end / cohorts.step + 1e-9)
    return {tidy(k * cohorts.step) for k in range(1, count + 1)}


class Controller:
    """Steps end exactly on frames, events, breaks in coefficients and the ageing of cohorts.

    An automatic step is checked now and then. Only those checks, the comparisons with the shadow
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
        self._ageing = ageing_times(problem)
        self._breaks = {*problem.breaks, *problem.events.times}
        # The shadow steps over frames, but not over these.
        self._shared_stops = self._breaks | self._ageing
        self._stops = sorted(t for t in self._frames | self._shared_stops if t <= model.end)
        self._longest = min(model.every, cohorts.step if cohorts else math.inf)
        is_automatic = self._settings.step is None and schedule is None
        self._choice = StepChoice(problem, self._longest) if is_automatic else None

    def run(
        self, state: Array, clock: Clock, until: float | None = None, shadow: Array | None = None
    ) -> None:
        """Advance the state and the clock, in place, to `until` or else to the end.

        With automatic steps, a `shadow` goes along and gives `clock.error`.
        """
        until = self._stops[-1] if until is None else until
        shadow = shadow if self._choice else None
        if clock.steps == 0 and clock.target is None:
            clock.target = self._settings.step or self._longest
            if shadow is not None:
                note_error(self._problem, state, shadow, clock, 0.0)
            self._report(state, clock, 0.0)
        while clock.time < until:
            start, leg = clock.time, self._leg(clock, until, shadow is not None)
            length = self._advance(state, clock, leg)
            arrives = leg.stop - start < (1 + _STOP_SLACK) * length
            clock.time = leg.stop if arrives else start + length
            clock.steps += 1
            self._count_down(clock, length)
            has_events = self._problem.events.end_step(start, clock.time)
            if shadow is not None:
                self._move_shadow(state, shadow, clock, start, has_events)
            if clock.time in self._ageing:
                self._problem.age(state)
            if self._record:
                self.taken.append(Step(start, length, clock.time in self._ageing, has_events))
            if has_events:
                self._apply_events(state, clock, length)
            self._report(state, clock, 0.0 if has_events else length)
        if shadow is not None and clock.shadow_time < clock.time:
            note_error_ahead(self._problem, state, shadow, clock)

    def _leg(self, clock: Clock, until: float, has_shadow: bool) -> Leg:
        index = bisect.bisect_right(self._stops, clock.time)
        stop = min(self._stops[index], until)
        longest = clock.shortening * (self._stops[index] - self._stops[index - 1])
        return Leg(stop, longest, in_pairs=has_shadow and stop in self._shared_stops)

    def _advance(self, state: Array, clock: Clock, leg: Leg) -> float:
        length = self._schedule[clock.steps].length if self._schedule else leg.step(clock)
        if clock.unchecked <= 0 or (self._choice and self._choice.pulses.meet(clock.time, length)):
            clock.unchecked = _STEPS_BETWEEN_CHECKS
            if self._choice:
                return self._choice.checked_step(state, clock, leg)
        self._problem.step(state, clock.time, length)
        return length

    def _count_down(self, clock: Clock, length: float) -> None:
        frames = length / self._problem.model.every
        clock.unchecked -= max(round(frames * _STEPS_BETWEEN_CHECKS / _FRAMES_BETWEEN_CHECKS), 1)
        if clock.time in self._breaks:
            clock.unchecked = 0

    def _move_shadow(
        self, state: Array, shadow: Array, clock: Clock, start: float, has_events: bool
    ) -> None:
        """After every second step. It is compared whenever it has passed a frame."""
        problem, behind = self._problem, clock.shadow_time
        must_stop = has_events or clock.time in self._shared_stops
        if behind == start and not must_stop:
            return
        follow(problem, shadow, clock, clock.time - start)
        frames = problem.model.frame_times
        if bisect.bisect_right(frames, behind) < bisect.bisect_right(frames, clock.time):
            note_error(problem, state, shadow, clock, clock.time - behind)
        if clock.time in self._ageing:
            problem.age(shadow)
        if has_events:
            problem.apply_events(shadow, clock.time)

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
        if clock.unchecked <= 0 or clock.time in self._frames:
            for observer in self._observers:
                observer.pause(state, clock)
