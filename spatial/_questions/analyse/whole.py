"""Taking the infection out of a population without taking out the people who have it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from spatial._scenario.system import System

Array = NDArray[np.float64]
Link = tuple[int, int]


def cured(system: System, state: Array) -> Array:
    """Return a state in which the infected are back in the compartments that they came from.

    That is for those whose places are filled again: by recovery, by waning immunity, or by births
    that count them. The others, as in SIR, are lost to the susceptible for good, and are left out.
    Several such compartments share the infected in proportion to their densities at each node.
    """
    healthy = state.copy()
    healthy[system.infected_rows] = 0
    before = healthy.copy()
    for row, homes in _homes(system).items():
        weights = before[homes]
        weights[0, weights.sum(axis=0) == 0] = 1
        healthy[homes] += state[row] * weights / weights.sum(axis=0)
    return healthy


def _homes(system: System) -> dict[int, list[int]]:
    """Return, for the infected rows that have any, the rows that they come from and refill."""
    infected = set(system.infected_rows)
    moves = [
        (flow.source, flow.target)
        for flow in system.flows
        if flow.source is not None and flow.target is not None
    ]
    moves += [(row, row + 1) for rows in system.rows.values() for row in rows[:-1]]  # Ageing
    births = [
        (parent, flow.target)
        for flow in system.flows
        if flow.source is None and flow.target is not None and flow.target not in infected
        for parent in range(system.size)
        if not system.slope(flow.rate, parent).equals(0)
    ]
    backwards = [(target, source) for source, target in moves if target in infected]
    homes: dict[int, list[int]] = {}
    for name in system.infected:
        rows = system.rows[name]
        found = (_reached(rows[0], backwards) & _reached(rows[0], moves + births)) - infected
        if found:
            # The first takes them where all are empty, so it should be one that covers the field.
            in_order = sorted(found, key=lambda row: (row not in system.field_rows, row))
            homes |= dict.fromkeys(rows, in_order)
    return homes


def _reached(start: int, links: Iterable[Link]) -> set[int]:
    onward: dict[int, set[int]] = {}
    for source, target in links:
        onward.setdefault(source, set()).add(target)
    reached, waiting = {start}, [start]
    while waiting:
        new = onward.get(waiting.pop(), set()) - reached
        reached |= new
        waiting += new
    return reached
