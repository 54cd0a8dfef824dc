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


def gap_in_a_step(problem: Problem, rough: Array, better: Array, time: float) -> float:
    held, miscounted, misplaced = _sums(problem, _fields(problem, rough), _fields(problem, better))
    if not np.isfinite([held, misplaced]).all():
        raise RunError(f"at t = {time:.6g} the solution is no longer a finite number.")
    scale = np.maximum(abs(held), _least_scales(problem, held, held, _OF_INFECTED_IN_A_STEP))
    return float((np.maximum(abs(miscounted), misplaced / _MISPLACED_IN_A_STEP) / scale).max())


class Gaps(NamedTuple):
    """Attributes:
    counts: In how many each compartment and the cases hold, and where.
    pattern: In how uneven a compartment is. This shows a small growing mode.
    is_even: Whether no compartment has had a pattern.
    """

    counts: float
    pattern: float
    is_even: bool


def gaps_in_a_run(problem: Problem, rough: Array, better: Array, clock: Clock) -> Gaps:
    """It updates `clock.greatest`: what has died down need not be exact to its last trace."""
    mass, count = problem.domain.mass, len(problem.system.compartments)
    rough_fields, better_fields = _fields(problem, rough), _fields(problem, better)
    held, miscounted, misplaced = _sums(problem, rough_fields, better_fields)
    people, area = held[:count], problem.ranks.sum(mass.sum())
    rough_uneven, uneven = problem.ranks.sum(
        [
            [np.abs(fields[k] - totals[k] / area) @ mass for k in range(count)]
            for fields, totals in ((rough_fields, held + miscounted), (better_fields, held))
        ]
    )
    most_people, most_uneven = np.maximum(clock.greatest or 0, [people, uneven])
    clock.greatest = [most_people.tolist(), most_uneven.tolist()]
    least = _least_scales(problem, people, most_people, _OF_INFECTED_IN_A_RUN)
    errors = np.maximum(abs(miscounted), misplaced / _MISPLACED_IN_A_RUN)
    counts = errors / np.maximum(abs(held), least)
    # A faint pattern that merely follows a strong one in another compartment is no growing mode.
    strongest = _greatest_in_population(problem, most_uneven)
    faintest = np.where(people < least[:count], least[:count], _FAINTEST_PATTERN * people)
    pattern = abs(rough_uneven - uneven) / np.maximum(strongest, faintest)
    worst = np.nan_to_num([counts.max(), pattern.max()], nan=_HOPELESS, posinf=_HOPELESS).tolist()
    return Gaps(worst[0], worst[1], bool((most_uneven <= _FAINTEST_PATTERN * most_people).all()))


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
