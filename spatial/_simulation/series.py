"""The series of a run: a row of totals for each frame."""

from collections.abc import Mapping

import numpy as np

from epifield._formula import Formula
from spatial._scenario.group_rows import GroupRows
from spatial._scenario.population_rows import PopulationRows
from spatial._scenario.system import System
from spatial._simulation.by_group import with_sums
from spatial._simulation.integrals import Measure, integral
from spatial._simulation.trajectory import Trajectory
from spatial._solver.many_rates import ManyRates
from spatial._solver.problem import Problem


class Series:
    def __init__(
        self, trajectory: Trajectory, measures: Mapping[str, Measure] | None = None
    ) -> None:
        self._trajectory, self._measures = trajectory, dict(measures or {})
        self._follow(trajectory.problem)
        system = trajectory.problem.system
        summed = [*system.sums, *system.compartments]
        owners = [system.owner(system.rows[system.members[name][0]][0]) for name in summed]
        for counted in self._counted:
            summed += [counted.title("incidence"), counted.title("cases")]
            owners += [counted if counted in system.others else system.main] * 2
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
        each = {name: problem.per_area(state, name) for name in problem.system.compartments}
        densities = list(with_sums(problem.system, each).values())
        for counted, incidence in zip(self._counted, self._incidences.at(state, time), strict=True):
            densities += [incidence, state[counted.cases_row]]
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
        counted: list[PopulationRows | GroupRows] = [system.main]
        counted += [other for other in system.others if system.has_cases(other)]
        counted += system.by_group if system.has_cases(system.main) else []
        self._counted = counted
        self._incidences = ManyRates(
            problem, [_incidence(system, one.cases_row) for one in counted]
        )
        self._integrals = {
            name: integral(problem, integrand, f"output.integrals.{name}")
            for name, integrand in integrands.items()
        }


def _incidence(system: System, cases_row: int) -> Formula:
    own = [flow for flow in system.flows if cases_row in (flow.cases_row, flow.group_row)]
    return Formula.total([flow.rate * flow.infection for flow in own])
