"""Interval arithmetic: bounds on a formula while its names range between given bounds.

The bounds always hold, up to rounding, and close in as the ranges shrink. A bound that is not
known, as where the formula may be undefined, is infinite.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epifield._formula.operations import FUNCTIONS
from epifield._formula.tree import Formula

Bounds = tuple[Any, Any]

_RISING = ("exp", "log", "log10", "sqrt", "atan", "sinh", "tanh", "floor", "erf", "min", "max")
_GAMMA_LEAST_AT = 1.4616321449683623


def bounds_of_parts(formula: Formula, ranges: Mapping[str, Bounds]) -> dict[Formula, Bounds]:
    """Return the least and greatest value of the formula, and of every part of it."""
    found: dict[Formula, Bounds] = {}
    with np.errstate(all="ignore"):
        _visit(formula, ranges, found)
    return found


def _visit(part: Formula, ranges: Mapping[str, Bounds], found: dict[Formula, Bounds]) -> Bounds:
    if part.operation == "number":
        low = high = np.float64(part.value)
    elif part.operation == "name":
        low, high = ranges[part.name]
    else:
        arguments = [_visit(argument, ranges, found) for argument in part.arguments]
        low, high = _apply(part.operation, arguments)
        low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN is "not known"
    found[part] = low, high
    return low, high


def _apply(operation: str, arguments: list[Bounds]) -> Bounds:
    if operation in _RISING:
        function = FUNCTIONS[operation][1]
        lows, highs = zip(*arguments, strict=True)
        if operation in ("sqrt", "log", "log10"):
            lows, highs = (np.maximum(lows[0], 0),), (np.maximum(highs[0], 0),)
        return function(*lows), function(*highs)
    return _RULES[operation](*arguments)


def _at_corners(function: Callable[[Any, Any], Any], u: Bounds, v: Bounds) -> Bounds:
    corners = np.broadcast_arrays(*(function(left, right) for left in u for right in v))
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _unless(unknown: Any, bounds: Bounds) -> Bounds:
    return np.where(unknown, -np.inf, bounds[0]), np.where(unknown, np.inf, bounds[1])


def _holds_zero(u: Bounds) -> Any:
    return (u[0] <= 0) & (u[1] >= 0)


def _difference(u: Bounds, v: Bounds) -> Bounds:
    return u[0] - v[1], u[1] - v[0]


def _product(u: Bounds, v: Bounds) -> Bounds:
    return _at_corners(lambda a, b: np.where((a == 0) | (b == 0), 0, a * b), u, v)


def _quotient(u: Bounds, v: Bounds) -> Bounds:
    return _product(u, _unless(_holds_zero(v), (1 / v[1], 1 / v[0])))


def _absolute(u: Bounds) -> Bounds:
    return np.maximum(np.maximum(u[0], -u[1]), 0), np.maximum(-u[0], u[1])


def _power(u: Bounds, v: Bounds) -> Bounds:
    whole = (v[0] == v[1]) & (v[0] == np.floor(v[0]))
    even = whole & (np.mod(v[0], 2) == 0)
    low, high = (
        np.where(even, size, np.where(whole, signed, np.maximum(signed, 0)))
        for size, signed in zip(_absolute(u), u, strict=True)
    )
    passes_pole = whole & ~even & (v[0] < 0) & _holds_zero(u)
    return _unless(passes_pole, _at_corners(np.power, (low, high), v))


def _passes(u: Bounds, phase: float, period: float) -> Any:
    return np.floor((u[1] - phase) / period) >= np.ceil((u[0] - phase) / period)


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Bounds], Bounds]:
    def rule(u: Bounds) -> Bounds:
        first, last = function(u[0]), function(u[1])
        low = np.where(_passes(u, crest + math.pi, math.tau), -1, np.fmin(first, last))
        return low, np.where(_passes(u, crest, math.tau), 1, np.fmax(first, last))

    return rule


def _gamma(u: Bounds) -> Bounds:
    gamma = FUNCTIONS["gamma"][1]
    least = gamma(np.clip(_GAMMA_LEAST_AT, *u))
    return _unless(u[0] <= 0, (least, np.maximum(gamma(u[0]), gamma(u[1]))))


def _angle(y: Bounds, x: Bounds) -> Bounds:
    low, high = _at_corners(np.arctan2, y, x)
    crosses_cut = (x[0] <= 0) & (y[0] < 0) & (y[1] >= 0)
    return np.where(crosses_cut, -math.pi, low), np.where(crosses_cut, math.pi, high)


def _remainder(u: Bounds, v: Bounds) -> Bounds:
    fewest, most = map(np.floor, _quotient(u, v))
    low, high = _difference(u, _product((fewest, fewest), v))
    wraps = fewest != most
    return np.where(wraps, np.minimum(v[0], 0), low), np.where(wraps, np.maximum(v[1], 0), high)


def _choice(test: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    always, never = ~_holds_zero(test), (test[0] == 0) & (test[1] == 0)
    either = np.minimum(yes[0], no[0]), np.maximum(yes[1], no[1])
    low, high = (np.where(always, yes[k], np.where(never, no[k], either[k])) for k in (0, 1))
    return low, high


_RULES: dict[str, Callable[..., Bounds]] = {
    "+": lambda u, v: (u[0] + v[0], u[1] + v[1]),
    "-": _difference,
    "*": _product,
    "/": _quotient,
    "^": _power,
    "<": lambda u, v: (1.0 * (u[1] < v[0]), 1.0 * (u[0] < v[1])),
    "<=": lambda u, v: (1.0 * (u[1] <= v[0]), 1.0 * (u[0] <= v[1])),
    ">": lambda u, v: (1.0 * (u[0] > v[1]), 1.0 * (u[1] > v[0])),
    ">=": lambda u, v: (1.0 * (u[0] >= v[1]), 1.0 * (u[1] >= v[0])),
    "abs": _absolute,
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda u: _unless(_passes(u, math.pi / 2, math.pi), (np.tan(u[0]), np.tan(u[1]))),
    "cosh": lambda u: tuple(map(np.cosh, _absolute(u))),
    "gamma": _gamma,
    "atan2": _angle,
    "mod": _remainder,
    "where": _choice,
}
