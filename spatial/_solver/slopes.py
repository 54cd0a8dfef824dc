"""How the movements, and the maps that gather from afar, depend on a parameter."""

from collections.abc import Iterable, Sequence
from typing import Any

from epifield._errors import InputError
from spatial._movement.gathering import Gathering
from spatial._movement.interface import Movement
from spatial._movement.linear import LinearMovement
from spatial._scenario.derivatives import holds
from spatial._scenario.model import ParsedModel
from spatial._scenario.smoothing import Smooth
from spatial._solver.problem import Problem


def slopes_of(
    parts: Iterable[Movement | Gathering], name: str, model: ParsedModel
) -> dict[Any, Any]:
    """Return the slope of each part that depends on a parameter, or refuse if one has none."""
    slopes = {}
    for part in parts:
        if keys := [key for key, item in part.formulas if holds(item, name, model.parameters)]:
            if (slope := part.slope(name)) is None:
                raise _no_slope(keys[0])
            slopes[part] = slope
    return slopes


def differentiable(problem: Problem, names: Sequence[str]) -> Problem:
    """Return it, or a smooth one if a parameter may reach a diffusion or a date. Collective."""
    model = problem.model
    local = [movement for movement in problem.movements if isinstance(movement, LinearMovement)]
    formulas = [formula for movement in local for _, formula in movement.formulas]
    formulas += [item.formulas["time"] for item in model.seedings if item.depends("time")]
    reached = model.parameters.names_in([*formulas, *model.initial.values()])
    if problem.placed.smooth or reached.isdisjoint(names):
        return problem
    return Problem(model, problem.domain, Smooth())


def _no_slope(where: str) -> InputError:
    return InputError(
        f"{where}: depends on a parameter that is to be optimised, which only the flows "
        "may. Give this key a parameter of its own."
    )
