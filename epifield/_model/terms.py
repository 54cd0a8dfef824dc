"""Taking formulas apart: fixed terms and signs."""

from collections.abc import Callable, Set

from epifield._formula import Formula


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
