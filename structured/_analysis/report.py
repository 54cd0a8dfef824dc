"""What both commands report of a model's thresholds and equilibria."""

import math
from dataclasses import dataclass
from typing import Any

from structured._analysis.converged import TOLERANCE, converged_findings
from structured._analysis.stability import JudgedEquilibrium, attracting, judge
from structured._model import Model


@dataclass(frozen=True)
class Report:
    """`summary` is a part of `summary.json`; `level` is the resolution that was enough."""

    summary: dict[str, Any]
    equilibria: list[JudgedEquilibrium]
    level: int
    notes: list[str]


def report(model: Model) -> Report:
    result = converged_findings(model)
    found = result.findings
    equilibria = [judge(one, 1 / model.transit_time) for one in found.equilibria]
    if settled := attracting(equilibria):
        found.values["equilibrium"] = settled.equilibrium.totals
    else:
        reason = found.why_not.get(
            "endemic", "every equilibrium is unstable, so runs do not settle"
        )
        found.absent(reason, "equilibrium")
    for kind in ("disease-free", "endemic"):
        of_kind = [one for one in equilibria if one.equilibrium.kind == kind]
        if of_kind:
            chosen = attracting(of_kind) or of_kind[0]
            found.values[kind.replace("-", "_")] = chosen.equilibrium.totals
    notes = []
    if result.error == math.inf:
        notes.append("The analysis did not converge: do not rely on its thresholds and equilibria.")
    elif result.error > 10 * TOLERANCE:
        notes.append(
            f"Thresholds and equilibria are good only to about {result.error:.1g}, "
            "as some rate is very fast or rough."
        )
    if any(one.stability == "unknown" for one in equilibria):
        notes.append("A stability is unknown: the leading eigenvalues could not be resolved.")
    summary = found.values | {
        "equilibria": [one.record() for one in equilibria],
        "analysis_error": result.error,
        "why_not": found.why_not,
    }
    return Report(summary, equilibria, result.level, notes)
