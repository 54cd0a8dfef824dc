"""The tree of a formula, with its arithmetic and its derivatives."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula.operations import COMPARISONS, FUNCTIONS, OPERATORS
from epifield._text import suggestion

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Formula:
    """A number, a name, or an operator or function applied to other formulas.

    Formulas combine with + - * /, which drop zeros and ones on the way.
    """

    operation: str
    arguments: tuple[Formula, ...] = ()
    value: float = 0.0
    name: str = ""

    @staticmethod
    def number(value: float) -> Formula:
        return Formula("number", value=float(value))

    @staticmethod
    def variable(name: str) -> Formula:
        return Formula("name", name=name)

    @staticmethod
    def call(operation: str, *arguments: Formula | float) -> Formula:
        return Formula(operation, tuple(_lift(argument) for argument in arguments))

    @staticmethod
    def total(terms: Sequence[Formula]) -> Formula:
        """Add terms pairwise, so that a long sum makes a shallow tree."""
        if len(terms) < 2:
            return terms[0] if terms else Formula.number(0)
        half = len(terms) // 2
        return Formula.total(terms[:half]) + Formula.total(terms[half:])

    @cached_property
    def names(self) -> frozenset[str]:
        if self.operation == "name":
            return frozenset([self.name])
        return frozenset().union(*(argument.names for argument in self.arguments))

    @cached_property
    def size(self) -> int:
        return 1 + sum(argument.size for argument in self.arguments)

    @cached_property
    def depth(self) -> int:
        return 1 + max((argument.depth for argument in self.arguments), default=0)

    def equals(self, value: float) -> bool:
        return self.operation == "number" and self.value == value

    def walk(self) -> Iterator[Formula]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def check_names(self, known: Iterable[str], where: str) -> None:
        """Refuse a name that is not known, and suggest the nearest that is."""
        options = list(known)
        for name in sorted(self.names.difference(options)):
            hint = " For powers of e write exp(…)." if name == "e" else suggestion(name, options)
            raise InputError(f"{where}: unknown name '{name}' in the formula.{hint}")

    def evaluate(self, values: Values) -> Any:
        """Return a number or an array. The caller checks that it is finite."""
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _evaluate(self, values: Values) -> Any:
        if self.operation == "number":
            return np.float64(self.value)
        if self.operation == "name":
            return np.asarray(values[self.name], dtype=np.float64)[()]
        apply = OPERATORS.get(self.operation) or FUNCTIONS[self.operation][1]
        return apply(*(argument._evaluate(values) for argument in self.arguments))[()]

    def substitute(self, replacements: Mapping[str, Formula]) -> Formula:
        if self.names.isdisjoint(replacements):
            return self
        if self.operation == "name":
            return replacements[self.name]
        arguments = tuple(argument.substitute(replacements) for argument in self.arguments)
        if self.operation in _ARITHMETIC:
            return _ARITHMETIC[self.operation](*arguments)
        return Formula(self.operation, arguments)

    def derivative(self, name: str) -> Formula:
        """Return ∂self/∂name, exactly. A jump counts as flat."""
        return _derivative(self, name)

    def __add__(self, other: Formula | float) -> Formula:
        other = _lift(other)
        if self.equals(0):
            return other
        return self if other.equals(0) else Formula("+", (self, other))

    def __sub__(self, other: Formula | float) -> Formula:
        other = _lift(other)
        return self if other.equals(0) else Formula("-", (self, other))

    def __neg__(self) -> Formula:
        if self.operation == "number":
            return Formula.number(0.0 - self.value)
        return Formula.number(0) - self

    def __mul__(self, other: Formula | float) -> Formula:
        other = _lift(other)
        if self.equals(0) or other.equals(1):
            return self
        return other if other.equals(0) or self.equals(1) else Formula("*", (self, other))

    def __truediv__(self, other: Formula | float) -> Formula:
        other = _lift(other)
        if other.equals(1) or (self.equals(0) and not other.equals(0)):
            return self
        return Formula("/", (self, other))


_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def _lift(term: Formula | float) -> Formula:
    return term if isinstance(term, Formula) else Formula.number(term)


_call = Formula.call
_ZERO, _ONE = Formula.number(0), Formula.number(1)

_SLOPES: dict[str, Callable[[Formula], Formula]] = {
    "exp": lambda u: _call("exp", u),
    "log": lambda u: _ONE / u,
    "log10": lambda u: _ONE / (u * math.log(10)),
    "sqrt": lambda u: Formula.number(0.5) / _call("sqrt", u),
    "sin": lambda u: _call("cos", u),
    "cos": lambda u: -_call("sin", u),
    "tan": lambda u: _ONE / _call("^", _call("cos", u), 2),
    "atan": lambda u: _ONE / (u * u + 1),
    "sinh": lambda u: _call("cosh", u),
    "cosh": lambda u: _call("sinh", u),
    "tanh": lambda u: _ONE - _call("^", _call("tanh", u), 2),
    "abs": lambda u: _call("where", _call("<", u, 0), -1, 1),
    "erf": lambda u: _call("exp", -(u * u)) * (2 / math.sqrt(math.pi)),
}


def _derivative(formula: Formula, name: str) -> Formula:
    operation, arguments = formula.operation, formula.arguments
    if name not in formula.names or operation in COMPARISONS or operation == "floor":
        return _ZERO
    if operation == "name":
        return _ONE
    slopes = [_derivative(argument, name) for argument in arguments]
    if operation in _SLOPES:
        return _SLOPES[operation](arguments[0]) * slopes[0]
    if operation == "where":
        return _call("where", arguments[0], slopes[1], slopes[2])
    if operation == "gamma":
        raise InputError(f"gamma(…) cannot be differentiated, so it must not hold '{name}'.")
    return _of_two_arguments(formula, *slopes)


def _of_two_arguments(formula: Formula, du: Formula, dv: Formula) -> Formula:
    u, v = formula.arguments
    match formula.operation:
        case "+":
            return du + dv
        case "-":
            return du - dv
        case "*":
            return du * v + u * dv
        case "/":
            return (du - formula * dv) / v
        case "^":
            lower = Formula.number(v.value - 1) if v.operation == "number" else v - 1
            return v * _call("^", u, lower) * du + formula * _call("log", u) * dv
        case "atan2":
            return (v * du - u * dv) / (u * u + v * v)
        case "mod":
            return du - _call("floor", u / v) * dv
        case "min":
            return _call("where", _call("<=", u, v), du, dv)
        case "max":
            return _call("where", _call(">=", u, v), du, dv)
    raise AssertionError(formula.operation)
