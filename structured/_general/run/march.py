"""The time loop, with steps that follow the error or that are given."""

import math
from collections import defaultdict

import numpy as np

from epifield._errors import RunError
from structured._general.discrete.equations import Equations, Rates
from structured._general.run.course import Course, Outcome
from structured._general.run.implicit import ImplicitStepper
from structured._general.run.pulses import carry_out
from structured._general.run.stepper import Step, Stepper
from structured._general.stated.events import Pulse
from structured._types import Array

MAX_STEPS = 1_000_000
_MARGIN = 0.9  # of the longest step that the error or positivity allows
_MOST_GROWTH, _MOST_SHRINKING, _ERROR_ORDER = 4.0, 0.2, 4
_SHORTEST = 1e-12  # as a share of the run
_FIRST_STEP = 1e-3  # likewise
# A compartment's error counts against itself, and these shares of its population's infected
# (if it is infected) or of its population.
_OF_INFECTED, _OF_ALL = 0.1, 1e-6
_NEGLIGIBLE = 1e-250
_MOST_PEOPLE = 1e150
_PEAK_SAMPLES = np.linspace(0, 1, 201)


class March:
    """`placed` are the routes whose people are also counted along the axis."""

    def __init__(
        self, equations: Equations, state: Array, placed: list[int], implicit: bool
    ) -> None:
        self._equations, self._placed, self._implicit = equations, placed, implicit
        self._stepper = (ImplicitStepper if implicit else Stepper)(equations)
        model = equations.model
        self._time, self._state = 0.0, state.copy()
        self._counts = np.zeros(equations.counting.shape[1])
        self._pulsed = np.zeros(len(equations.counting))
        self._flux = np.zeros((len(model.processes.hazards), equations.cells.size))
        self._pulse_places = np.zeros((len(placed), equations.cells.size))
        self._outcomes = {pulse.where: Outcome() for pulse in model.statement.pulses}
        populations = model.statement.plain.populations
        members = np.array([np.isin(model.compartments, one.compartments) for one in populations])
        ill = np.isin(model.compartments, model.infected)
        self._infected = 1.0 * (members & ill)
        kin = members.T @ members
        self._scales = np.eye(len(ill)) + kin * np.where(ill[:, None], _OF_INFECTED * ill, _OF_ALL)
        self._steps, self._trace = [0.0], [equations.summing @ state]
        self._peaks = [(0.0, 0.0)] * len(populations)
        self._proposal = math.inf

    def run(self, times: Array, stops: Array, tolerance: float | None = None) -> Course:
        """Step from one of `stops` to the next, and record the state at `times`, which are stops.

        With a `tolerance` on the error of a step, those are divided further as it needs. Without,
        they are divided only where they are too long to stay positive.
        """
        equations, end = self._equations, float(stops[-1])
        self._end, self._proposal = end, _FIRST_STEP * end
        pulses: dict[int, list[Pulse]] = defaultdict(list)
        for pulse in equations.model.statement.pulses:
            for time in pulse.times:
                if time <= end:
                    pulses[_nearest(stops, time)].append(pulse)
        recorded = np.bincount([_nearest(stops, time) for time in times], minlength=len(stops))
        frames = []
        with np.errstate(all="ignore"):
            for number, stop in enumerate(stops.tolist()):
                while self._time < stop:
                    self._advance(stop, tolerance)
                self._carry_out(pulses.get(number, []), at_start=number == 0)
                if recorded[number]:
                    frames += [self._frame()] * recorded[number]
        states, counts, rates, places = map(np.array, zip(*frames, strict=True))
        minimum = min(self._stepper.minimum, states.min())
        steps, trace = np.array(self._steps), np.array(self._trace)
        return Course(
            equations, times, states, counts, rates, self._placed, places, steps, trace,
            minimum, self._peaks, self._implicit, self._outcomes,
        )  # fmt: skip

    def _advance(self, stop: float, tolerance: float | None) -> None:
        stepper, time, left = self._stepper, self._time, stop - self._time
        first = stepper.begin(time, self._state, left)
        longest = stepper.longest(first)
        wanted = longest if tolerance is None else min(self._proposal, _MARGIN * longest)
        while True:
            self._refuse_stall(wanted, longest, first)
            length = left / max(math.ceil(left / wanted), 1)
            step = stepper.step(time, self._state, length, first)
            if step is None:
                wanted = length / 2
                continue
            totals = self._equations.summing @ step.state
            if tolerance is None:
                break
            scales = self._scales @ np.maximum(totals, self._trace[-1]) + _NEGLIGIBLE
            excess = (np.abs(step.error) / scales).max() / tolerance
            factor = _MARGIN * (excess + _NEGLIGIBLE) ** (-1 / _ERROR_ORDER)
            wanted = min(length * max(factor, _MOST_SHRINKING), _MOST_GROWTH * wanted)
            if excess <= 1:
                self._proposal = wanted
                break
        self._note_peaks(step, totals)
        self._time = stop if length == left else time + length
        self._state = step.state
        self._counts += step.counts
        self._flux += step.flux
        self._steps.append(self._time)
        self._trace.append(totals)

    def _refuse_stall(self, wanted: float, longest: float, rates: Rates) -> None:
        when, equations = f"at t = {self._time:.6g}", self._equations
        if self._trace[-1].max() > _MOST_PEOPLE:
            raise RunError(f"the population outgrows floating point {when}. End the run sooner.")
        if wanted < _SHORTEST * self._end:
            falling = rates.change[equations.nodal :] < 0
            emptied = self._state[equations.nodal :] < -2 * wanted * rates.change[equations.nodal :]
            names = np.array(equations.model.statement.unstructured)[falling & emptied]
            cause = "a rate is not finite, or turns negative"
            if len(names):
                cause = f"a flow still takes from {names[0]}, which is empty"
            raise RunError(f"the run cannot go on {when}: {cause}.")
        hopeless = len(self._steps) == 1 and self._end > MAX_STEPS * longest
        if hopeless or len(self._steps) > MAX_STEPS:
            raise RunError(
                f"the run needs over {MAX_STEPS:,} steps: {when} they are "
                f"{min(wanted, longest):.3g} long, for the fastest rate or the narrowest cell. End "
                "it sooner, or leave out a stage that lasts next to no time."
            )

    def _note_peaks(self, step: Step, totals: Array) -> None:
        """A peak inside a step is that of the cubic with the totals and slopes at its ends."""
        before, after = self._infected @ self._trace[-1], self._infected @ totals
        slopes = step.length * (self._infected @ (self._stepper.to_totals @ step.at_ends.T))
        for number, (rise, fall) in enumerate(slopes.tolist()):
            found = (after[number], self._time + step.length)
            if rise > 0 > fall:
                s, gain = _PEAK_SAMPLES, after[number] - before[number]
                cubic = (
                    before[number]
                    + s * gain
                    + s * (1 - s) * ((1 - s) * (rise - gain) - s * (fall - gain))
                )
                found = (cubic.max(), self._time + step.length * s[cubic.argmax()])
            if found[0] > self._peaks[number][0]:
                self._peaks[number] = found

    def _carry_out(self, pulses: list[Pulse], at_start: bool) -> None:
        for pulse in pulses:
            people, lacking, place = carry_out(pulse, self._equations, self._time, self._state)
            outcome = self._outcomes[pulse.where]
            outcome.people, outcome.lacking = outcome.people + people, outcome.lacking + lacking
            self._pulsed[pulse.route] += people
            if pulse.route in self._placed:
                self._pulse_places[self._placed.index(pulse.route)] += place
        for where in {pulse.where for pulse in pulses}:
            self._outcomes[where].times += 1
        if pulses or at_start:
            self._trace[-1] = self._equations.summing @ self._state
            for number, infected in enumerate(self._infected @ self._trace[-1]):
                if infected > self._peaks[number][0]:
                    self._peaks[number] = (infected, self._time)

    def _frame(self) -> tuple[Array, Array, Array, Array]:
        counting = self._equations.counting
        rates = self._equations.rates(self._time, self._state, positive=True)
        places = counting[self._placed, : len(self._flux)] @ self._flux + self._pulse_places
        counts = counting @ self._counts + self._pulsed
        return self._state.copy(), counts, counting @ rates.counts, places


def _nearest(rising: Array, value: float) -> int:
    after = min(int(np.searchsorted(rising, value)), len(rising) - 1)
    return after - 1 if after and value - rising[after - 1] < rising[after] - value else after
