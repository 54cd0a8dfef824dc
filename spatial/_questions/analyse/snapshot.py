"""The analysis of a model with its coefficients held at one time, or over their period."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spatial._questions.analyse.disease_free import (
    DiseaseFree,
    disease_free_state,
    rate_of_change,
    rows_that_matter,
)
from spatial._questions.analyse.linearised import over_stages
from spatial._questions.analyse.period import Cycle
from spatial._questions.analyse.periodic import first_orbit, periodic_threshold
from spatial._questions.analyse.threshold import Threshold
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_MOST_TIMES = 25
_EVEN_TIMES = 11
# The population is not steady at the start if it moves by this share of its greatest density.
_MOVED = 1e-6
# Shares of the greatest density at which the infected are tried, and what is more than rounding.
_TRIED_SHARES, _ROUNDING = (0.001, 0.03, 0.3), 1e-7


@dataclass(frozen=True)
class Snapshot:
    """Attributes:
    initial_number: The reproduction number of the initial population, if that is not steady.
    state, totals: The disease-free state, and the people in each compartment of it.
    fields: `local_R0`, `outbreak` (the growing mode, as shares per km²) and that state.
    settles: Whether there is such a state. If not, the initial one stands in for it.
    imports: Whether infections come from outside.
    self_reinforcing: Whether many infected multiply faster per head than a few.
    moved: With periodic rates, whether the mean population differs from the initial one.
    """

    time: float
    number: float
    growth_rate: float
    state: Array
    totals: dict[str, float]
    fields: dict[str, Array]
    notes: list[str]
    settles: bool
    imports: bool
    self_reinforcing: bool
    initial_number: float | None = None
    moved: bool = False


def take_snapshot(problem: Problem, time: float, free: DiseaseFree | None = None) -> Snapshot:
    """Collective."""
    free = free or disease_free_state(problem, time)
    threshold = Threshold(problem, free.state, time)
    number, (rate, mode) = threshold.reproduction_number(), threshold.growth()
    local = threshold.local_reproduction_numbers()
    snapshot = _snapshot(problem, free, [time], number, rate, local, mode)
    if not _has_moved(problem, free):
        return snapshot
    initial_number = Threshold(problem, free.initial, time).reproduction_number()
    return replace(snapshot, initial_number=initial_number)


def over_period(cycle: Cycle) -> tuple[Snapshot, list[Snapshot], list[str]]:
    """Return the analysis of the whole period, those of some times in it, and any warnings.

    The first has the mean disease-free state, and the local R₀ of the mean rates. Collective.
    """
    problem, orbit = cycle.problem, first_orbit(cycle)
    found = periodic_threshold(cycle, orbit)
    middles, shares = found.steps.middles, found.steps.lengths / cycle.period
    state = np.zeros_like(orbit.initial)
    for share, at_step in zip(shares, found.states, strict=True):
        state += share * at_step
    free = DiseaseFree(state, orbit.initial, orbit.reason)
    local = over_stages([mean.local_reproduction_numbers() for mean in found.mean])
    times = snapshot_times(problem, cycle.period)
    whole = _snapshot(problem, free, times, found.number, found.growth_rate, local, found.outbreak)
    whole = replace(whole, moved=_has_moved(problem, free))
    moments = []
    for time in times:
        after = int(np.searchsorted(middles, time))
        state = (found.states[after - 1] + found.states[after % len(middles)]) / 2
        moments.append(take_snapshot(problem, time, DiseaseFree(state, state)))
    warnings = []
    if not found.converged:
        warnings.append(
            f"The periodic R0 and growth rate may be off by {found.error:.2%}: they had not "
            f"settled with {len(middles):,} steps in a period."
        )
    if not cycle.repeats:
        warnings.append(
            f"analyse.period: the rates do not repeat exactly after {cycle.period:g}. R0 and the "
            "growth rate are those of the first period, repeated for ever, and a run may differ."
        )
    return whole, moments, warnings


def snapshot_times(problem: Problem, end: float) -> list[float]:
    """Return 0, and if coefficients change, each time they jump or else evenly spaced times."""
    jumps = [time for time in problem.breaks if time < end]
    if len(jumps) < _MOST_TIMES and all(item.stepwise for item in problem.coefficients):
        return [0.0, *jumps]
    return np.linspace(0, end, _EVEN_TIMES).tolist()


def _snapshot(
    problem: Problem,
    free: DiseaseFree,
    times: list[float],
    number: float,
    rate: float,
    local: Array,
    mode: Array,
) -> Snapshot:
    system = problem.system
    rows, people = {*rows_that_matter(problem), *system.infected_rows}, problem.totals(free.state)
    names = [name for name in system.compartments if system.rows[name][0] in rows]
    fields = {"local_R0": local, "outbreak": mode / problem.ranks.sum(mode @ problem.domain.mass)}
    densities = problem.densities(free.state)
    fields |= {f"disease_free_{u}": densities[u] for u in names if u not in system.infected}
    notes = []
    if free.reason:
        notes.append(f"No disease-free steady state: {free.reason}. The initial one is used.")
    if math.isinf(number):
        notes.append("R0 is infinite: some of the infected never stop infecting.")
    if not any(flow.infection for flow in system.flows):
        notes.append("R0 is 0 as no flow is an infection; mark one with infection = true.")
    if imports := any(_has_imports(problem, free.state, time) for time in times):
        notes.append("Infections that come from outside are left out, so I = 0 is not steady.")
    totals = {name: float(people[system.rows[name]].sum()) for name in names}
    reinforcing = any(_is_self_reinforcing(problem, free.state, time) for time in times)
    settles = not free.reason
    return Snapshot(
        times[0], number, rate, free.state, totals, fields, notes, settles, imports, reinforcing
    )


def _has_moved(problem: Problem, free: DiseaseFree) -> bool:
    moved, size = problem.ranks.max(
        [np.abs(values).max(initial=0) for values in (free.state - free.initial, free.initial)]
    )
    return bool(moved > _MOVED * size)


def _is_self_reinforcing(problem: Problem, state: Array, time: float) -> bool:
    """Tell whether twice the infected would anywhere more than double their rate of increase."""
    rows, ranks = problem.system.infected_rows, problem.ranks
    greatest = float(ranks.max(state.max(initial=0))) or 1.0

    def increase(density: float) -> Array:
        tried = state.copy()
        tried[rows] = density
        return rate_of_change(problem, tried, time)[rows]

    for share in _TRIED_SHARES:
        none, some, double = (increase(factor * share * greatest) for factor in range(3))
        excess, size = ranks.max(
            [np.nan_to_num(item).max(initial=0) for item in (double - 2 * some + none, abs(some))]
        )
        if excess > _ROUNDING * max(size, share * greatest / problem.model.end):
            return True
    return False


def _has_imports(problem: Problem, state: Array, time: float) -> bool:
    rows = problem.system.infected_rows
    flows = [flow for flow in problem.system.flows if flow.target in rows]
    values = problem.values_at(state, time)
    rates = [values.of(flow.rate) for flow in flows]
    at_border, change = state.copy(), np.zeros_like(state)
    with problem.ranks.together():
        problem.hold(at_border, time)
    for movement in problem.movements:
        movement.add_rate(change, state, time)
    rates += [at_border[rows], change[rows]]
    return bool(problem.ranks.max(any(np.any(rate > 0) for rate in rates)))
