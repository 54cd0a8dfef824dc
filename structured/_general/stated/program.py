"""Formulas as one list of NumPy calls, with all that does not change worked out beforehand.

Inputs may be complex, as the complex-step derivative needs: tests then heed the real part.
"""

import bisect
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from epifield._formula import Formula
from epifield._formula.operations import COMPARISONS, FUNCTIONS
from epifield._model.leaves import Leaf, TimeLeaf
from structured._general.stated.parameters import AgeLeaf, Parameters
from structured._rates.functions import PythonRate
from structured._rates.tables import Tabulated
from structured._types import Array


def quotient(top: Any, bottom: Any) -> Any:
    """Nobody among nobody is 0, as in S·I/N where all are gone."""
    if isinstance(bottom, np.generic) and bottom != 0:
        return top / bottom
    return top / np.where((bottom == 0) & (top == 0), 1.0, bottom)


def _of_real_parts(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*(argument.real for argument in arguments))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (_, function) in FUNCTIONS.items()},
    **{name: _of_real_parts(test) for name, test in COMPARISONS.items()},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": quotient,
    "^": operator.pow,
    "abs": lambda value: np.where(value.real < 0, -value, value),
    "floor": _of_real_parts(np.floor),
    "atan2": _of_real_parts(np.arctan2),
    "mod": lambda value, period: value - np.floor((value / period).real) * period,
}


class Program:
    """Evaluates some formulas at fixed points of the axis. Parts that they share are done once.

    Attributes:
        fixed: The value of each formula that depends on no input, and otherwise None.
    """

    def __init__(
        self, formulas: Sequence[Formula], parameters: Parameters, points: Array, end: float
    ) -> None:
        self._parameters, self._points, self._end = parameters, points, end
        self._registers: list[Any] = []
        self._known: dict[Any, int] = {}
        self._inputs: list[tuple[int, str]] = []
        self._calls: list[tuple[int, Callable[..., Any], list[int]]] = []
        with np.errstate(all="ignore"):
            self._outputs = [self._add(formula) for formula in formulas]
        self.fixed = [self._registers[output] for output in self._outputs]
        self.is_fixed = not self._inputs

    def __call__(self, inputs: Mapping[str, Any]) -> list[Any]:
        registers = self._registers.copy()
        for register, name in self._inputs:
            registers[register] = inputs[name]
        for register, function, arguments in self._calls:
            if len(arguments) == 2:
                registers[register] = function(registers[arguments[0]], registers[arguments[1]])
            else:
                registers[register] = function(*[registers[one] for one in arguments])
        return [registers[output] for output in self._outputs]

    def _add(self, formula: Formula) -> int:
        arguments = [self._add(part) for part in formula.arguments]
        key = (formula.operation, formula.value, formula.name, *arguments)
        if key not in self._known:
            if formula.operation == "number":
                self._known[key] = self._store(np.float64(formula.value))
            elif formula.operation == "name":
                self._known[key] = self._named(formula.name)
            else:
                self._known[key] = self._call(_OPERATIONS[formula.operation], arguments)
        return self._known[key]

    def _store(self, value: Any) -> int:
        self._registers.append(value)
        return len(self._registers) - 1

    def _call(self, function: Callable[..., Any], arguments: list[int]) -> int:
        values = [self._registers[argument] for argument in arguments]
        if all(value is not None for value in values):
            return self._store(function(*values))
        self._calls.append((self._store(None), function, arguments))
        return self._calls[-1][0]

    def _named(self, name: str) -> int:
        parameters = self._parameters
        if name in parameters.numbers:
            return self._store(np.float64(parameters.numbers[name]))
        if name in parameters.leaves:
            return self._leaf(parameters.leaves[name])
        if name == parameters.axis.symbol:
            return self._store(self._points)
        self._inputs.append((self._store(None), name))
        return self._inputs[-1][0]

    def _leaf(self, leaf: Leaf) -> int:
        if isinstance(leaf, AgeLeaf):
            return self._store(leaf.at(self._points, self._end))
        if isinstance(leaf, Tabulated):
            return self._store(leaf.between_points(self._points))
        if isinstance(leaf, PythonRate):
            names = leaf.variables
            given = [self._add(Formula.variable(name)) for name in names]
            return self._call(lambda *values: leaf(dict(zip(names, values, strict=True))), given)
        assert isinstance(leaf, TimeLeaf)
        time, parts = self._add(Formula.variable("t")), [self._add(part) for part in leaf.parts]
        values = [self._registers[part] for part in parts]
        if all(value is not None for value in values):
            return self._call(lambda now: _in_time(leaf, now, values), [time])
        return self._call(lambda now, *current: _in_time(leaf, now, current), [time, *parts])


def _in_time(leaf: TimeLeaf, time: float, values: Sequence[Any]) -> Any:
    after = bisect.bisect_right(leaf.times, time)
    if not (leaf.linear and 0 < after < len(leaf.times)):
        return values[max(after - 1, 0)]
    start, end = leaf.times[after - 1 : after + 1]
    passed = (time - start) / (end - start)
    return values[after - 1] * (1 - passed) + values[after] * passed
