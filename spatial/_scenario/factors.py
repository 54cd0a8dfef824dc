"""Taking a common factor out of the entries of a tensor."""

import functools
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from epifield._formula import Formula

_ONE = Formula.number(1)


def take_out(
    entries: Sequence[Formula], wanted: Callable[[Formula], bool]
) -> tuple[Formula, list[Formula]]:
    """Return the product of the `wanted` factors that all entries have, and what is left of each.

    An entry of 0 has every factor.
    """
    factored = [_factors(entry) for entry in entries]
    present = [found for entry, found in zip(entries, factored, strict=True) if not entry.equals(0)]
    shared = functools.reduce(operator.and_, present) if present else Counter()
    taken = Counter(factor for factor in shared.elements() if wanted(factor))
    if not taken:
        return _ONE, list(entries)
    return _product(taken.elements()), [_product((found - taken).elements()) for found in factored]


def _factors(formula: Formula) -> Counter[Formula]:
    if formula.operation not in ("*", "/", "+", "-"):
        return Counter([formula])
    first, second = formula.arguments
    if formula.operation == "*":
        return _factors(first) + _factors(second)
    if formula.operation == "/":
        return _factors(first) + Counter(_ONE / part for part in _factors(second).elements())
    left, right = _factors(first), _factors(second)
    shared = right if first.equals(0) else left & right
    rests = tuple(_product((side - shared).elements()) for side in (left, right))
    return shared + Counter([Formula(formula.operation, rests)])


def _product(factors: Iterable[Formula]) -> Formula:
    return functools.reduce(operator.mul, factors, _ONE)
