"""Reading a rate as a sum over those whom it is proportional to."""

from collections.abc import Set

from epifield._formula import Formula

type Weights = dict[str, Formula]


def per_head(rate: Formula, names: Set[str]) -> Weights | None:
    """Write a rate as Σ weight·name over some of the names, or return None if it is no such sum.

    A weight may still hold the names: `b * N * (1 - N / K)` is N times `b * (1 - N / K)`. A
    product of two sums of different names could be read both ways, and gives None.
    """
    if rate.equals(0):
        return {}
    if rate.names.isdisjoint(names):
        return None
    if rate.operation == "name":
        return {rate.name: Formula.number(1)}
    parts = [per_head(part, names) for part in rate.arguments]
    match rate.operation, parts:
        case "+" | "-", [dict() as left, dict() as right]:
            sign = Formula.__add__ if rate.operation == "+" else Formula.__sub__
            return {name: sign(_of(left, name), _of(right, name)) for name in left | right}
        case "where", [_, dict() as yes, dict() as no]:
            test = rate.arguments[0]
            return {
                name: Formula.call("where", test, _of(yes, name), _of(no, name))
                for name in yes | no
            }
        case "*", [dict() as left, right] if right is None or right.keys() == left.keys():
            return {name: weight * rate.arguments[1] for name, weight in left.items()}
        case "*", [None, dict() as right]:
            return {name: rate.arguments[0] * weight for name, weight in right.items()}
        case "/", [dict() as left, _]:
            return {name: weight / rate.arguments[1] for name, weight in left.items()}
    return None


def _of(weights: Weights, name: str) -> Formula:
    return weights.get(name, Formula.number(0))
