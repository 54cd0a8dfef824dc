"""How far apart two states are, relative to what each compartment holds. Collective."""

from typing import NamedTuple

import numpy as np

from epifield._errors import RunError
from spatial._solver.clock import Clock
from spatial._solver.problem import Array, Problem

# A compartment's error is relative to no fewer than this share of all people.
_NEGLIGIBLE_SHARE = 1e-13
_TINY_COUNT = 1e-200
# Misplacing people matters less than miscounting them. In one step, diffusion will soon even much
# of it out. Over a run, it is mostly a front that is a little early or late.
_MISPLACED_IN_A_STEP, _MISPLACED_IN_A_RUN = 50.0, 5.0
# A compartment that is only beginning to fill is measured against this share of the infected.
_OF_INFECTED_IN_A_STEP, _OF_INFECTED_IN_A_RUN = 1.0, 0.01
# A pattern below this share of its compartment may be rounding errors.
_FAINTEST_PATTERN = 1e-8
# The gap to a rough state that has overflowed.
_HOPELESS = 1e6


class Gaps(NamedTuple):
    """Attributes:
    counts: In how many each compartment and the cases hold, and where.
    pattern: In how uneven a compartment is. This shows a small growing mode.
    greatest: As `Clock.greatest`, with the better state taken into account.
    """

    counts: float
    pattern: float
    greatest: Array

    @property
    def is_even(self) -> bool:
        """Whether no compartment has had a pattern."""
        people, uneven = self.greatest
        return bool((uneven <= _FAINTEST_PATTERN * people).all())


def gaps_in_a_step(
    problem: Problem, rough: Array, better: Array, clock: Clock, step: float
) -> Gaps:
    gaps = _gaps(problem, (rough, better), clock, step, over_run=False)
    if gaps.counts >= _HOPELESS and problem.ranks.max(not np.isfinite([rough, better]).all()):
        raise RunError(f"at t = {clock.time:.6g} the solution is no longer a finite number.")
    return gaps


def gaps_in_a_run(problem: Problem, rough: Array, better: Array, clock: Clock, step: float) -> Gaps:
    """What has died down is not asked to be exact to its last trace."""
    return _gaps(problem, (rough, better), clock, step, over_run=True)


def _gaps(
    problem: Problem, states: tuple[Array, Array], clock: Clock, step: float, over_run: bool
) -> Gaps:
    """`states` are the rough one, whose last step is `step` long, and the better one."""
    count = len(problem.system.compartments)
    rough, better = (_fields(problem, state) for state in states)
    held, miscounted, misplaced = _sums(problem, rough, better)
    people = held[:count]
    uneven = _unevenness(problem, better[:count], people)
    greatest = np.maximum(clock.greatest or 0, [people, uneven])
    if over_run:
        least = _least_scales(problem, people, greatest[0], _OF_INFECTED_IN_A_RUN)
    else:
        least = _least_scales(problem, people, people, _OF_INFECTED_IN_A_STEP)
    misplaced /= _MISPLACED_IN_A_RUN if over_run else _MISPLACED_IN_A_STEP
    counts = np.maximum(abs(miscounted), misplaced) / np.maximum(abs(held), least)

    gap = abs(_unevenness(problem, rough[:count], people + miscounted[:count]) - uneven)
    # A faint pattern that merely follows a strong one in another compartment is no growing mode.
    strongest = _greatest_in_population(problem, greatest[1])
    faintest = np.where(people < least[:count], least[:count], _FAINTEST_PATTERN * people)
    scale = np.maximum(strongest, faintest)
    if (gap / scale).max() > counts.max() and any(term.nodal for term in problem.terms.values()):
        # Nor is what uneven rates imprint within a step, which strong diffusion would wipe out.
        gap -= step * _greatest_in_population(problem, _imprint(problem, states[1], clock.time))
    worst = np.nan_to_num([counts.max(), (gap / scale).max()], nan=_HOPELESS, posinf=_HOPELESS)
    return Gaps(float(worst[0]), max(float(worst[1]), 0.0), greatest)


def _unevenness(problem: Problem, fields: list[Array], totals: Array) -> Array:
    """Return how many people each field has above or below its mean."""
    mass = problem.domain.mass
    means = totals / problem.ranks.sum(mass.sum())
    return problem.ranks.sum(
        [np.abs(field - mean) @ mass for field, mean in zip(fields, means, strict=True)]
    )


def _imprint(problem: Problem, state: Array, time: float) -> Array:
    """Return how fast the reactions would make each compartment uneven, were it even."""
    mass, count = problem.domain.mass, len(problem.system.compartments)
    even = np.empty_like(state)
    even[:] = (problem.totals(state) / problem.ranks.sum(mass.sum()))[:, None]
    rates = _fields(problem, problem.reactions.net_rates(even, time)[0])[:count]
    totals = problem.ranks.sum([rate @ mass for rate in rates])
    return np.nan_to_num(_unevenness(problem, rates, totals))


def _greatest_in_population(problem: Problem, by_compartment: Array) -> Array:
    greatest = np.empty_like(by_compartment)
    for population in problem.system.by_population:
        own = [problem.system.compartments.index(name) for name in population.compartments]
        greatest[own] = by_compartment[own].max()
    return greatest


def _fields(problem: Problem, state: Array) -> list[Array]:
    """Return each compartment, and then each population's cases."""
    system = problem.system
    cases = [state[population.cases_row] for population in system.by_population]
    return [problem.per_area(state, name) for name in system.compartments] + cases


def _sums(problem: Problem, rough: list[Array], better: list[Array]) -> Array:
    """Return each field's total, the gap in it, and the gap's absolute sum."""
    mass, sums = problem.domain.mass, []
    for rough_field, better_field in zip(rough, better, strict=True):
        gap = rough_field - better_field
        sums.append([better_field @ mass, gap @ mass, np.abs(gap, out=gap) @ mass])
    return problem.ranks.sum(sums).T


def _least_scales(problem: Problem, people: Array, greatest: Array, of_infected: float) -> Array:
    """Return, for each of the `_fields`, the least total that its error is relative to."""
    system, count = problem.system, len(problem.system.compartments)
    least = np.empty(count + len(system.by_population))
    for cases, population in enumerate(system.by_population, start=count):
        own = [system.compartments.index(name) for name in population.compartments]
        infected = people[[system.compartments.index(name) for name in population.infected]].sum()
        negligible = _NEGLIGIBLE_SHARE * greatest[own].sum()
        least[[*own, cases]] = max(of_infected * infected, negligible, _TINY_COUNT)
    return least
