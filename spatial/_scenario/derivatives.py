"""Slopes of formulas by a parameter, and divisions that are safe where nobody lives."""

from dataclasses import replace

from epifield._formula import Formula
from epifield._model.leaves import TimeLeaf
from spatial._scenario.parameters import Parameters, PlaceLeaf

# Makes 0/0 come to 0 where nobody lives, and is lost in rounding everywhere else.
TINY = 1e-150
# Begins the name of a table that holds the slopes of another.
SLOPE_OF = "_d("


def with_safe_division(formula: Formula) -> Formula:
    """Make 0/0 come to 0, as the compiled reactions do."""
    parts = [with_safe_division(part) for part in formula.arguments]
    if formula.operation == "/":
        parts[1] = parts[1] + TINY
    return Formula(formula.operation, tuple(parts)) if parts else formula


def holds(formula: Formula, name: str, parameters: Parameters) -> bool:
    return name in parameters.names_in([formula])


def formula_slope(formula: Formula, name: str, parameters: Parameters) -> Formula:
    """The chain rule, through the tables by place and by time that hold the parameter."""
    slope = formula.derivative(name)
    for other in sorted(formula.names - {name}):
        if holds(Formula.variable(other), name, parameters):
            slope += formula.derivative(other) * _table_slope(other, name, parameters)
    return slope


def _table_slope(table: str, name: str, parameters: Parameters) -> Formula:
    """A table is linear in its entries, so its slope is one more table, of their slopes."""
    leaf = parameters.leaves[table]

    def of(part: Formula) -> Formula:
        return formula_slope(part, name, parameters)

    if isinstance(leaf, PlaceLeaf):
        zones = {place: of(part) for place, part in leaf.zones.items()}
        towns = {place: of(part) for place, part in leaf.towns.items()}
        leaf = replace(leaf, elsewhere=of(leaf.elsewhere), zones=zones, towns=towns)
    else:
        assert isinstance(leaf, TimeLeaf)
        leaf = replace(leaf, parts=[of(part) for part in leaf.parts])
    key = f"{SLOPE_OF}{table})/d({name})"
    parameters.leaves[key] = leaf
    return Formula.variable(key)
