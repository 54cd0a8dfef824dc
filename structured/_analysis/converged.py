"""Findings at a resolution that is checked against a lower one."""

import math
from dataclasses import dataclass

from numpy.linalg import LinAlgError

from structured._model import Findings, Model
from structured._schemes import steady_equations

ORDER = 8
TOLERANCE = 1e-7
_LEVELS = 5


@dataclass(frozen=True)
class ConvergedFindings:
    """`error` is the largest relative change from order 6 to order 8: a cautious estimate."""

    findings: Findings
    level: int
    error: float


def converged_findings(model: Model) -> ConvergedFindings:
    """Halve the cells until the two orders agree."""
    for level in range(_LEVELS):
        try:
            steady = steady_equations(model, level, ORDER)
            findings, rougher = (
                steady.findings(),
                steady_equations(model, level, ORDER - 2).findings(),
            )
        except (RuntimeError, LinAlgError) as failure:
            # A simulation does not need the analysis, and must not be lost to it.
            findings = Findings()
            reason = f"the steady equations could not be solved ({failure})"
            findings.absent(reason, "R0", "growth_rate", "disease_free", "endemic")
            return ConvergedFindings(findings, level, math.inf)
        error = _gap(findings, rougher, 1 / model.transit_time)
        if error <= TOLERANCE or not steady.can_refine:
            break
    return ConvergedFindings(findings, level, error)


def _gap(one: Findings, two: Findings, slow_rate: float) -> float:
    first, second = _numbers(one), _numbers(two)
    if first.keys() != second.keys():
        return math.inf
    gaps = [0.0]
    for name, value in first.items():
        size = max(abs(value), slow_rate if name.endswith("rate") else 1e-300)
        gaps.append(abs(value - second[name]) / size)
    return max(gaps)


def _numbers(findings: Findings) -> dict[str, float]:
    numbers = {name: value for name, value in findings.values.items() if value is not None}
    for index, equilibrium in enumerate(findings.equilibria):
        numbers |= {f"{index} {name}": total for name, total in equilibrium.totals.items()}
    return numbers
