"""The series of a run: a row of totals for each frame."""

from collections.abc import Callable, Mapping

import numpy as np

from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._scenario.densities import density_tables
from spatial._scenario.population_rows import PopulationRows
from spatial._scenario.system import System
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
        system = trajectory.problem.system
        summed = list(system.compartments)
        owners = [system.owner(system.rows[name][0]) for name in summed]
        for population, _ in self._incidences:
            summed += [population.title("incidence"), population.title("cases")]
            owners += [population, population]
        self._columns_of = {
            other.name: [k for k, owner in enumerate(owners) if owner is other]
            for other in system.others
        }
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
        for population, incidence in self._incidences:
            densities += [problem.evaluate(incidence, state, time), state[population.cases_row]]
        stacked, monitor = np.array(densities), trajectory.monitor
        totals = problem.ranks.sum(stacked @ problem.domain.mass)
        by_place = np.empty(0)
        if monitor.places:
            by_place = monitor.weights @ stacked.T
            for census in monitor.censuses:
                own = self._columns_of[census.population.name]
                by_place[:, own] = census.weights @ stacked[own].T
            by_place = problem.ranks.sum(by_place).ravel()
        others = [measure(state, time) for measure in (self._integrals | self._measures).values()]
        return [time, *totals, *others, *by_place]

    def _follow(self, problem: Problem) -> None:
        self._problem = problem
        system, integrands = problem.system, problem.model.integrals
        counted = [system.main, *filter(system.has_cases, system.others)]
        self._incidences = [(population, _incidence(system, population)) for population in counted]
        self._integrals = {name: _integral(problem, name, integrands[name]) for name in integrands}


def _incidence(system: System, population: PopulationRows) -> Formula:
    own = [flow for flow in system.flows if flow.cases_row == population.cases_row]
    return Formula.total([flow.rate * flow.infection for flow in own])


def _integral(problem: Problem, name: str, integrand: Formula) -> Measure:
    system, model = problem.system, problem.model
    by_area = density_tables([integrand], system, model.initial)
    at_nodes = Evaluator(model.parameters, lambda: problem.nodes, model.end, by_area=by_area)
    coefficients = {
        key: at_nodes.named(key, f"output.integrals.{name}")
        for key in integrand.names.difference(system.variables)
    }

    def measure(state: Array, time: float) -> float:
        values = problem.densities(state)
        for total in integrand.names & system.totals.keys():
            values[total] = state[system.rows_of(system.summed_in(total))].sum(axis=0)
        values |= {key: coefficient.at(time) for key, coefficient in coefficients.items()}
        return float(problem.ranks.sum((integrand.evaluate(values) * problem.domain.mass).sum()))

    return measure
