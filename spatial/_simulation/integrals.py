"""The integral over the region of a formula of the state."""

from collections.abc import Callable

from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._scenario.densities import density_tables
from spatial._solver.problem import Array, Problem

Measure = Callable[[Array, float], float]
"""A number from the state and the time. It is called on all ranks."""


def integral(problem: Problem, integrand: Formula, where: str) -> Measure:
    system, model = problem.system, problem.model
    by_area = density_tables([integrand], system, model.initial)
    at_nodes = Evaluator(model.parameters, lambda: problem.nodes, model.end, by_area=by_area)
    coefficients = {
        key: at_nodes.named(key, where) for key in integrand.names.difference(system.variables)
    }

    def measure(state: Array, time: float) -> float:
        values = problem.densities(state)
        for total in integrand.names & system.totals.keys():
            values[total] = state[system.rows_of(system.summed_in(total))].sum(axis=0)
        values |= {key: coefficient.at(time) for key, coefficient in coefficients.items()}
        return float(problem.ranks.sum((integrand.evaluate(values) * problem.domain.mass).sum()))

    return measure
