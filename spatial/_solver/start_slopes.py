"""The way back from the state at time 0 to the parameters of `[initial]` and of the seeds."""

import numpy as np

from spatial._domain.ledger import Dependence, Ledger, chained
from spatial._solver.people_slopes import PeopleSlopes
from spatial._solver.problem import Array, Problem
from spatial._solver.sowing import SeedSlopes

# Slopes that cancel but for this share of their size leave a population's people as they are.
_ROUNDING = 1e-13


class StartSlopes:
    """Collective.

    Attributes:
        people: Follows what else depends on the people at the start, if a parameter changes them.
        ledger: The one for the rest of the way back.
    """

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, model = problem, problem.model
        self._initial = {
            name: dependence
            for name, formula in model.initial.items()
            if (dependence := Dependence(ledger, problem.at_parts, formula, f"initial.{name}"))
        }
        self.seeds = SeedSlopes(problem.placed, ledger)
        self.people = PeopleSlopes(problem, ledger) if self._changes_people() else None
        self.ledger = self.people or ledger

    def go_back(self, gradient: Array) -> None:
        """`gradient` is by the state after the seeds, and is used up."""
        problem = self._problem
        system, domain = problem.system, problem.domain
        if system.cohorts:
            first = system.rows[system.cohorts.compartment][0]
            gradient[first] = gradient[first : first + 2].mean(axis=0)
        if self._initial or self.seeds:
            self.seeds.go_back(problem.sowing.apply(problem.unseeded_state(), 0.0), gradient)
        parts = domain.parts
        indirect = self.people.finished() if self.people else {}
        for name, dependence in self._initial.items():
            by_node = gradient[system.rows[name][0]] * domain.mass
            by_part = by_node[parts.node] * parts.area_share + indirect.get(name, 0.0)
            dependence.credit(0.0, by_part * self._support(name))

    def _changes_people(self) -> bool:
        """A parameter that only moves people between compartments has no indirect effect."""
        system, count = self._problem.system, len(self._problem.domain.parts.node)
        slopes: dict[tuple[str, ...], list[Array]] = {}
        for name, dependence in self._initial.items():
            for parameter, slope in dependence.slopes.items():
                key = parameter, system.population_of(name).name
                slopes.setdefault(key, []).append(
                    chained(np.ones(count) * self._support(name), slope.at(0.0))
                )
        changes = any(
            (np.abs(np.sum(own, axis=0)) > _ROUNDING * np.abs(own).sum(axis=0)).any()
            for own in slopes.values()
        )
        return bool(self._problem.ranks.max(changes))

    def _support(self, compartment: str) -> Array | float:
        support = self._problem.placed.support(compartment)
        return support if isinstance(support, float) else support[self._problem.domain.parts.node]
