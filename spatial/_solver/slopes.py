"""How the coefficients of the flows depend on a parameter."""

from collections.abc import Iterator
from dataclasses import replace

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.leaves import TimeLeaf
from spatial._scenario.model import ParsedModel
from spatial._scenario.parameters import Parameters, PlaceLeaf


def term_slopes(model: ParsedModel, name: str) -> dict[str, Formula]:
    """Return ∂term/∂parameter for each of the system's terms that depends on it."""
    parameters = model.parameters
    for where, formula in _outside_flows(model):
        if _holds(formula, name, parameters):
            raise InputError(
                f"{where}: depends on a parameter that is to be optimised, which only the flows "
                "may. Give this key a parameter of its own."
            )
    slopes = {
        key: _slope(term.formula, name, parameters) for key, term in model.system.terms.items()
    }
    return {key: slope for key, slope in slopes.items() if not slope.equals(0)}


def _outside_flows(model: ParsedModel) -> Iterator[tuple[str, Formula]]:
    for mobility in model.mobilities.values():
        yield from ((mobility.where, formula) for formula in mobility.diffusivities)
        yield from ((given.where, given.formula) for given in mobility.permeabilities)
    yield from ((f"initial.{name}", formula) for name, formula in model.initial.items())
    yield from ((condition.where, condition.formula) for condition in model.conditions)
    for seeding in model.seedings:
        yield seeding.where, model.parameters.formula(seeding.seed.people, seeding.where)


def _holds(formula: Formula, name: str, parameters: Parameters) -> bool:
    leaves = [parameters.leaves.get(other) for other in formula.names]
    parts = [
        part for leaf in leaves if isinstance(leaf, PlaceLeaf | TimeLeaf) for part in leaf.parts
    ]
    return name in formula.names or any(_holds(part, name, parameters) for part in parts)


def _slope(formula: Formula, name: str, parameters: Parameters) -> Formula:
    """The chain rule, through the tables by place and by time that hold the parameter."""
    slope = formula.derivative(name)
    for other in sorted(formula.names - {name}):
        if _holds(Formula.variable(other), name, parameters):
            slope += formula.derivative(other) * _table_slope(other, name, parameters)
    return slope


def _table_slope(table: str, name: str, parameters: Parameters) -> Formula:
    """A table is linear in its entries, so its slope is one more table, of their slopes."""
    leaf = parameters.leaves[table]

    def of(part: Formula) -> Formula:
        return _slope(part, name, parameters)

    if isinstance(leaf, PlaceLeaf):
        zones = {place: of(part) for place, part in leaf.zones.items()}
        towns = {place: of(part) for place, part in leaf.towns.items()}
        leaf = replace(leaf, elsewhere=of(leaf.elsewhere), zones=zones, towns=towns)
    else:
        assert isinstance(leaf, TimeLeaf)
        leaf = replace(leaf, parts=[of(part) for part in leaf.parts])
    key = f"_d({table})/d({name})"
    parameters.leaves[key] = leaf
    return Formula.variable(key)
