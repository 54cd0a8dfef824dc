"""The plain allocations, the search from the better of them, and its tables."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from epifield._signals import stop_requests
from spatial._parallel.ranks import Ranks
from spatial._questions.compare.comparison import Comparison
from spatial._questions.compare.given_fit import GivenFit
from spatial._questions.compare.intervals import Intervals
from spatial._questions.optimise.allocation import Allocations, levers_of
from spatial._questions.optimise.budget import Array
from spatial._questions.optimise.search import Cases, Search, Trial
from spatial._questions.question import Output, Question, Summary
from spatial._questions.text import aligned, columns, count
from spatial._scenario.studies import Control
from spatial._simulation.trajectory import Trajectory
from spatial._solver.controller import Step

# The search's fixed steps may misjudge the cases by this share without a warning.
_STEP_ERROR = 0.01
# A budget counts as spent from this share on.
_ALL_SPENT = 0.999
# A favoured place is filled before any other gets more than its least.
_FAVOUR = 1e9
_MOST_LISTED = 12


class Optimise(Question):
    """Attributes:
    best: The allocation that was found.
    """

    def check(self) -> None:
        levers_of(self.scenario)
        self._fit = GivenFit.taken_by(self, self.scenario.control or Control(), "control")
        self.comparison = Comparison()
        self._history: list[list[float]] = []
        self._interrupted = False

    def prepare(self) -> None:
        super().prepare()
        self.allocations = Allocations(self.simulation)
        self._budget, self._table = self.allocations.budget, self.allocations.table
        self._intervals = self._fit and Intervals(self._fit, self.stored, self)

    def answer(self, output: Output) -> Summary:
        budget = self._budget
        baseline, _ = self._run("nothing", np.zeros_like(budget.lower))
        self.warnings += baseline.check_mesh()[1]
        plain = {"equal": budget.equal(), "per head": budget.per_head()}
        steps = {name: self._run(name, amounts)[1] for name, amounts in plain.items()}
        cases = {row["variant"]: row["cases"] for row in self.comparison.rows}
        better = min(plain, key=cases.__getitem__)
        self.best = self._search(steps[better], plain[better], cases["nothing"])
        run, _ = self._run("optimised", self.best.amounts)
        self._write(output, run, baseline)
        on_draws = self._intervals.finish(output, self.comparison) if self._intervals else {}
        return self._summary(run) | on_draws

    def shortfall(self, summary: Summary) -> str | None:
        return None if summary["converged"] else "the optimiser has not converged"

    def _run(self, name: str, amounts: Array) -> tuple[Trajectory, list[Step]]:
        self.progress.announce(f"Running the allocation '{name}'")
        run = self.allocations.start(amounts)
        steps = run.advance(record=True)
        self.warnings += [f"{name}: {text}" for text in run.warnings()]
        self.comparison.add(name, run, {"spent": float(self._budget.prices @ amounts)})
        if self._fit and self._intervals:
            drawn = {own: self.allocations.without_levers(own) for own in self._fit.names}
            self.comparison.add_intervals(self._intervals.of(name, run, drawn))
        return run, steps

    def _search(self, steps: list[Step], start: Array, baseline: float) -> Trial:
        cases, table = self.allocations.cases(steps), self._table

        def descend(evaluate: Cases) -> Trial:
            search = Search(evaluate, self._budget, baseline, table.tolerance, self._watch)
            found = [search.descend(start, table.max_iterations)]
            for other in self._lopsided_starts(found[0]):
                if not self._interrupted:
                    found.append(search.descend(other, table.max_iterations))
            best = min(found, key=lambda trial: trial.cases)
            # Two starts may end at one optimum, and the lower by a hair be the unfinished one.
            as_good = [t for t in found if t.converged and t.cases - t.gap <= best.cases]
            return min(as_good, key=lambda trial: trial.cases, default=best)

        with stop_requests() as stop:

            def watched(amounts: Array) -> tuple[float, Array]:
                result = cases(amounts)
                self._interrupted = bool(self.ranks.max(stop.is_set()))
                return result

            return _led_by_root(self.ranks, descend, watched)

    def _lopsided_starts(self, trial: Trial) -> list[Array]:
        """Return starts that each favour one place, those where money does most first."""
        shape, budget = self.allocations.shape, self._budget
        returns = (trial.slopes / budget.prices).reshape(shape).min(axis=(0, 1))
        place = np.indices(shape)[-1].ravel()
        weights = budget.durations * budget.people
        return [
            budget.in_proportion(weights * np.where(place == favoured, _FAVOUR, 1))
            for favoured in np.argsort(returns)[: self._table.starts - 1]
        ]

    def _watch(self, trial: Trial) -> bool:
        number = len(self._history) + 1
        self._history.append([number, trial.cases, trial.gap])
        self.progress.announce(f"Gradient {number}: {trial.cases:.7g} cases, gap {trial.gap:.3g}")
        return self._interrupted

    def _write(self, output: Output, run: Trajectory, baseline: Trajectory) -> None:
        allocations = self.allocations
        output.write_scenario(allocations.scenario(self.best.amounts), "allocated.toml")
        output.write_table("allocation.csv", *self._allocation_table())
        output.write_table("search.csv", ["gradient", "cases", "gap"], self._history)
        output.write_table(*self.comparison.table())
        cases = run.state[run.problem.cases_row]
        outcome = {"cases": cases, "cases_averted": baseline.state[run.problem.cases_row] - cases}
        amounts = self.best.amounts.reshape(allocations.shape)
        frames = output.frames(self.stored, len(allocations.periods), self.scenario)
        for period, start in enumerate(allocations.periods):
            maps = zip(allocations.levers, amounts[:, period] @ allocations.shares, strict=True)
            frames.write(start, allocations.domain, dict(maps) | outcome)

    def _allocation_table(self) -> tuple[list[str], list[list[Any]]]:
        allocations, shape = self.allocations, self.allocations.shape
        amounts, ends = (
            self.best.amounts.reshape(shape),
            [*allocations.periods[1:], allocations.end],
        )
        spent = (self.best.amounts * self._budget.prices).reshape(shape).sum(axis=0)
        rows = [
            [name, allocations.people[k], start, ends[p], *amounts[:, p, k], spent[p, k]]
            for k, name in enumerate(allocations.places)
            for p, start in enumerate(allocations.periods)
        ]
        return ["place", "people", "start", "end", *allocations.levers, "spent"], rows

    def _summary(self, run: Trajectory) -> Summary:
        rows, budget, best = self.comparison.rows, self._budget, self.best
        cases, averted, spent = (rows[-1][key] for key in ("cases", "cases_averted", "spent"))
        if not best.converged:
            remedy = "Raise control.max_iterations or control.tolerance."
            self.warnings.append(
                f"Not converged: after {len(self._history)} gradients, another sharing might "
                f"still avert about {best.gap:.3g} more cases. "
                + ("The search was stopped on request." if self._interrupted else remedy)
            )
        if abs(cases - best.cases) > _STEP_ERROR * cases:
            self.warnings.append(
                f"On the search's fixed time steps the result has {best.cases:.6g} cases, and on "
                f"its own {cases:.6g}. Lower time.tolerance, or set time.step."
            )
        if spent < _ALL_SPENT * budget.total:
            most = budget.prices @ budget.upper
            cause = f"the greatest amounts (max) cost only {most:.6g}"
            self.warnings.append(
                f"Only {spent:.6g} of the budget of {budget.total:.6g} is spent: "
                f"{cause if most < budget.total else 'more was not found to avert any cases'}."
            )
        return {
            **run.outcome(),
            "cases_averted": averted,
            "cases_averted_by": {row["variant"]: row["cases_averted"] for row in rows[1:]},
            "budget": budget.total,
            "spent": spent,
            "converged": best.converged,
            "gap": best.gap,
            "gradients": len(self._history),
            "nodes": self.stored.nodes,
            "seconds": {"all": self.elapsed()},
        }

    def describe(self, summary: Summary, folder: Path) -> list[str]:
        header, rows = self._allocation_table()
        dearest = sorted(rows, key=lambda row: -row[-1])[:_MOST_LISTED]
        listed = [[place, *(count(float(f"{x:.4g}")) for x in rest)] for place, *rest in dearest]
        facts = {
            "Search": f"{'converged' if summary['converged'] else 'NOT CONVERGED'} after "
            f"{summary['gradients']} gradients and {summary['seconds']['all']:.0f} s",
            "Spent": f"{count(summary['spent'])} of {count(summary['budget'])}",
            "To run it": f"python -m spatial run {folder / 'allocated.toml'}",
        }
        allocation = columns(header, listed, len(rows))
        draws = self._intervals.describe() if self._intervals else []
        return [*allocation, "", *self.comparison.describe(), *draws, "", *aligned(facts)]


def _led_by_root(ranks: Ranks, search: Callable[[Cases], Trial], cases: Cases) -> Trial:
    """Search on rank 0 alone, so that rounding on another processor cannot part the ranks."""
    comm = ranks.comm
    if ranks.is_root:
        return comm.bcast(search(lambda amounts: cases(comm.bcast(amounts))))
    while not isinstance(message := comm.bcast(None), Trial):
        cases(message)
    return message
