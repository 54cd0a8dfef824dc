"""Scanning a formula along one variable for its jumps and its sharp features.

Samples can miss a pulse, however many they are. So stretches of the variable are halved for as long
as interval arithmetic cannot rule one out. A formula may hold arrays, with a value for each of
several cases, such as the nodes of a mesh; what is found for one case never depends on the others.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._formula.bounds import Bounds, bounds_of_parts
from epifield._formula.operations import COMPARISONS
from epifield._model.calendar import tidy

Array = NDArray[np.float64]

MAX_JUMPS = 20_000
_MOST_STRETCHES = 2**17
# How often the whole span is halved: to find a jump, to place it exactly, and to find a feature.
_HALVINGS, _FURTHER_HALVINGS, _FEATURE_HALVINGS = 36, 44, 28
_PIECES_AT_A_JUMP = 8
_SAME_AS_START = 1e-13  # as a share of the whole span
# A stretch holds a feature if a part of the formula may change by this share of its greatest size.
_FEATURE = 0.7137
_HUGE = 1e100


class TooIntricate(Exception):
    """A formula jumps or swings too often to be scanned."""


class Stretches(NamedTuple):
    """Stretches of the variable, each for one case, in the order of the cases."""

    cases: NDArray[np.int64]
    starts: Array
    ends: Array

    def only(self, chosen: Any) -> "Stretches":
        return Stretches(self.cases[chosen], self.starts[chosen], self.ends[chosen])


class Scan:
    """Args:
    values: For each other name of the formulas, a number, or an array with one for each case.
    """

    def __init__(self, variable: str, end: float, values: Mapping[str, Any], cases: int) -> None:
        self._variable, self._end, self._values, self._cases = variable, end, values, cases
        # A power of two, so that the stretches do not depend on the end.
        self._span = 2.0 ** math.ceil(math.log2(end))

    def jumps(self, switch: Formula, further_halvings: int = 0) -> Stretches:
        """Return tiny stretches in which a formula with whole values changes."""
        narrowest = self._span / 2**_HALVINGS
        found = [self._whole().only(slice(0))]

        def may_jump(stretches: Stretches, width: float) -> Any:
            low, high = self._bounds(switch, stretches)[switch]
            if width > narrowest:
                return low != high
            found.append(stretches.only(low != high))
            return np.zeros(len(low), dtype=bool)

        self._divide(may_jump, _PIECES_AT_A_JUMP)
        cases, before, after = map(np.concatenate, zip(*found, strict=True))
        first = self._at(switch, cases, before)
        changes = first != self._at(switch, cases, after)
        cases, before, after, first = (item[changes] for item in (cases, before, after, first))
        for _ in range(further_halvings):
            middle = (before + after) / 2
            same = self._at(switch, cases, middle) == first
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        return Stretches(cases, before, after)

    def features(self, formula: Formula) -> set[tuple[float, float]]:
        """Return the start and width of each stretch in which some part rises or falls steeply."""
        parts = [part for part in set(formula.walk()) if self._variable in part.names]
        sizes = {part: np.zeros(self._cases) for part in parts}
        found: set[tuple[float, float]] = set()

        def is_unclear(stretches: Stretches, width: float) -> Any:
            middles = (stretches.starts + stretches.ends) / 2
            at_middle = self._bounds(formula, Stretches(stretches.cases, middles, middles))
            bounds = self._bounds(formula, stretches)
            steep, may_jump = np.zeros((2, len(middles)), dtype=bool)
            for part in parts:
                size = np.abs(at_middle[part][0])
                np.maximum.at(sizes[part], stretches.cases, np.where(size < np.inf, size, 0))
                with np.errstate(invalid="ignore"):
                    change = bounds[part][1] - bounds[part][0]
                near_overflow = np.abs(bounds[part]).min(axis=0) > _HUGE
                steep |= (change > _FEATURE * sizes[part][stretches.cases]) & ~near_overflow
            for switch in switches(formula):
                low, high = bounds.get(switch) or self._bounds(switch, stretches)[switch]
                may_jump |= low != high
            starts = np.unique(stretches.starts[steep & ~may_jump])
            # A pulse's tail may reach into the next stretch, and be too low to count there.
            for shift in (-width, 0, width):
                found.update((start + shift, width) for start in starts.tolist())
            return (steep | may_jump) & (width > self._span / 2**_FEATURE_HALVINGS)

        self._divide(is_unclear, 2)
        return found

    def _whole(self) -> Stretches:
        cases = np.arange(self._cases)
        return Stretches(cases, np.zeros(self._cases), np.full(self._cases, self._end))

    def _divide(self, wanted: Callable[[Stretches, float], Any], pieces: int) -> None:
        """Cut the stretches that are `wanted` into pieces, again and again."""
        waiting = [(self._whole(), self._span)]
        while waiting:
            stretches, width = waiting.pop()
            cases = stretches.cases
            if len(cases) > _MOST_STRETCHES and cases[0] != cases[-1]:
                first_half = cases <= (cases[0] + cases[-1]) // 2
                waiting += [(stretches.only(half), width) for half in (first_half, ~first_half)]
            elif len(cases) > pieces * _MOST_STRETCHES:
                raise TooIntricate
            elif len(cases):
                cases, starts, _ = stretches.only(wanted(stretches, width))
                width /= pieces
                starts = np.add.outer(starts, width * np.arange(pieces)).ravel()
                ends = np.minimum(starts + width, self._end)
                finer = Stretches(np.repeat(cases, pieces), starts, ends)
                waiting.append((finer.only(starts < self._end), width))

    def _of_cases(self, formula: Formula, cases: NDArray[np.int64]) -> dict[str, Any]:
        given = {name: self._values[name] for name in formula.names - {self._variable}}
        return {name: value[cases] if np.ndim(value) else value for name, value in given.items()}

    def _bounds(self, formula: Formula, stretches: Stretches) -> dict[Formula, Bounds]:
        values = self._of_cases(formula, stretches.cases)
        ranges: dict[str, Bounds] = {name: (np.asarray(v),) * 2 for name, v in values.items()}
        ranges[self._variable] = stretches.starts, stretches.ends
        return bounds_of_parts(formula, ranges)

    def _at(self, formula: Formula, cases: NDArray[np.int64], points: Array) -> Array:
        values = self._of_cases(formula, cases) | {self._variable: points}
        return np.nan_to_num(formula.evaluate(values))


def jumps(
    formula: Formula, variable: str, numbers: Mapping[str, float], end: float, where: str
) -> list[float]:
    """Return where in (0, end) a comparison, `floor` or `mod` of the variable alone jumps."""
    found: set[float] = set()
    for switch in switches(formula):
        if switch.names - numbers.keys() != {variable}:
            continue
        try:
            points = Scan(variable, end, numbers, 1).jumps(switch, _FURTHER_HALVINGS).ends
        except TooIntricate:
            points = None
        if points is None or len(points) > MAX_JUMPS:
            raise InputError(
                f"{where}: jumps more than {MAX_JUMPS:,} times, or compares two things that are "
                "equal for a long time."
            )
        found.update(map(tidy, points))
    return sorted(point for point in found if _SAME_AS_START * end < point < end)


def only_jumps(formula: Formula, variable: str, numbers: Mapping[str, Any]) -> bool:
    """Tell whether a formula is constant in the variable between its `jumps`."""
    stepwise = formula.operation in COMPARISONS or formula.operation == "floor"
    if variable not in formula.names or (stepwise and formula.names - numbers.keys() == {variable}):
        return True
    return formula.operation != "name" and all(
        only_jumps(part, variable, numbers) for part in formula.arguments
    )


def switches(formula: Formula) -> Iterator[Formula]:
    """Yield the parts that take whole values, and change where the formula may jump."""
    for part in set(formula.walk()):
        if part.operation in COMPARISONS or part.operation == "floor":
            yield part
        elif part.operation == "mod":
            yield Formula.call("floor", part.arguments[0] / part.arguments[1])
