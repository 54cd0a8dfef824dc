"""Events at a time."""

import numpy as np

from epifield._errors import InputError
from structured._general.discrete.equations import Equations
from structured._general.discrete.start import kin, newcomers
from structured._general.stated.events import Pulse, check_share
from structured._types import Array


def carry_out(
    pulse: Pulse, equations: Equations, time: float, state: Array
) -> tuple[float, float, Array]:
    """Change the state in place. Return who went, who was lacking, and the density of the first."""
    model, cells = equations.model, equations.cells
    route, structured = model.processes.routes[pulse.route], model.statement.structured
    amount, reach = (model.profile(one, cells.nodes, time) for one in (pulse.amount, pulse.reach))
    check_share(reach.min(), reach.max(), f"{pulse.where}.where")
    if not pulse.by_number:
        check_share(amount.min(), amount.max(), f"{pulse.where}.share")
    elif not 0 <= amount[0] < np.inf:
        raise InputError(f"{pulse.where}.people: comes to {amount[0]:g} at t = {time:g}.")
    people, lacking, going = float(amount[0]), 0.0, np.zeros(cells.size)
    if route.source is not None:
        present = state[equations.span(route.source)]
        weights = cells.weights if route.source in structured else np.ones(1)
        share = (reach if pulse.by_number else amount)[: len(present)]
        if pulse.by_number:
            in_reach = float(weights @ (share * present))
            lacking = max(people - in_reach, 0.0)
            share = share * (people / in_reach if in_reach > people else 1.0)
        taken = share * present
        present -= taken
        people = float(weights @ taken)
        going = taken if route.source in structured else going
    if route.target in structured and not pulse.keeps_place:
        arriving = kin(equations, state, route.target) * reach
        if not (model.axis.is_lifelong and route.source is None and arriving.any()):
            arriving = newcomers(equations, route.target)
        arriving = people * arriving / (arriving @ cells.weights)
        state[equations.span(route.target)] += arriving
        going = going if route.source in structured else arriving
    elif route.target is not None:
        state[equations.span(route.target)] += going if pulse.keeps_place else people
    return people, lacking, going
