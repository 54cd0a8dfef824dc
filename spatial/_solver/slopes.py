"""How the coefficients of the flows, and the movements, depend on a parameter."""

from collections.abc import Iterable, Iterator
from typing import Any

from epifield._errors import InputError
from epifield._formula import Formula
from spatial._movement.gathering import Gathering, GatheringSlope
from spatial._movement.interface import Movement, Slope
from spatial._scenario.derivatives import formula_slope, holds
from spatial._scenario.model import ParsedModel
from spatial._solver.problem import Problem


def term_slopes(problem: Problem, name: str) -> dict[str, Formula]:
    """Return ∂term/∂parameter for each of the system's terms that depends on it.

    Refuses a parameter that also enters where no slope is known.
    """
    model, parameters = problem.model, problem.model.parameters
    movement_slopes(problem, name)
    gathering_slopes(problem, name)
    for where, formula in _initial_data(model):
        if holds(formula, name, parameters):
            raise _no_slope(where)
    slopes = {
        key: formula_slope(term.formula, name, parameters)
        for key, term in model.system.terms.items()
    }
    return {key: slope for key, slope in slopes.items() if not slope.equals(0)}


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


def _initial_data(model: ParsedModel) -> Iterator[tuple[str, Formula]]:
    yield from ((f"initial.{name}", formula) for name, formula in model.initial.items())
    for seeding in model.seedings:
        yield seeding.where, model.parameters.formula(seeding.seed.people, seeding.where)
