"""One run of a problem, from its initial state to wherever it stands."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from epifield._errors import InputError
from spatial._scenario.model import ParsedModel
from spatial._simulation import by_group
from spatial._simulation.mesh_checks.resolution import mesh_warnings
from spatial._simulation.monitor import Monitor, Place
from spatial._simulation.new_densities import with_densities
from spatial._solver.clock import Clock
from spatial._solver.controller import Controller, Observer, Step
from spatial._solver.problem import Array, Problem
from spatial._solver.pulses import pulse_warnings
from spatial._solver.shadow import error_warnings, follow, shorter_steps

# Far ahead of a front, the shadow may hold any multiple of the state's traces.
_GREATEST_RATIO = 2.0


class Trajectory:
    """The solver's side of a `Simulation`. All methods are collective.

    Attributes:
        start, state: The initial state and the present one, laid out as `Problem` describes.
        shadow: The state by steps of twice the length; None with a fixed `time.step`.
    """

    state: Array
    shadow: Array | None
    clock: Clock

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.monitor = Monitor(problem)
        self.start = problem.initial_state(self.monitor.events)
        self._first_events = copy.deepcopy(self.monitor.event_log)
        self._was_changed = False
        self._begin(Clock())

    @property
    def has_begun(self) -> bool:
        """Whether observers have been shown the initial state."""
        return self.clock.target is not None

    def advance(
        self,
        observers: Sequence[Observer] = (),
        until: float | None = None,
        schedule: Sequence[Step] | None = None,
        record: bool = False,
    ) -> list[Step]:
        """Go on to `until`, by default the end. Return the steps taken, if asked to `record`.

        If the steps have left too great an error, all of them are taken again, but shorter.
        """
        while True:
            controller = Controller(self.problem, [self.monitor, *observers], schedule, record)
            controller.run(self.state, self.clock, until, self.shadow)
            self.monitor.pause(self.state, self.clock)
            shortening = None if self._was_changed else shorter_steps(self.problem, self.clock)
            if shortening is None:
                return controller.taken
            self.monitor = Monitor(self.problem)
            self.monitor.event_log = copy.deepcopy(self._first_events)
            self._begin(Clock(shortening=shortening))
            for observer in observers:
                observer.restart()

    def set_model(self, model: ParsedModel) -> bool:
        """Go on with other parameters. Return whether they would give another initial state."""
        if _ages(model) != _ages(self.problem.model):
            raise InputError("model.infection_age: its cohorts cannot change during a run.")
        problem = Problem(model, self.problem.domain)
        differs = problem.initial_state() != self.problem.initial_state()
        self._before_change()
        self.problem = self.monitor.problem = problem
        return bool(problem.ranks.max(differs.any()))

    def set_densities(self, densities: Mapping[str, Any]) -> None:
        """Replace compartments, by name. The balance allows for those added or removed."""
        problem = self.problem
        state, rows = with_densities(problem, self.state, densities, self.clock.time)
        if self.has_begun:
            self.monitor.added += problem.totals(state - self.state)[: problem.cases_row]
        else:
            self.start = state.copy()
        self._before_change()
        if self.shadow is not None:
            self.shadow[rows] = _with_same_error(state[rows], self.state[rows], self.shadow[rows])
        self.state = state

    def fields(self) -> dict[str, Array]:
        """Return the fields of a frame at this rank's nodes. They may be views of the state."""
        problem = self.problem
        found = by_group.with_sums(problem.system, problem.densities(self.state))
        if problem.system.has_prevalence:
            found |= {"prevalence": self.monitor.prevalence, "arrival_time": self.monitor.arrival}
        if problem.system.has_cases(problem.system.main):
            found["cases"] = self.state[problem.cases_row]
        for census in self.monitor.censuses:
            found |= census.fields(self.state)
        return found | self.other_cases()

    def other_cases(self) -> dict[str, Array]:
        """Return the cases of further populations and of groups, by their names in results."""
        system = self.problem.system
        others = filter(system.has_cases, system.others)
        cases = {other.title("cases"): self.state[other.cases_row] for other in others}
        return cases | by_group.group_cases(system, self.state)

    def infected(self) -> Array:
        """Return the density of the main population's infected at this rank's nodes."""
        return self.state[self.problem.system.main.infected_rows].sum(axis=0)

    def outcome(self) -> dict[str, Any]:
        return self.monitor.outcome(self.state)

    def places(self) -> list[Place]:
        return self.monitor.by_place(self.state)

    def check_mesh(self) -> tuple[dict[str, float], list[str]]:
        """Return estimates of the mesh's errors, and warnings of those too large to trust."""
        return mesh_warnings(self.problem, self.onset()[1], self.state)

    def onset(self) -> tuple[float, Array]:
        """Return when the first are infected, and the initial state with the events up to then."""
        problem, state = self.problem, self.start.copy()
        for time in [0.0, *problem.events.times]:
            if time > 0:
                problem.apply_events(state, time)
            if problem.ranks.max(state[problem.system.infected_rows].any()):
                return time, state
        return 0.0, self.start

    def warnings(self) -> list[str]:
        """Tell of events that found too few people, and of time steps that may be too long."""
        problem = self.problem
        of_events = self.monitor.event_log.warnings(problem.model.events)
        of_events += problem.sowing.warnings() + by_group.reciprocity_warnings(problem, self.start)
        return of_events + error_warnings(problem, self.clock) + pulse_warnings(problem)

    def report(self) -> tuple[dict[str, Any], dict[str, dict[str, list[Any]]]]:
        """Return the run's entries of the summary, and the columns of `towns` and `zones`."""
        problem, places = self.problem, self.places()
        summary = {"title": problem.model.scenario.title, **self.outcome()}
        summary |= {"nodes": problem.domain.stored.nodes, "steps": self.clock.steps}
        if problem.model.scenario.time.step is None:
            summary["time_error"] = self.clock.error
        titles = [field.name for field in fields(Place) if field.name != "kind"]
        tables = {
            f"{kind}s": {
                title: [getattr(place, title) for place in places if place.kind == kind]
                for title in titles
            }
            for kind in dict.fromkeys(place.kind for place in places)
        }
        columns = by_group.group_columns(problem, self.monitor.weights, self.start, self.state)
        for census in self.monitor.censuses:
            columns |= census.columns(problem, self.state)
        for title, column in columns.items():
            for place, value in zip(places, column, strict=True):
                tables[f"{place.kind}s"].setdefault(title, []).append(value)
        if problem.system.by_group:
            summary["groups"] = by_group.group_outcomes(problem, self.start, self.state)
        if (towns := tables.get("towns")) and problem.system.has_prevalence:
            summary["arrival_times"] = dict(zip(towns["name"], towns["arrival_time"], strict=True))
        return summary, tables

    def _begin(self, clock: Clock) -> None:
        self.state, self.clock = self.start.copy(), clock
        self.shadow = None if self.problem.model.scenario.time.step else self.start.copy()

    def _before_change(self) -> None:
        """A run that a script has changed on its way cannot be taken again."""
        self._was_changed |= self.clock.steps > 0
        self.clock.unchecked = 0
        if self.shadow is not None:
            follow(self.problem, self.shadow, self.clock, self.clock.time - self.clock.shadow_time)


def _with_same_error(new: Array, old: Array, old_shadow: Array) -> Array:
    """A script's new densities mostly come from the old, and so inherit their relative error."""
    ratio = np.divide(old_shadow, old, out=np.ones_like(old), where=old > 0)
    return new * np.minimum(ratio, _GREATEST_RATIO)


def _ages(model: ParsedModel) -> object:
    return model.system.rows, model.system.cohorts and model.system.cohorts.step
