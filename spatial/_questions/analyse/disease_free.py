"""The steady state that the uninfected settle to while nobody is infected."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._questions.analyse.unknowns import Unknowns
from spatial._questions.analyse.whole import cured
from spatial._scenario.system import EVERYONE, System, row_name
from spatial._solver.linearisation import couplings, relay_rows
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_MOST_STEPS = 150
_SETTLED = 1e-8
# A population is multiplied by this to see whether anything would ever limit it.
_VAST = 1e30
# Shares of the greatest density: what counts as no change, as negative, and as died out.
_NO_CHANGE, _NEGATIVE, _EXTINCT = 1e-13, 1e-12, 1e-9
# A group that keeps less than this share of its people has emptied.
_EMPTIED = 1e-6
# The first step is this share of the run. It grows after a success, and shrinks after a failure.
_FIRST_STEP, _GROWTH, _SHRINKING = 0.01, 8, 5


@dataclass(frozen=True)
class DiseaseFree:
    """`state` is the steady state, or the `initial` one if there is none, for a `reason`."""

    state: Array
    initial: Array
    reason: str | None = None


def disease_free_state(problem: Problem, time: float) -> DiseaseFree:
    """Follow the uninfected from their initial densities, with the coefficients of one time.

    Linearly implicit Euler steps of growing length turn into Newton's method, and keep whatever
    the flows conserve. Collective.
    """
    initial = _without_infection(problem, time)
    rows = rows_that_matter(problem)
    with_fields = _gathers_without_infection(problem.system)
    unknowns, state = Unknowns(problem, rows, with_fields), initial.copy()
    start = float(problem.ranks.max(initial[rows].max(initial=0)))
    horizon = problem.model.end
    change = rate_of_change(problem, state, time)[rows]
    if (
        problem.ranks.max(np.abs(unknowns.pack(change)).max(initial=0)) * horizon
        <= _NO_CHANGE * start
    ):
        return DiseaseFree(initial, initial)
    identity, step = unknowns.diagonal(1.0), _FIRST_STEP * horizon
    layer = {row: k for k, row in enumerate([*rows, *relay_rows(problem.system)])}
    for _ in range(_MOST_STEPS):
        if _grows_for_ever(problem, state, time, rows, change):
            break
        jacobian = unknowns.nodal(
            (layer[item.row], layer[item.column], item.values)
            for item in couplings(problem, state, time, rows, relayed=True)
            if with_fields or max(item.row, item.column) < problem.system.size
        )
        slopes = unknowns.transport(state, time) + jacobian + unknowns.relayed(jacobian, time)
        with unknowns.pencil(slopes, identity) as pencil:
            pencil.shift(1 / step)
            move = unknowns.unpack(pencil.solve(unknowns.pack(change)))
        moved = np.nan_to_num(state[rows] + move, nan=-np.inf)
        size, most, below = problem.ranks.max(
            [abs(move).max(initial=0), moved.max(initial=0), -moved.min(initial=0)]
        )
        if below > _NEGATIVE * max(most, start):
            step /= _SHRINKING
            continue
        state[rows] = np.maximum(moved, 0)
        if size <= _SETTLED * most and step >= horizon:
            if emptied := _emptied_group(problem, rows, initial, state):
                reason = f"with nobody infected the group {emptied} empties, as none join it"
                return DiseaseFree(initial, initial, reason)
            return DiseaseFree(state, initial)
        if most < _EXTINCT * start:
            return DiseaseFree(initial, initial, "with nobody infected the population dies out")
        if step > 1e20 * horizon or most > 1e100:
            break
        change, step = rate_of_change(problem, state, time)[rows], step * _GROWTH
    return DiseaseFree(initial, initial, "with nobody infected the population never settles")


def _emptied_group(problem: Problem, rows: list[int], initial: Array, state: Array) -> str | None:
    """With ageing and no births all end in the last band, which says nothing of an outbreak now."""
    before, after = problem.totals(initial), problem.totals(state)
    for group in problem.system.by_group:
        own = [row for row in problem.system.rows_of(group.compartments) if row in rows]
        if after[own].sum() < _EMPTIED * before[own].sum():
            return group.name
    return None


def _grows_for_ever(
    problem: Problem, state: Array, time: float, rows: list[int], change: Array
) -> bool:
    """Tell whether all grow everywhere, at rates per head that do not depend on their number."""
    least = _SETTLED / problem.model.end * state[rows]
    if problem.ranks.max((change < least).any()):
        return False
    per_scale = rate_of_change(problem, _VAST * state, time)[rows] / _VAST
    return not problem.ranks.max(not np.allclose(per_scale, change, rtol=_SETTLED, atol=0))


def rows_that_matter(problem: Problem) -> list[int]:
    """Return the uninfected rows that bear on the infected. A count of the dead need not settle."""
    system = problem.system
    rows: set[int] = set()
    wider = set(system.infected_rows)
    while wider != rows:
        rows = set(wider)
        for flow in system.flows:
            if {flow.source, flow.target} & rows:
                names = system.gathered.all_names([flow.rate])
                wider.update(r for r in range(system.size) if row_name(r) in names)
                wider.update(system.field_rows if EVERYONE in names else ())
        for movement in problem.movements:
            if rows.intersection(movement.rows):
                wider.update(movement.other_rows_read)
    return sorted(rows.difference(system.infected_rows))


def _gathers_without_infection(system: System) -> bool:
    """Tell whether a flow that holds a gathered field may go on while nobody is infected."""
    zeros = dict.fromkeys(map(row_name, system.infected_rows), Formula.number(0))
    for name in system.fields:
        if system.gathered.known[name].source.substitute(zeros).equals(0):
            zeros[name] = Formula.number(0)
    return any(
        not flow.rate.substitute(zeros).names.isdisjoint(system.fields) for flow in system.flows
    )


def _without_infection(problem: Problem, time: float) -> Array:
    """Return the initial densities with no seed, and with the infected `cured`."""
    system, state = problem.system, cured(problem.system, problem.unseeded_state())
    with problem.ranks.together():
        problem.hold(state, time)
    state[system.infected_rows] = 0
    return state


def rate_of_change(problem: Problem, state: Array, time: float) -> Array:
    change, values = np.zeros_like(state), problem.values_at(state, time)
    for flow in problem.system.flows:
        rate = values.of(flow.rate)
        for row, sign in ((flow.source, -1), (flow.target, 1)):
            if row is not None:
                change[row] += sign * rate
    for movement in problem.movements:
        movement.add_rate(change, state, time)
    return change
