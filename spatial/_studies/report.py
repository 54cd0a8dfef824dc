"""The closing summaries of the studies, for people."""

from collections.abc import Sequence

import numpy as np

from epifield._results import Results
from spatial._run.report import aligned, count, warning_lines, what_to_open
from spatial._run.run import Finished

_MOST_ROWS, _MOST_PLACES = 24, 12


def comparison_summary(finished: Finished) -> str:
    return _closing(finished, _comparison(finished))


def optimum_summary(finished: Finished) -> str:
    summary, table = finished.summary, Results(finished.path).table("allocation")
    largest = np.argsort(-table["spent"], kind="stable")[:_MOST_PLACES]
    rows = [
        [table["place"][row], *(count(float(f"{table[key][row]:.4g}")) for key in list(table)[1:])]
        for row in largest
    ]
    facts = {
        "Search": f"{'converged' if summary['converged'] else 'NOT CONVERGED'} after "
        f"{summary['gradients']} gradients and {summary['seconds']['all']:.0f} s",
        "Spent": f"{count(summary['spent'])} of {count(summary['budget'])}",
        "To run it": f"python -m spatial run {finished.path / 'allocated.toml'}",
    }
    allocation = _columns(list(table), rows, len(table["spent"]))
    return _closing(finished, [*allocation, "", *_comparison(finished), "", *aligned(facts)])


def control_summary(finished: Finished) -> str:
    summary, for_r0 = finished.summary, finished.summary["least_care_for_R0"]
    facts = {
        "At risk": f"{summary['share_at_risk']:.1%} of people live where infection outruns care",
        "Theorem 4.1": "is for one infected compartment, and this model has more",
        "R0": f"{summary['R0']:.6g}",
        "Least care": "none found" if for_r0 is None else f"{for_r0:.6g} for R0 below 1",
    }
    if summary["condition"] is not None:
        facts["Theorem 4.1"] = (
            f"condition (9) {'holds' if summary['condition_holds'] else 'does not hold'} for the "
            f"whole region: it comes to {summary['condition']:.4g} with eta = {summary['eta']:g}"
        )
    if summary["ceiling"] is None:
        facts[""] = "give --ceiling DENSITY for the least that keeps the infected under it"
    else:
        facts[""] = (
            f"{summary['least_care_for_ceiling']:.6g} to keep the infected under "
            f"{summary['ceiling']:g} up to t = {summary['until']:g} "
            f"(as it stands they reach {summary['highest_infected']:.4g})"
        )
    return _closing(finished, aligned(facts))


def _comparison(finished: Finished) -> list[str]:
    table = Results(finished.path).table("comparison")
    total = len(table["variant"])
    arrivals = [key for key in table if key.startswith("town:") and key.endswith(":arrival_time")]
    arrivals = arrivals[:2]
    rows = [
        [
            table["variant"][row],
            *(count(table[key][row]) for key in ("cases", "cases_averted")),
            f"{table['share_averted'][row]:.1%}".replace("nan%", "-"),
            count(table["peak"][row]),
            *(f"{table[key][row]:.4g}".replace("nan", "-") for key in arrivals),
        ]
        for row in np.linspace(0, total - 1, min(total, _MOST_ROWS)).round().astype(int)
    ]
    towns = [f"in {key.removeprefix('town:').removesuffix(':arrival_time')} at" for key in arrivals]
    return _columns(["", "cases", "averted", "share", "peak", *towns], rows, total)


def _columns(header: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    lines = [
        f"  {name:<{first}}" + "".join(f"  {c:>{w}}" for c, w in zip(cells, widths, strict=True))
        for name, *cells in (header, *rows)
    ]
    return lines + [f"  ({len(rows)} of {total} rows)"] * (len(rows) < total)


def _closing(finished: Finished, body: list[str]) -> str:
    title = finished.scenario.title or "Done"
    return "\n".join(["", title, *body, "", *what_to_open(finished), *warning_lines(finished)])
