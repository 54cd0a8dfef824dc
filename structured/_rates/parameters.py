"""A scenario's parameters, which may refer to one another, as checked functions."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from epifield._text import suggestion
from structured._rates.contacts import ContactMatrix, read_contacts
from structured._rates.functions import PythonRate
from structured._rates.roles import INITIAL, PARAMETERS, VARIABLES, Role
from structured._rates.sources import MatrixSource, TableSource
from structured._rates.tables import Tabulated, read_rate
from structured._types import Array

LARGEST_NUMBER = 1e30

type _Term = Formula | Tabulated | PythonRate | ContactMatrix


class Parameters:
    """Reads every formula and table once; `scaled` and `changed` make cheap variants."""

    def __init__(self, model: str, definitions: Mapping[str, Any], unit: str, label: str) -> None:
        self.label = label
        self._variables = VARIABLES[model]
        self._roles = PARAMETERS[model] | INITIAL[model]
        self._terms = {name: self._read(name, value, unit) for name, value in definitions.items()}
        self._factors: dict[str, float] = {}
        self.names = [name for name in self._terms if not name.startswith("initial.")]
        self._check_references()

    def __contains__(self, name: str) -> bool:
        return name in self._terms

    def where(self, name: str) -> str:
        return f"{self.label}: {'' if '.' in name else 'parameters.'}{name}"

    def role(self, name: str) -> Role:
        """A parameter of the user's own may be negative, and may depend on anything."""
        return self._roles.get(name) or Role(self._variables, minimum=-math.inf)

    def rate(self, name: str) -> Rate:
        terms = {other: self._terms[other] for other in self._needs(name)}
        variables: set[str] = set()
        for other, term in terms.items():
            variables |= _names(term).intersection(self._variables)
            if isinstance(term, Tabulated) and term.variable == "a" and name != "max_age":
                term.check_ages(self.number("max_age"), self.where(other))
        role = self.role(name)
        for variable in sorted(variables.difference(role.variables)):
            allowed = f"only on {' and '.join(role.variables)}" if role.variables else "on nothing"
            raise InputError(f"{self.where(name)}: depends on {variable}; it may depend {allowed}.")
        max_age = self.number("max_age") if "a" in variables else math.inf
        return Rate(self.where(name), role, frozenset(variables), terms, self._factors, max_age)

    def number(self, name: str) -> float:
        return float(self.rate(name).at({}))

    def is_number(self, name: str) -> bool:
        return self.matrix(name) is None and not self.rate(name).variables

    def matrix(self, name: str) -> ContactMatrix | None:
        term = self._terms[name]
        if not isinstance(term, ContactMatrix):
            return None
        return ContactMatrix(term.starts, term.contacts * self._factors.get(name, 1.0))

    def scaled(self, name: str, factor: float) -> Parameters:
        variant = copy.copy(self)
        variant._factors = self._factors | {name: factor}
        return variant

    def changed(self, name: str, value: float) -> Parameters:
        variant = copy.copy(self)
        variant._terms = self._terms | {name: Formula.number(value)}
        return variant

    def _read(self, name: str, value: Any, unit: str) -> _Term:
        where = self.where(name)
        if name not in self._roles:
            check_identifier(name, where)
        if name in self._variables:
            raise InputError(f"{where}: '{name}' is a variable of the model. Use another name.")
        if isinstance(value, MatrixSource):
            if name != "contacts" or name not in self._roles:
                raise InputError(f"{where}: only the age model's `contacts` can be a matrix.")
            return read_contacts(value, unit, where)
        if isinstance(value, TableSource):
            return read_rate(value, self.role(name), unit, where)
        if callable(value):
            return PythonRate(value, self.role(name).variables, where)
        if isinstance(value, float) and abs(value) > LARGEST_NUMBER:
            raise InputError(f"{where}: {value:g} is beyond the limit of {LARGEST_NUMBER:g}.")
        return Formula.parse(value, where)

    def _check_references(self) -> None:
        known = [name for name in self.names if self.matrix(name) is None]
        for name, term in self._terms.items():
            if isinstance(term, Formula):
                term.check_names([*known, *self._variables], self.where(name))
        used = {other for name in self._roles if name in self for other in self._needs(name)}
        for name in self.names:
            if name not in used:
                options = [other for other in [*self._roles, *used] if "." not in other]
                raise InputError(
                    f"{self.where(name)}: this is no parameter of the model, and no formula "
                    f"uses it.{suggestion(name, options)}"
                )

    def _needs(self, name: str) -> list[str]:
        """Return the parameters that `name` is made of, each after its own parts, then itself."""
        parts: dict[str, set[str]] = {}
        waiting = [name]
        while waiting:
            if (other := waiting.pop()) not in parts:
                parts[other] = _names(self._terms[other]).intersection(self._terms)
                waiting.extend(parts[other])
        try:
            return list(TopologicalSorter(parts).static_order())
        except CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"{self.where(name)}: is defined in a circle: {circle}.") from None


def _names(term: _Term) -> set[str]:
    if isinstance(term, Formula):
        return set(term.names)
    if isinstance(term, PythonRate):
        return set(term.variables)
    return {term.variable} if isinstance(term, Tabulated) else set()


@dataclass(frozen=True)
class Rate:
    """One parameter as a function of the model's variables."""

    where: str
    role: Role
    variables: frozenset[str]
    _terms: Mapping[str, _Term]
    _factors: Mapping[str, float]
    _max_age: float

    def __call__(self, values: Array) -> Array:
        """Evaluate a rate of one variable."""
        return self.at({self.role.variables[0]: values})

    def at(self, variables: Mapping[str, Any]) -> Array:
        """Evaluate, and refuse values that the parameter cannot have."""
        values, role = self.unchecked(variables), self.role
        valid = (values >= role.minimum) & (values <= role.maximum)
        if not role.unbounded:
            valid &= np.isfinite(values)
        if role.positive:
            valid &= values > 0
        if not valid.all():
            self._refuse(variables, values, int(np.argmin(valid)))
        return values

    def unchecked(self, variables: Mapping[str, Any]) -> Array:
        known = dict(variables)
        for name, term in self._terms.items():
            known[name] = values = self._factors.get(name, 1.0) * self._evaluate(term, known)
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, variables.values())))

    def knots(self, variable: str) -> Array:
        """Return where the tables in this rate jump or bend."""
        tables = [term for term in self._terms.values() if isinstance(term, Tabulated)]
        return np.concatenate([[], *(one.knots for one in tables if one.variable == variable)])

    def _evaluate(self, term: _Term, known: Mapping[str, Any]) -> Any:
        if isinstance(term, Formula):
            return term.evaluate(known)
        if isinstance(term, PythonRate):
            return term(known)
        assert isinstance(term, Tabulated)
        if term.variable == "a":
            return term.by_age(known["a"], self._max_age)
        return term.between_points(known[term.variable])

    def _refuse(self, variables: Mapping[str, Any], values: Array, index: int) -> None:
        value, role = values.flat[index], self.role
        place = ", ".join(
            f"{name} = {np.broadcast_to(variables[name], values.shape).flat[index]:.6g}"
            for name in sorted(self.variables)
        )
        if not np.isfinite(value):
            rule = "must be a finite number"
        elif value > role.maximum:
            rule = f"cannot exceed {role.maximum:g}"
        else:
            rule = "must be positive" if role.positive else "cannot be negative"
        raise InputError(f"{self.where}: {rule}, but is {value:g}{place and ' at ' + place}.")
