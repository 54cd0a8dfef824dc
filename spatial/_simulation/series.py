"""The series of a run: a row of totals for each frame."""

from collections.abc import Callable, Mapping

import numpy as np

from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._scenario.densities import density_tables
from spatial._simulation.trajectory import Trajectory
from spatial._solver.problem import Array, Problem

Measure = Callable[[Array, float], float]
"""A further column, from the state and the time. It is called on all ranks."""


class Series:
    def __init__(
        self, trajectory: Trajectory, measures: Mapping[str, Measure] | None = None
    ) -> None:
        self._trajectory, self._measures = trajectory, dict(measures or {})
        self._follow(trajectory.problem)
        summed = [*trajectory.problem.system.compartments, "incidence", "cases"]
        places = trajectory.monitor.places
        by_place = [f"{kind}:{name}:{title}" for kind, name in places for title in summed]
        self.titles = ["time", *summed, *self._integrals, *self._measures, *by_place]

    def row(self) -> list[float]:
        """Return the row for the present state. Collective."""
        trajectory = self._trajectory
        problem, state, time = trajectory.problem, trajectory.state, trajectory.clock.time
        if problem is not self._problem:
            self._follow(problem)
        densities = [problem.per_area(state, name) for name in problem.system.compartments]
        densities += [problem.evaluate(self._incidence, state, time), state[problem.cases_row]]
        stacked, monitor = np.array(densities), trajectory.monitor
        totals = problem.ranks.sum(stacked @ problem.domain.mass)
        by_place = np.empty(0)
        if monitor.places:
            by_place = problem.ranks.sum(monitor.weights @ stacked.T).ravel()
        others = [measure(state, time) for measure in (self._integrals | self._measures).values()]
        return [time, *totals, *others, *by_place]

    def _follow(self, problem: Problem) -> None:
        self._problem = problem
        flows, integrands = problem.system.flows, problem.model.integrals
        self._incidence = Formula.total([flow.rate * flow.infection for flow in flows])
        self._integrals = {name: _integral(problem, name, integrands[name]) for name in integrands}


def _integral(problem: Problem, name: str, integrand: Formula) -> Measure:
    system, model = problem.system, problem.model
    by_area = density_tables([integrand], system, model.initial)
    at_nodes = Evaluator(model.parameters, lambda: problem.nodes, model.end, by_area=by_area)
    coefficients = {
        key: at_nodes.named(key, f"output.integrals.{name}")
        for key in integrand.names.difference(system.variables)
    }

    def measure(state: Array, time: float) -> float:
        values = {"N": state[system.field_rows].sum(axis=0), **problem.densities(state)}
        values |= {key: coefficient.at(time) for key, coefficient in coefficients.items()}
        return float(problem.ranks.sum((integrand.evaluate(values) * problem.domain.mass).sum()))

    return measure
