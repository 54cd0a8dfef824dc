"""How the movements, and the maps that gather from afar, depend on a parameter."""

from collections.abc import Iterable
from typing import Any

from epifield._errors import InputError
from spatial._movement.gathering import Gathering, GatheringSlope
from spatial._movement.interface import Movement, Slope
from spatial._scenario.derivatives import holds
from spatial._scenario.model import ParsedModel
from spatial._solver.problem import Problem


def movement_slopes(problem: Problem, name: str) -> dict[Movement, Slope]:
    """Return the slope of each movement that depends on a parameter, or refuse if one has none."""
    return _slopes(problem.movements, name, problem.model)


def gathering_slopes(problem: Problem, name: str) -> dict[Gathering, GatheringSlope]:
    """Likewise for the maps that gather fields from afar."""
    return _slopes(problem.inputs.gatherings.values(), name, problem.model)


def _slopes(parts: Iterable[Movement | Gathering], name: str, model: ParsedModel) -> dict[Any, Any]:
    slopes = {}
    for part in parts:
        if keys := [key for key, item in part.formulas if holds(item, name, model.parameters)]:
            if (slope := part.slope(name)) is None:
                raise _no_slope(keys[0])
            slopes[part] = slope
    return slopes


def _no_slope(where: str) -> InputError:
    return InputError(
        f"{where}: depends on a parameter that is to be optimised, which only the flows "
        "may. Give this key a parameter of its own."
    )
