"""The analysis of a model with its coefficients held as they are at one time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spatial._questions.analyse.disease_free import disease_free_state, rows_that_matter
from spatial._questions.analyse.threshold import Threshold
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_MOST_TIMES = 25
_EVEN_TIMES = 11


@dataclass(frozen=True)
class Snapshot:
    """Attributes:
    initial_number: The reproduction number of the initial population, if that is not steady.
    totals: The people in each compartment of the disease-free state.
    fields: `local_R0`, `outbreak` (the growing mode, as shares per km²) and that state.
    """

    time: float
    number: float
    growth_rate: float
    initial_number: float | None
    totals: dict[str, float]
    fields: dict[str, Array]
    notes: list[str]


def take_snapshot(problem: Problem, time: float) -> Snapshot:
    """Collective."""
    system, free = problem.system, disease_free_state(problem, time)
    threshold = Threshold(problem, free.state, time)
    number, (rate, mode) = threshold.reproduction_number(), threshold.growth()
    moved, size = problem.ranks.max(
        [np.abs(values).max(initial=0) for values in (free.state - free.initial, free.initial)]
    )
    initial_number = None
    if moved > 1e-6 * size:
        initial_number = Threshold(problem, free.initial, time).reproduction_number()
    rows, people = {*rows_that_matter(system), *system.infected_rows}, problem.totals(free.state)
    names = [name for name in system.compartments if system.rows[name][0] in rows]
    fields = {
        "local_R0": threshold.local_reproduction_numbers(),
        "outbreak": mode / problem.ranks.sum(mode @ problem.domain.mass),
    }
    densities = problem.densities(free.state)
    fields |= {f"disease_free_{u}": densities[u] for u in names if u not in system.infected}
    notes = []
    if free.reason:
        notes.append(f"No disease-free steady state: {free.reason}. The initial one is used.")
    if math.isinf(number):
        notes.append("R0 is infinite: some of the infected never stop infecting.")
    if not any(flow.infection for flow in system.flows):
        notes.append("R0 is 0 as no flow is an infection; mark one with infection = true.")
    if _has_imports(problem, free.state, time):
        notes.append("Infections that come from outside are left out, so I = 0 is not steady.")
    totals = {name: float(people[system.rows[name]].sum()) for name in names}
    return Snapshot(time, number, rate, initial_number, totals, fields, notes)


def snapshot_times(problem: Problem) -> list[float]:
    """Return 0, and if coefficients change, each time they jump or else evenly spaced times."""
    jumps = problem.breaks if len(problem.breaks) < _MOST_TIMES else None
    if jumps is not None and all(coefficient.stepwise for coefficient in problem.coefficients):
        return [0.0, *jumps]
    return np.linspace(0, problem.model.end, _EVEN_TIMES).tolist()


def _has_imports(problem: Problem, state: Array, time: float) -> bool:
    rows = problem.system.infected_rows
    flows = [flow for flow in problem.system.flows if flow.target in rows]
    rates = [problem.evaluate(flow.rate, state, time) for flow in flows]
    at_border, change = state.copy(), np.zeros_like(state)
    with problem.ranks.together():
        problem.hold(at_border, time)
    for movement in problem.movements:
        movement.add_rate(change, state, time)
    rates += [at_border[rows], change[rows]]
    return bool(problem.ranks.max(any(np.any(rate > 0) for rate in rates)))
