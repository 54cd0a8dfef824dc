"""Exact derivatives of formulas. A jump counts as flat."""

import math
from collections.abc import Callable

from epifield._errors import InputError
from epifield._formula.operations import COMPARISONS
from epifield._formula.tree import Formula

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


def derivative(formula: Formula, name: str) -> Formula:
    """Return ∂formula/∂name."""
    operation, arguments = formula.operation, formula.arguments
    if name not in formula.names or operation in COMPARISONS or operation == "floor":
        return _ZERO
    if operation == "name":
        return _ONE
    slopes = [derivative(argument, name) for argument in arguments]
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
