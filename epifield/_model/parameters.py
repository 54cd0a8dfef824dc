"""A scenario's parameters, resolved into formulas over numbers and leaves."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Set
from typing import Any, Self

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier, parse_formula
from epifield._model.calendar import Calendar, tidy, time_of
from epifield._model.leaves import UNNAMED, Leaf, TimeLeaf
from epifield._model.values import FromTable, TimedValues

_MAX_TERMS = 5000
_MAX_DEPTH = 150
_KEEP_SIGN = ("+", "*", "/", "name", "number")

type Check = Callable[[Parameters], object]


class Parameters:
    """Parameters may be defined by one another, in any order but not in a circle.

    One that is a formula is written out wherever it is used. What remains in a formula are the
    coordinates, the model's variables, and the names in `numbers` and `leaves`. A package adds
    its coordinates, and its kinds of leaf by extending `_read`.

    Attributes:
        coordinates: What any formula may depend on.
        default_names: Likewise, but a parameter of the same name takes their place.
        numbers: The parameters that are plain numbers.
        leaves: Those that vary in a way that no formula states, each after the leaves within it.
        notes: What the user should know of how tables were read.
    """

    coordinates: tuple[str, ...] = ("t",)
    default_names: tuple[str, ...] = ()
    longest_chain = 40

    def __init__(
        self, values: Mapping[str, Any], calendar: Calendar, model_variables: Collection[str] = ()
    ) -> None:
        """`model_variables`, such as compartments, are allowed only where `formula` is told so."""
        self._values, self._calendar = values, calendar
        self._model_variables = set(model_variables)
        for name in values:
            check_identifier(name, self.where(name))
            if name in self.coordinates or name in self._model_variables:
                raise InputError(
                    f"{self.where(name)}: '{name}' already has a meaning in formulas, as a "
                    "variable of the model. Use another name."
                )
        self._known = dict.fromkeys(
            [*values, *model_variables, *self.coordinates, *self.default_names]
        )
        self.numbers: dict[str, float] = {}
        self.leaves: dict[str, Leaf] = {}
        self.notes: list[str] = []
        self._resolved: dict[str, Formula] = {}
        self._resolving: list[str] = []
        self._used: set[str] = set()
        self._checks: list[tuple[Set[str], Check]] = []
        for name in values:
            self._resolve(name)

    def where(self, name: str) -> str:
        """Return a parameter's key, to begin a message."""
        return f"parameters.{name}"

    @property
    def unused(self) -> list[str]:
        """The parameters that no formula so far has named."""
        return [name for name in self._values if name not in self._used]

    def formula(
        self, expression: float | str, where: str, variables: Collection[str] = ()
    ) -> Formula:
        """Parse an expression that may hold the given ones of the model's variables."""
        parsed = parse_formula(expression, where)
        if any(name not in self._known for name in parsed.names):
            parsed.check_names(self._known, where)
        if "t" in parsed.names:
            self._calendar.refuse_if_restarted(where)
        named = sorted(name for name in parsed.names if name in self._values)
        self._used.update(named)
        formula = parsed.substitute({name: self._resolve(name) for name in named})
        if formula.size > _MAX_TERMS or formula.depth > _MAX_DEPTH:
            raise InputError(
                f"{where}: with its parameters written out the formula is too large; the limits "
                f"are {_MAX_TERMS:,} terms and {_MAX_DEPTH} levels."
            )
        for name in sorted(formula.names & self._model_variables.difference(variables)):
            raise InputError(f"{where}: cannot depend on '{name}'.")
        return formula

    def define(self, value: Any, where: str, name: str = "") -> Formula:
        """Return the formula that stands for a value of any form; a leaf gets the given name."""
        found = self._read(value, where)
        if isinstance(found, Formula):
            return found
        name = name or f"{UNNAMED}{len(self.leaves)}"
        self.leaves[name] = found
        return Formula.variable(name)

    def names_in(self, formulas: Iterable[Formula]) -> set[str]:
        """Return the names that formulas hold, those within leaves too."""
        formulas = list(formulas)
        parts = [part for leaf in self.leaves_in(formulas).values() for part in leaf.parts]
        return {name for formula in formulas + parts for name in formula.names}

    def leaves_in(self, formulas: Iterable[Formula]) -> dict[str, Leaf]:
        """Return the leaves that formulas hold, those within other leaves too."""
        found: dict[str, Leaf] = {}
        waiting = list(formulas)
        while waiting:
            for name in sorted(waiting.pop().names):
                if name in self.leaves and name not in found:
                    found[name] = leaf = self.leaves[name]
                    waiting += leaf.parts
        return found

    def value(self, formula: Formula) -> float | None:
        """Return the value of a formula that is the same everywhere and always."""
        return (
            float(formula.evaluate(self.numbers)) if formula.names <= self.numbers.keys() else None
        )

    def constant(self, expression: float | str, where: str) -> float:
        value = self.value(self.formula(expression, where))
        if value is None:
            raise InputError(f"{where}: should be one number, and not vary in space or time.")
        if not math.isfinite(value):
            raise InputError(f"{where}: comes to {value}.")
        return value

    def require(self, check: Check, formulas: Iterable[Formula]) -> None:
        """Make a check of some formulas now, and whenever `with_numbers` changes their values."""
        check(self)
        if numbers := self.names_in(formulas) & self.numbers.keys():
            self._checks.append((numbers, check))

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        """Return a copy with other values of some `numbers`, checked but not parsed again."""
        changed = copy.copy(self)
        changed.numbers, changed._checks = self.numbers | dict(numbers), list(self._checks)
        for names, check in self._checks:
            if not names.isdisjoint(numbers):
                check(changed)
        return changed

    def refuse_negative(self, formula: Formula, where: str) -> None:
        """Catch, before any grid is made, what makes a rate or density negative or not finite."""
        self.require(lambda parameters: parameters._check_sign(formula, where), [formula])

    def describe(self, formula: Formula) -> str:
        names = sorted(formula.names & self._values.keys())
        if formula.operation == "name" and names:
            return f"parameters.{names[0]}"
        return f"the term with {', '.join(names)}" if names else "the value"

    def _check_sign(self, formula: Formula, where: str) -> None:
        only_adds = all(part.operation in _KEEP_SIGN for part in formula.walk())
        if only_adds and formula.names.isdisjoint(self.coordinates):
            for name in sorted(formula.names):
                self._check_sign_of_parameter(name, where)
        value = self.value(formula)
        if value is not None and not (math.isfinite(value) and value >= 0):
            cause = "negative" if value < 0 else "not finite"
            raise InputError(f"{where}: {self.describe(formula)} is {cause} ({value:g}).")

    def _check_sign_of_parameter(self, name: str, user: str) -> None:
        if (leaf := self.leaves.get(name)) is not None:
            for part in leaf.parts:
                self._check_sign(part, leaf.where)
        elif self.numbers.get(name, 0) < 0:
            raise InputError(
                f"{self.where(name)}: is negative ({self.numbers[name]:g}), "
                f"which {user} does not allow."
            )

    def _resolve(self, name: str) -> Formula:
        if name in self._resolved:
            return self._resolved[name]
        value, where = self._values[name], self.where(name)
        if name in self._resolving:
            circle = " → ".join([*self._resolving[self._resolving.index(name) :], name])
            raise InputError(f"{where}: is defined by itself, in a circle: {circle}.")
        if len(self._resolving) > self.longest_chain:
            raise InputError(f"{where}: ends a chain of over {self.longest_chain} definitions.")
        self._resolving.append(name)
        self._resolved[name] = self._parameter(name, value)
        self._resolving.pop()
        return self._resolved[name]

    def _parameter(self, name: str, value: Any) -> Formula:
        """Return what takes the place of a parameter's name in formulas."""
        if isinstance(value, float):
            self.numbers[name] = value
            return Formula.variable(name)
        if isinstance(value, str):
            return self.formula(value, self.where(name), self._model_variables)
        return self.define(value, self.where(name), name)

    def _read(self, value: Any, where: str) -> Formula | Leaf:
        """Parse a value of one of the forms that every package knows."""
        if isinstance(value, TimedValues):
            times = [tidy(time_of(time, self._calendar, f"{where}.times")) for time in value.times]
            if sorted(set(times)) != times:
                raise InputError(f"{where}: the times must increase.")
            parts = [self.define(part, f"{where}.values") for part in value.values]
            return TimeLeaf(times, parts, value.interpolation == "linear", where)
        if isinstance(value, FromTable):
            from epifield._model.time_table import read_time_table
            from epifield._tables import read_table

            table = read_table(value.table, value.sheet, value.encoding)
            return read_time_table(table, value, self._calendar, where, self.notes)
        return self.formula(value, where)
