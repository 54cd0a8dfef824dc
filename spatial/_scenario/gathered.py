"""Fields that are gathered from other places: each is a linear map of a formula of the state.

A kernel's mean, a total and both ways of a commute are such maps. Rates hold the fields by name.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from epifield._formula import Formula
from spatial._scenario.mobility import Mobility
from spatial._scenario.travel import ParsedTravel

PEOPLE, PER_PERSON = "_people", "_per_person"
"""The density of the uninfected at the start, and its inverse or else 0."""


@dataclass(frozen=True)
class Kernel:
    """The mean (1 − div(L grad))⁻¹, where L is the square of the reach."""

    squared_reach: Mobility


@dataclass(frozen=True)
class Total:
    """The integral over the "region", or over a point's own "zone" or "town"."""

    over: str
    where: str


@dataclass(frozen=True)
class Commute:
    """The density of visitors; or if `homeward`, a sum over what residents visit, by their time."""

    travel: ParsedTravel
    homeward: bool


type Route = Kernel | Total | Commute


@dataclass(frozen=True)
class GatheredField:
    """`source` holds rows, terms and earlier fields, as a flow's rate does."""

    route: Route
    source: Formula


class GatheredFields:
    """Attributes:
    known: All fields by name, each after those in its source.
    """

    def __init__(self) -> None:
        self.known: dict[str, GatheredField] = {}
        self._names: dict[GatheredField, str] = {}

    def add(self, route: Route, source: Formula) -> Formula:
        """Return the name that stands for a field, which is the same for the same field."""
        if source.equals(0):
            return source
        field = GatheredField(route, source)
        name = self._names.setdefault(field, f"_gathered{len(self._names)}")
        self.known[name] = field
        return Formula.variable(name)

    def all_names(self, formulas: Iterable[Formula]) -> set[str]:
        """Return the names that formulas hold, those in the sources of their fields too."""
        names = set().union(*(formula.names for formula in formulas))
        for name, field in reversed(self.known.items()):
            if name in names:
                names |= field.source.names
        return names

    def written_out(self, formula: Formula) -> Formula:
        """Return a formula with each field's source in its place, which has the same unit."""
        for name, field in reversed(self.known.items()):
            formula = formula.substitute({name: field.source})
        return formula

    def slope(self, rate: Formula, direct: Callable[[Formula], Formula]) -> Formula:
        """Return a rate's slope through its fields, if a row rises by one share of all `PEOPLE`.

        That is the slope at a point whose surroundings have the same prevalence. Its greatest value
        bounds the true growth rate, as any quotient of Collatz and Wielandt does.

        Args:
            direct: Gives a formula's slope by the row at the same point.
        """
        return self._change(rate, direct) * Formula.variable(PER_PERSON)

    def _change(self, formula: Formula, direct: Callable[[Formula], Formula]) -> Formula:
        parts = []
        for name in sorted(name for name in formula.names if name in self.known):
            field = self.known[name]
            own = direct(field.source) * Formula.variable(PEOPLE)
            of_field = self.add(field.route, own + self._change(field.source, direct))
            parts.append(formula.derivative(name) * of_field)
        return Formula.total(parts)
