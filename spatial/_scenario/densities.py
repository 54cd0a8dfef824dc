"""Which tables by zone hold densities or sources, and which hold rates that act on people.

A node on a border has one value of each parameter. For a rate it is the mean over the node's
people, and for a density the mean over its area. The formulas tell them apart by their units: a
flow is a density per time, so in `supply - k * S` and in `r * S * (1 - S / K)` the densities are
`supply` and `K`. The degree of a formula is the power of people per km² in its unit.
"""

from collections.abc import Iterable, Iterator, Mapping, Set

from epifield._formula import Formula
from epifield._formula.operations import COMPARISONS
from epifield._model.leaves import TimeLeaf
from spatial._scenario.parameters import Parameters, PlaceLeaf, goes_by_zone
from spatial._scenario.system import System

_KEEP_UNITS = ("+", "-", "min", "max", "abs")


def density_tables(
    formulas: Iterable[Formula], system: System, initial: Mapping[str, Formula]
) -> set[str]:
    """Return the `where` of each table by place that is a density, in formulas of degree 1."""
    parameters = system.parameters
    if not any(map(goes_by_zone, parameters.leaves.values())):
        return set()
    people = {*system.state_names, *system.variables, "population"}
    # A table that by itself gives the uninfected at the start is a density wherever it stands.
    for name, formula in initial.items():
        tables = formula.names & parameters.leaves.keys()
        if name not in system.infected and len(tables) == 1 and formula.names.isdisjoint(people):
            people |= tables
    units = _Units(parameters, people)
    return {where for formula in formulas for where in units.tables(formula, 1)}


class _Units:
    """`densities` are the names that are known to be of degree 1."""

    def __init__(self, parameters: Parameters, densities: Set[str]) -> None:
        self._leaves, self._densities = parameters.leaves, densities

    def tables(self, formula: Formula, degree: float) -> Iterator[str]:
        """Yield the tables that must be densities for a formula to have the given degree."""
        if not any(name in self._leaves for name in formula.names):
            return
        if formula.operation == "name":
            yield from self._in_leaf(formula.name, degree)
            return
        parts = formula.arguments
        for part, its_degree in zip(parts, self._degrees_of_parts(formula, degree), strict=True):
            yield from self.tables(part, its_degree)

    def _in_leaf(self, name: str, degree: float) -> Iterator[str]:
        leaf = self._leaves[name]
        if not (isinstance(leaf, PlaceLeaf | TimeLeaf) or goes_by_zone(leaf)):
            return
        degree = 1 if name in self._densities else degree
        # Entries such as 0.01 * population are rates that act on people.
        on_people = any("population" in part.names for part in leaf.parts)
        if not isinstance(leaf, TimeLeaf) and degree > 0 and not on_people:
            yield leaf.where
        for part in leaf.parts:
            yield from self.tables(part, degree)

    def _degrees_of_parts(self, formula: Formula, degree: float) -> list[float]:
        operation, own = formula.operation, [self._degree(part) for part in formula.arguments]
        if operation in _KEEP_UNITS:
            return [degree] * len(own)
        if operation == "where":
            return [0, degree, degree]
        if operation in COMPARISONS:
            return [max(own)] * 2
        if operation not in ("*", "/"):
            return own if operation == "^" else [0] * len(own)
        # Each factor is asked for what the other's known densities leave over.
        left, right = own
        return (
            [degree - right, degree - left] if operation == "*" else [degree + right, left - degree]
        )

    def _degree(self, formula: Formula) -> float:
        """Return the degree that the known densities alone give."""
        if formula.names.isdisjoint(self._densities):
            return 0
        own = [self._degree(part) for part in formula.arguments]
        match formula.operation:
            case "name":
                return 1
            case "*":
                return own[0] + own[1]
            case "/":
                return own[0] - own[1]
            case "^" if formula.arguments[1].operation == "number":
                return own[0] * formula.arguments[1].value
            case "where":
                return max(own[1:])
            case "+" | "-" if any(part.equals(1) for part in formula.arguments):
                return 0  # as in 1 − S/K
        return max(own) if formula.operation in _KEEP_UNITS else 0
