"""`optimise`: the sharing of a budget that leaves the fewest cases."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from epifield._scenario import Source
from spatial._output.progress import announce
from spatial._parallel.ranks import Ranks
from spatial._parallel.signals import stop_requests
from spatial._run.destination import Destination, Out, check_destination, claim_destination
from spatial._run.run import Finished
from spatial._scenario.loading import Overrides, naming, short_name
from spatial._scenario.schema import Scenario
from spatial._studies.allocation import Allocations, levers_of
from spatial._studies.budget import Array
from spatial._studies.comparison import Comparison
from spatial._studies.fields import FieldFile
from spatial._studies.runs import Bench, Run, read_study, simulate
from spatial._studies.search import Cases, Search, Trial

if TYPE_CHECKING:
    from epifield._results import ResultsFolder

_STEP_ERROR = 0.01


def optimise_scenario(
    ranks: Ranks,
    source: Source | Scenario,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Finished:
    progress = progress and ranks.is_root
    scenario, warnings = read_study(source, overrides)
    with naming(source):
        levers_of(scenario)
    check_destination(ranks, out, overwrite)
    with naming(source):
        announce("Preparing the mesh and the model", progress)
        study = _Study(scenario, warnings, progress, ranks)
    with claim_destination(ranks, out, f"{short_name(source)}-optimise", overwrite) as destination:
        destination.write_scenario(scenario)
        with naming(source):
            return Finished(destination.path, scenario, study.complete(destination), ranks.size)


class _Study:
    def __init__(
        self, scenario: Scenario, warnings: list[str], progress: bool, ranks: Ranks
    ) -> None:
        self._ranks = ranks
        self._started = time.perf_counter()
        self._scenario, self._warnings, self._progress = scenario, warnings, progress
        self._allocations = Allocations(scenario, Bench(ranks))
        self._budget, self._table = self._allocations.budget, self._allocations.table
        self._comparison = Comparison()
        self._history: list[list[float]] = []
        self._interrupted = False

    def complete(self, destination: Destination) -> dict[str, Any]:
        budget = self._budget
        baseline = self._run("nothing", np.zeros_like(budget.lower))
        self._warnings += baseline.warnings()
        plain = {"equal": budget.equal(), "per head": budget.per_head()}
        runs = {name: self._run(name, amounts) for name, amounts in plain.items()}
        better = min(runs, key=lambda name: runs[name].outcome["cases"])
        cases = self._allocations.cases(runs[better].steps)
        best = self._search(cases, plain[better], baseline.outcome["cases"])
        del cases  # and with it the states of the adjoint
        run = self._run("optimised", best.amounts)
        self._write(destination, best, run, baseline)
        summary = self._summary(best, run)
        destination.write_summary(summary)
        if self._scenario.output.figures:
            announce("Drawing the figures", self._progress)
            self._warnings += destination.write(lambda folder: self._draw(folder, best.amounts))
            destination.write_summary(summary)
        return summary

    def _run(self, name: str, amounts: Array) -> Run:
        announce(f"Running the allocation '{name}'", self._progress)
        run = simulate(self._allocations.problem(amounts))
        self._comparison.add(name, run, {"spent": float(self._budget.prices @ amounts)})
        return run

    def _search(self, cases: Cases, start: Array, baseline: float) -> Trial:
        def descend(evaluate: Cases) -> Trial:
            table = self._table
            search = Search(evaluate, self._budget, baseline, table.tolerance, self._watch)
            found = [search.descend(start, table.max_iterations)]
            for other in self._lopsided(found[0])[: table.starts - 1]:
                if not self._interrupted:
                    found.append(search.descend(other, table.max_iterations))
            best = min(found, key=lambda trial: trial.cases)
            # Two starts may end at one optimum, and the lower by a hair be the unfinished one.
            level = [t for t in found if t.converged and t.cases - t.gap <= best.cases]
            return min(level, key=lambda trial: trial.cases, default=best)

        with stop_requests() as stop:

            def watched(amounts: Array) -> tuple[float, Array]:
                result = cases(amounts)
                self._interrupted = bool(self._ranks.max(stop.is_set()))
                return result

            return _led_by_root(descend, watched, self._ranks)

    def _lopsided(self, trial: Trial) -> list[Array]:
        """Return starts that each favour one place, those where money does most first."""
        shape, budget = self._allocations.shape, self._budget
        returns = (trial.slopes / budget.prices).reshape(shape).min(axis=(0, 1))
        place = np.indices(shape)[-1].ravel()
        weights = budget.durations * budget.people
        return [
            budget.in_proportion(weights * np.where(place == favoured, 1e9, 1))
            for favoured in np.argsort(returns)[: self._table.starts - 1]
        ]

    def _watch(self, trial: Trial) -> bool:
        self._history.append([len(self._history) + 1, trial.cases, trial.gap])
        line = f"Gradient {len(self._history)}: {trial.cases:.7g} cases, gap {trial.gap:.3g}"
        announce(line, self._progress)
        return self._interrupted

    def _write(self, destination: Destination, best: Trial, run: Run, baseline: Run) -> None:
        allocations, shape = self._allocations, self._allocations.shape
        destination.write_scenario(allocations.scenario(best.amounts), "allocated.toml")
        amounts, ends = best.amounts.reshape(shape), [*allocations.periods[1:], allocations.end]
        spent = (best.amounts * self._budget.prices).reshape(shape).sum(axis=0)
        rows = [
            [name, allocations.people[k], start, ends[p], *amounts[:, p, k], spent[p, k]]
            for k, name in enumerate(allocations.places)
            for p, start in enumerate(allocations.periods)
        ]
        header = ["place", "people", "start", "end", *allocations.levers, "spent"]
        destination.write_table("allocation.csv", header, rows)
        destination.write_table("search.csv", ["gradient", "cases", "gap"], self._history)
        destination.write(lambda _: self._comparison.write(destination))
        domain, cases = allocations.domain, run.state[run.problem.cases_row]
        outcome = {"cases": cases, "cases_averted": baseline.state[run.problem.cases_row] - cases}
        fields = FieldFile(destination, domain.stored, len(allocations.periods))
        for period, start in enumerate(allocations.periods):
            maps = zip(allocations.levers, amounts[:, period] @ allocations.shares, strict=True)
            fields.write(start, domain, dict(maps) | outcome)

    def _summary(self, best: Trial, run: Run) -> dict[str, Any]:
        rows, budget = self._comparison.rows, self._budget
        cases, averted, spent = (rows[-1][key] for key in ("cases", "cases_averted", "spent"))
        if not best.converged:
            remedy = "Raise control.max_iterations or control.tolerance."
            self._warnings.append(
                f"Not converged: after {len(self._history)} gradients, another sharing might "
                f"still avert about {best.gap:.3g} more cases. "
                + ("The search was stopped on request." if self._interrupted else remedy)
            )
        if abs(cases - best.cases) > _STEP_ERROR * cases:
            self._warnings.append(
                f"On the search's fixed time steps the result has {best.cases:.6g} cases, and on "
                f"its own {cases:.6g}. Lower time.tolerance, or set time.step."
            )
        if spent < 0.999 * budget.total:
            most = budget.prices @ budget.upper
            cause = f"the greatest amounts (max) cost only {most:.6g}"
            self._warnings.append(
                f"Only {spent:.6g} of the budget of {budget.total:.6g} is spent: "
                f"{cause if most < budget.total else 'more was not found to avert any cases'}."
            )
        return {
            "title": self._scenario.title,
            **run.outcome,
            "cases_averted": averted,
            "cases_averted_by": {row["variant"]: row["cases_averted"] for row in rows[1:]},
            "budget": budget.total,
            "spent": spent,
            "converged": best.converged,
            "gap": best.gap,
            "gradients": len(self._history),
            "nodes": run.problem.domain.stored.nodes,
            "seconds": {"all": round(time.perf_counter() - self._started, 3)},
            "warnings": self._warnings,
        }

    def _draw(self, folder: ResultsFolder, amounts: Array) -> list[str]:
        from spatial._studies.allocation_map import draw_allocation
        from spatial._studies.charts import draw_cases

        draw_cases(folder.file("cases.png"), self._comparison.rows, [], self._scenario.title)
        return draw_allocation(folder, self._allocations, amounts, self._scenario)


def _led_by_root(search: Callable[[Cases], Trial], cases: Cases, ranks: Ranks) -> Trial:
    """Search on rank 0 alone, so that rounding on another processor cannot part the ranks."""
    if ranks.is_root:
        return ranks.comm.bcast(search(lambda amounts: cases(ranks.comm.bcast(amounts))))
    while not isinstance(message := ranks.comm.bcast(None), Trial):
        cases(message)
    return message
