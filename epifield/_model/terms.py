"""Taking formulas apart: fixed terms, signs and jumps."""

from collections.abc import Callable, Iterator, Mapping, Set

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._formula.operations import COMPARISONS
from epifield._model.calendar import tidy

_SAMPLES = 100_003
_MAX_JUMPS = 20_000
_BISECTIONS = 60
_SAME_AS_START = 1e-13  # as a share of the whole span


def replace_fixed(
    formula: Formula,
    changing: Set[str],
    replacement: Callable[[Formula, bool], Formula],
    factor: bool = True,
) -> Formula:
    """Replace each largest term that holds none of the changing names.

    `replacement` is also told whether only + * / lie between the term and the whole.
    """
    if formula.names.isdisjoint(changing):
        return replacement(formula, factor)
    if formula.operation == "name":
        return formula
    factor = factor and formula.operation in ("+", "*", "/")
    parts = [replace_fixed(part, changing, replacement, factor) for part in formula.arguments]
    return Formula(formula.operation, tuple(parts))


def split_by_sign(formula: Formula, changing: Set[str]) -> tuple[Formula, Formula]:
    """Write a formula as gain − loss, multiplying out differences of changing terms."""
    zero = Formula.number(0)
    if formula.names.isdisjoint(changing) or formula.operation not in ("+", "-", "*", "/"):
        return formula, zero
    left, right = formula.arguments
    gain, loss = split_by_sign(left, changing)
    if formula.operation == "/":
        return gain / right, loss / right
    other_gain, other_loss = split_by_sign(right, changing)
    if formula.operation == "+":
        return gain + other_gain, loss + other_loss
    if formula.operation == "-":
        return gain + other_loss, loss + other_gain
    return gain * other_gain + loss * other_loss, gain * other_loss + loss * other_gain


def jumps(
    formula: Formula, variable: str, numbers: Mapping[str, float], end: float, where: str
) -> list[float]:
    """Return where in (0, end) a comparison, `floor` or `mod` of the variable alone jumps."""
    found: set[float] = set()
    for switch in switches(formula):
        if switch.names - numbers.keys() != {variable}:
            continue
        grid = np.linspace(0, end, _SAMPLES)
        sampled = np.nan_to_num(switch.evaluate({**numbers, variable: grid}))
        changes = np.flatnonzero(sampled[1:] != sampled[:-1])
        if len(changes) > _MAX_JUMPS:
            raise InputError(f"{where}: jumps more than {_MAX_JUMPS:,} times.")
        before, after = grid[changes], grid[changes + 1]
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            same = switch.evaluate({**numbers, variable: middle}) == sampled[changes]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        found.update(tidy(point) for point in after)
    return sorted(point for point in found if _SAME_AS_START * end < point < end)


def only_jumps(formula: Formula, variable: str, numbers: Mapping[str, float]) -> bool:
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
