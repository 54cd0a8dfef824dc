"""The race as a Markdown table, and as a figure of error against time."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.race.contenders import CONTENDERS, EPIFIELD, Trial
from benchmarks.race.ladder import TARGET, Climb
from epifield._figures import new_figure, save_figure

_HEADER = (
    "| Case | Contender | Nodes | Steps | Error | Solve (s) | Against epifield "
    "| Whole, warm (s) | Whole, cold (s) | Peak (MB) |\n|---|---|" + "--:|" * 8
)
_NOTES = """
Error is that of the mesh plus that of the step, without their signs, in total I or cases.
"Solve" is the time loop with any factorisation. "Whole" is the process, with an empty (cold) or
filled (warm) cache; it includes meshing only for epifield and for FreeFEM's own mesh.
Where 1% was not reached within the budget, > marks a lower bound and ≈ an extrapolation.
† The budget ended before the next mesh had been tried in full."""


@dataclass(frozen=True)
class Outcome:
    """`warm` and `cold` repeat the best run of the climb, if it has one."""

    case: str
    contender: str
    climb: Climb
    warm: Trial | None = None
    cold: Trial | None = None


def table(outcomes: list[Outcome]) -> str:
    ours = {o.case: o.warm.solve for o in outcomes if o.contender == EPIFIELD and o.warm}
    rows = [[o.case, o.contender, *_cells(o, ours.get(o.case))] for o in outcomes]
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([_HEADER, *lines, _NOTES])


def _cells(outcome: Outcome, ours: float | None) -> list[str]:
    def ratio(seconds: float) -> str:
        return f"{_figure(seconds / ours)}×" if ours else ""

    best, warm, cold = outcome.climb.best(), outcome.warm, outcome.cold
    if best and warm and cold:
        size = [f"{warm.nodes:,}", str(warm.steps), f"{best[1]:.2%}"]
        solve = [_figure(warm.solve) + "†" * outcome.climb.out_of_time, ratio(warm.solve)]
        return [*size, *solve, _figure(warm.whole), _figure(cold.whole), f"{warm.megabytes:.0f}"]
    times = ["unknown", ""]
    if shortfall := outcome.climb.shortfall():
        bound, estimate = shortfall
        times[0] = f"> {_figure(bound)} (≈ {_figure(estimate)})"
        times[1] = f"> {ratio(bound)} (≈ {ratio(estimate)})" if ours else ""
    return ["", "", "not reached", *times, "", "", ""]


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def draw(outcomes: list[Outcome], path: Path) -> None:
    cases = list(dict.fromkeys(outcome.case for outcome in outcomes))
    figure = new_figure(2 + 3.4 * len(cases), 4.4)
    panels = dict(
        zip(cases, figure.subplots(1, len(cases), squeeze=False, sharey=True)[0], strict=True)
    )
    lines = {}
    for outcome in outcomes:
        axes, colour = panels[outcome.case], f"C{CONTENDERS.index(outcome.contender)}"
        runs = sorted(
            (trial.solve, 100 * rung.error(steps))
            for rung in outcome.climb.rungs
            if rung.is_settled
            for steps, trial in rung.trials.items()
        )
        runs = [run for run in runs if run[1] < 100]
        front = [run for k, run in enumerate(runs) if all(run[1] < e for _, e in runs[:k])]
        axes.plot([t for t, _ in runs], [e for _, e in runs], ".", color=colour, alpha=0.35)
        (line,) = axes.plot([t for t, _ in front], [e for _, e in front], "o-", ms=4, color=colour)
        lines[outcome.contender] = line
    for case, axes in panels.items():
        axes.axhline(100 * TARGET, color="grey", ls="--", lw=1)
        axes.set(title=case, xlabel="solve time on one core (s)", xscale="log", yscale="log")
        axes.grid(alpha=0.25)
    panels[cases[0]].set_ylabel("error of mesh + error of step (%)")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=2, frameon=False)
    save_figure(figure, path)
