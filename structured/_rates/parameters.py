"""What load and age add to the parameters: roles, tables, contact matrices and functions."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model import parameters as shared
from epifield._model.calendar import Calendar, days_in
from epifield._model.contact_matrix import ContactMatrix, read_contacts
from epifield._model.contact_pairs import MatrixSource
from epifield._model.leaves import Leaf
from epifield._text import suggestion
from epifield._units import DAYS_IN
from structured._rates.functions import PythonRate
from structured._rates.rate import FormulaLeaf, Rate, own_variables
from structured._rates.roles import INITIAL, PARAMETERS, VARIABLES, Role
from structured._rates.sources import TableSource
from structured._rates.tables import Tabulated, read_rate

LARGEST_NUMBER = 1e30
MAX_PARAMETERS = 200
_FEWEST_YEARS = 5  # at which the last of some age groups in years is expected to start


class Parameters(shared.Parameters):
    """Reads every formula and table once; `scaled` and `changed` make cheap variants."""

    longest_chain = MAX_PARAMETERS

    def __init__(
        self, model: str, definitions: Mapping[str, Any], calendar: Calendar, label: str
    ) -> None:
        """`definitions` holds the parameters, and the initial values as `initial.NAME`."""
        self.label, self.coordinates = label, VARIABLES[model]
        self._roles = PARAMETERS[model] | INITIAL[model]
        self._factors: dict[str, float] = {}
        self.names = [name for name in definitions if name not in INITIAL[model]]
        super().__init__({name: definitions[name] for name in self.names}, calendar)
        self._values = definitions
        for name in definitions:
            self._resolve(name)
        self._made_of = {name: self.names_in([Formula.variable(name)]) for name in definitions}
        self._refuse_misuse()

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def where(self, name: str) -> str:
        return f"{self.label}: {name if name.startswith('initial.') else super().where(name)}"

    def role(self, name: str) -> Role:
        """A parameter of the user's own may be negative, and may depend on anything."""
        return self._roles.get(name) or Role(self.coordinates, minimum=-math.inf)

    def rate(self, name: str) -> Rate:
        needed, role = self._made_of[name], self.role(name)
        numbers = {other: number for other, number in self.numbers.items() if other in needed}
        leaves = {other: leaf for other, leaf in self.leaves.items() if other in needed}
        variables = needed.intersection(self.coordinates).union(
            *map(own_variables, leaves.values())
        )
        for variable in sorted(variables.difference(role.variables)):
            allowed = f"only on {' and '.join(role.variables)}" if role.variables else "on nothing"
            raise InputError(f"{self.where(name)}: depends on {variable}; it may depend {allowed}.")
        max_age = self.number("max_age") if "a" in variables else math.inf
        for leaf in leaves.values():
            if isinstance(leaf, Tabulated) and leaf.variable == "a":
                leaf.check_ages(max_age)
        terms: dict[str, float | Leaf] = {**numbers, **leaves}
        return Rate(self.where(name), role, frozenset(variables), terms, self._factors, max_age)

    def number(self, name: str) -> float:
        return float(self.rate(name).at({}))

    def is_number(self, name: str) -> bool:
        return self.matrix(name) is None and not self.rate(name).variables

    def matrix(self, name: str) -> ContactMatrix | None:
        leaf = self.leaves.get(name)
        if not isinstance(leaf, ContactMatrix):
            return None
        return replace(leaf, contacts=leaf.contacts * self._factors.get(name, 1.0))

    def notes_on_ages(self, max_age: float) -> list[str]:
        """Tell of age groups that are counted in a shorter unit, but would fit as years."""
        unit, notes = self._calendar.unit, []
        year = DAYS_IN["year"] / (days_in(unit) or DAYS_IN["year"])
        for name, leaf in self.leaves.items():
            if isinstance(leaf, ContactMatrix):
                last = leaf.starts[-1]
            elif isinstance(leaf, Tabulated) and leaf.variable == "a":
                last = leaf.knots[-2]
            else:
                continue
            if year > 1 and _FEWEST_YEARS <= last <= max_age / year:
                notes.append(
                    f"The last age group of {name} starts at {last:g}, in the time.unit '{unit}'. "
                    "If its ages are years, say so in the header or labels, as in 'age (years)'."
                )
        return notes

    def scaled(self, name: str, factor: float) -> Self:
        variant = copy.copy(self)
        variant._factors = self._factors | {name: factor}
        return variant

    def changed(self, name: str, value: float) -> Self:
        """Return a variant with another value of a parameter that `is_number`."""
        if name in self.numbers:
            return self.with_numbers({name: float(value)})
        variant = copy.copy(self)
        variant.leaves = self.leaves | {name: FormulaLeaf(Formula.number(value), self.where(name))}
        return variant

    def _parameter(self, name: str, value: Any) -> Formula:
        where = self.where(name)
        if isinstance(value, float) and abs(value) > LARGEST_NUMBER:
            raise InputError(f"{where}: {value:g} is beyond the limit of {LARGEST_NUMBER:g}.")
        if not isinstance(value, str):
            return super()._parameter(name, value)
        self.leaves[name] = FormulaLeaf(self.formula(value, where), where)
        return Formula.variable(name)

    def _read(self, value: Any, where: str) -> Formula | Leaf:
        name = self._resolving[-1]
        if isinstance(value, MatrixSource):
            if name != "contacts" or name not in self._roles or value is not self._values[name]:
                raise InputError(f"{where}: only the age model's `contacts` can be a matrix.")
            return read_contacts(value, self._calendar.unit, where)
        if isinstance(value, TableSource):
            built_in = name in self._roles
            return read_rate(value, self.role(name), self._calendar, where, built_in, self.notes)
        if callable(value):
            return PythonRate(value, self.role(name).variables, where)
        return super()._read(value, where)

    def _refuse_misuse(self) -> None:
        for name, needed in self._made_of.items():
            if name != "contacts" and "contacts" in needed and self.matrix("contacts"):
                raise InputError(f"{self.where(name)}: no formula can use the matrix 'contacts'.")
        for name in self.unused:
            if name not in self._roles:
                options = [*self._roles, *sorted(self._used)]
                hint = suggestion(name, [other for other in options if "." not in other])
                raise InputError(
                    f"{self.where(name)}: this is no parameter of the model, and no formula "
                    f"uses it.{hint}"
                )
