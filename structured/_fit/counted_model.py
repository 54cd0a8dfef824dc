"""A general model as the inference sees it: people counted in strata, on fixed cells and steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifield._inference.posterior import FAILURES, Posterior, Score
from epifield._inference.reporting import CASES
from epifield._inference.unknowns import Values
from epifield._model.varying import Varying
from structured._fit.strata import Stratum, age_bands
from structured._general.discrete.equations import Equations
from structured._general.evaluation import Evaluator
from structured._general.model import GeneralModel
from structured._types import Array

_NUDGE = 1e-6


@dataclass(frozen=True)
class CountedModel:
    """Attributes:
    general: At the values for which the cells and steps are chosen.
    last: The time of the last datum that needs a run; None if none does.
    periods: For a parameter that varies in time, the number that stands for each period.
    halvings: How often those cells and steps are halved.
    """

    general: GeneralModel
    strata: Sequence[Stratum]
    names: frozenset[str]
    end: float
    last: float | None
    periods: Mapping[str, list[str]]
    halvings: int = 0

    stops = ()

    @property
    def constants(self) -> dict[str, Array]:
        return {}

    @property
    def rows(self) -> dict[str, Array]:
        """The rows are the plain compartments, and then the cases so far."""
        statement, plain = self.general.statement, [*self.general.compartments, CASES]
        totals = {name: one.compartments for name, one in statement.plain.totals.items()}
        members = {name: [name] for name in plain} | statement.expansion.members | totals
        return {name: np.isin(plain, own).astype(float) for name, own in members.items()}

    def numbers(self, values: Values) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, value in values.items():
            if isinstance(value, Varying):
                found |= zip(self.periods[name], value.values[:, 0].tolist(), strict=True)
            else:
                found[name] = value
        return found

    def runner(self, ends: Sequence[float], times: Sequence[float]) -> Runner:
        """The model takes steps of its own between the times."""
        return Runner(self, np.array(times))


class GridPosterior(Posterior):
    """Its check of the steps is one of the cells too."""

    model: CountedModel

    def with_halved_steps(self) -> Posterior:
        finer = replace(self.model, halvings=self.model.halvings + 1)
        return Posterior(self.unknowns, self.streams, finer, self.step, halved=True)

    def resolution(self, z: Array) -> dict[str, int]:
        """Return the cells and the steps that a run takes."""
        assert isinstance(self._runner, Runner)
        self.tally(z)
        return self._runner.resolution


class Runner:
    def __init__(self, model: CountedModel, times: Array) -> None:
        self._model, self._times, general = model, times, model.general
        run_times = None if model.last is None else times[times <= model.last]
        self._evaluator = Evaluator(general, run_times, model.halvings)
        self._members = np.array([one.members(general, "data") for one in model.strata]).T
        self._settled = np.array([one.at_equilibrium for one in model.strata])
        on_axis = [one.ages is not None and age_bands(general) is None for one in model.strata]
        self._on_axis = np.flatnonzero(on_axis).tolist()
        self._cases = general.cases_of(general.statement.plain.populations[0].compartments)
        routes = [general.processes.routes[number] for number in self._cases]
        self._case_rows = [general.compartments.index(str(r.target or r.source)) for r in routes]
        self._structured = [general.compartments.index(c) for c in general.statement.structured]
        self._weights: dict[bool, tuple[Array, Array]] = {}
        self.resolution = {"cells": 0, "steps": 0}

    def counts(self, values: Values) -> Array:
        return self._counts(self._model.numbers(values))

    def gradient(self, values: Values, score: Score) -> tuple[float, dict[str, Any]]:
        """Differences of the counts, at one run for each number."""
        numbers = self._model.numbers(values)
        counts = self._counts(numbers)
        total, by_counts = score(counts)

        def slope(name: str) -> float:
            def towards(nudge: float) -> float:
                near = self._counts(numbers | {name: numbers[name] + nudge})
                return float(np.sum((near - counts) * by_counts)) / nudge

            try:
                return towards(_NUDGE * (abs(numbers[name]) or 1))
            except FAILURES:
                return towards(-_NUDGE * (abs(numbers[name]) or 1))

        periods = self._model.periods
        return total, {
            name: np.array([[slope(own)] for own in periods[name]])
            if name in periods
            else slope(name)
            for name in values
        }

    def _counts(self, numbers: dict[str, float]) -> Array:
        counts = np.zeros((len(self._times), len(self._members) + 1, len(self._settled)))
        with self._model.general.statement.expansion.written_keys(), np.errstate(all="ignore"):
            if self._settled.any():
                counts += self._settled * self._of_equilibrium(numbers)
            if not self._settled.all():
                of_run = self._of_run(numbers)
                # No datum asks for a run's later times, which only the equilibrium's counts need.
                frames = np.minimum(np.arange(len(counts)), len(of_run) - 1)
                counts += ~self._settled * of_run[frames]
        return counts

    def _of_run(self, numbers: dict[str, float]) -> Array:
        course = self._evaluator.course(numbers)
        self.resolution["steps"] = len(course.steps) - 1
        cases, placed = course.counts[:, self._cases], course.places[:, self._cases]
        return self._by_stratum(course.equations, course.states, cases, placed, False)

    def _of_equilibrium(self, numbers: dict[str, float]) -> Array:
        """Its people stay, and its cases so far rise evenly."""
        point = self._evaluator.equilibrium(numbers)
        equations, counting = point.equations, point.equations.counting[self._cases]
        rates = equations.rates(0.0, point.state, point.environment)
        cases, placed = counting @ rates.counts, counting[:, : len(rates.flux)] @ rates.flux
        now = self._by_stratum(equations, point.state[None], cases[None], placed[None], True)
        counts = np.repeat(now, len(self._times), axis=0)
        counts[:, -1] *= self._times[:, None]
        return counts

    def _by_stratum(
        self, equations: Equations, states: Array, cases: Array, placed: Array, settled: bool
    ) -> Array:
        """Return (times, rows, strata). `placed` are the `cases` of each route along the axis."""
        self.resolution["cells"] = equations.cells.count if equations.nodal else 0
        strata = len(self._settled)
        people = np.repeat((states @ equations.summing.T)[..., None], strata, axis=-1)
        cases = np.repeat(cases[..., None], strata, axis=-1)
        if self._on_axis:
            weights = self._weights_on(equations, settled)
            rows = np.array(self._structured)[:, None]
            people[:, rows, self._on_axis] = equations.densities(states) @ weights
            cases[..., self._on_axis] = placed @ weights
        all_cases = np.sum(cases * self._members[self._case_rows], axis=1, keepdims=True)
        return np.concatenate([people * self._members, all_cases], axis=1)

    def _weights_on(self, equations: Equations, settled: bool) -> Array:
        """The edges change only if an unknown is an age."""
        cells, known = equations.cells, self._weights.get(settled)
        if known is None or not np.array_equal(known[0], cells.edges):
            weights = [self._model.strata[column].weights(cells) for column in self._on_axis]
            self._weights[settled] = known = cells.edges, np.array(weights).T
        return known[1]
