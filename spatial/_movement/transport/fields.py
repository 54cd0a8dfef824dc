"""A quantity at the nodes that may follow the state, and its slopes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._formula.program import Program
from epifield._model.terms import replace_fixed
from spatial._domain.coefficient import Coefficient
from spatial._domain.coefficients import Evaluator
from spatial._domain.placed_model import PlacedModel
from spatial._movement.interface import Array
from spatial._scenario.derivatives import formula_slope, with_safe_division
from spatial._scenario.transport import Quantity


class Field:
    """Nothing here communicates.

    Attributes:
        compartments: Those on which it depends.
        coefficients: Its terms that do not hold them.
    """

    def __init__(self, quantity: Quantity, placed: PlacedModel, evaluator: Evaluator) -> None:
        self.formula, self.where, self._nonnegative = quantity
        self._placed, self._evaluator = placed, evaluator
        system = placed.model.system
        self.compartments = sorted(self.formula.names.intersection(system.compartments))
        self._terms: dict[str, Coefficient] = {}

        def named(term: Formula, _: bool) -> Formula:
            if term.operation == "number" and self.compartments:
                return term
            name, is_whole = f"_term{len(self._terms)}", not self.compartments
            self._terms[name] = self._coefficient(term, is_whole and self._nonnegative)
            return Formula.variable(name)

        self._in_terms = replace_fixed(self.formula, set(self.compartments), named)
        self._value = Program(with_safe_division(self._in_terms))
        self.coefficients = list(self._terms.values())

    def at(self, state: Array, time: float) -> Any:
        """Return one number or an array. If it follows the state, see `is_allowed`."""
        return self._value.evaluate(self._values(state, time))

    def is_allowed(self, value: Any) -> bool:
        if not self.compartments:
            return True
        least, greatest = value.min(initial=0), value.max(initial=0)
        return bool(np.isfinite(greatest - least) and not (self._nonnegative and least < 0))

    def check(self, state: Array, time: float) -> None:
        value = self.at(state, time)
        if not self.is_allowed(value):
            finite = np.isfinite(value)
            node = int(value.argmin() if finite.all() else finite.argmin())
            raise InputError(
                f"{self.where}: is {'negative' if finite.all() else 'not finite'} "
                f"({value[node]:.6g}) at {self._placed.nodes.describe(node)}, t = {time:.6g}, "
                f"for the densities of {', '.join(self.compartments)} there."
            )

    def slopes_by_rows(self, state: Array, time: float) -> Iterator[tuple[range, Array]]:
        """Yield the rows of each of its `compartments`, and its derivative by any one of them."""
        values = self._values(state, time)
        for name in self.compartments:
            slope = with_safe_division(self._in_terms.derivative(name)).evaluate(values)
            rows = self._placed.model.system.rows[name]
            yield rows, np.broadcast_to(finite(slope) * self._unit(name), state.shape[1])

    def slope(self, parameter: str) -> "Field":
        """Return its derivative by a parameter."""
        slope = formula_slope(self.formula, parameter, self._placed.model.parameters)
        return _Slope(Quantity(slope, self.where), self._placed, self._evaluator)

    def _coefficient(self, term: Formula, nonnegative: bool) -> Coefficient:
        return self._evaluator.checked(term, self.where, nonnegative)

    def _values(self, state: Array, time: float) -> dict[str, Any]:
        values = {name: term.at(time) for name, term in self._terms.items()}
        system = self._placed.model.system
        for name in self.compartments:
            rows = system.rows[name]
            density = state[rows.start] if len(rows) == 1 else state[rows].sum(axis=0)
            values[name] = density * self._unit(name) if name in system.on_lines else density
        return values

    def _unit(self, compartment: str) -> Array | float:
        lines = self._placed.lines
        return lines.inverse if lines and compartment in self._placed.model.system.on_lines else 1.0


class _Slope(Field):
    def at(self, state: Array, time: float) -> Any:
        return finite(super().at(state, time))

    def _coefficient(self, term: Formula, nonnegative: bool) -> Coefficient:
        return self._evaluator.coefficient(term, self.where)


def finite(slope: Any) -> Any:
    """A slope such as that of √u or of uᵐ by m has no value on empty ground, which stays empty."""
    return np.where(np.isfinite(slope), slope, 0.0)
