"""The closing summary of an analysis, for people."""

import math

from spatial._run.report import aligned, warning_lines, what_to_open
from spatial._run.run import Finished


def closing_summary(finished: Finished) -> str:
    summary, unit = finished.summary, finished.scenario.time.unit
    number, rate = summary["R0"], summary["growth_rate"]
    verdict = "grows" if number > 1 + 1e-7 else "dies out" if number < 1 - 1e-7 else "is critical"
    facts = {"R0": f"{number:.6g}, so a small outbreak {verdict}", "Growth rate": f"{rate:.6g}"}
    if abs(rate) > 1e-12 and verdict != "is critical":
        change = "doubles" if rate > 0 else "halves"
        facts["Growth rate"] += f"; it {change} in {math.log(2) / abs(rate):.3g} {unit}".rstrip()
    if "R_initial" in summary:
        facts["At the start"] = f"{summary['R_initial']:.6g}, before the population has settled"
    facts["Local R0"] = (
        f"up to {summary['largest_local_R0']:.6g}; "
        f"above 1 on {summary['share_of_area_above_1']:.1%} of the region"
    )
    for kind in ("towns", "zones"):
        if shares := summary.get(f"outbreak_{kind}"):
            listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
            facts[kind.title()] = f"{listed} of the outbreak"
    facts["Took"] = (
        f"{summary['seconds']['analysis']:.1f} s for {summary['nodes']:,} nodes "
        f"on {finished.ranks} rank{'s' * (finished.ranks > 1)}"
    )
    notes = [f"  - {note}" for note in summary["notes"]]
    lines = ["", finished.scenario.title or "Done", *aligned(facts), *notes, ""]
    return "\n".join([*lines, *what_to_open(finished), *warning_lines(finished)])
