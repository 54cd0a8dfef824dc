"""From a scenario to its frames, series, places and front."""

from dataclasses import astuple
from pathlib import Path

from spatial._domain.store import StoredMesh
from spatial._questions.fronts.outcome import FrontOutcome, front_facts
from spatial._questions.fronts.tracker import Tracker
from spatial._questions.question import Output, Question, Summary
from spatial._questions.run import convergence
from spatial._questions.text import aligned, count, on_ranks
from spatial._scenario.loading import with_defaults
from spatial._scenario.model import ParsedModel

_MOST_LISTED = 8


class Run(Question):
    """Attributes:
    front: What became of the front, if the scenario has a `[front]` table.
    """

    front: FrontOutcome | None = None
    _checkpoint_mesh: StoredMesh | None = None

    def check(self) -> None:
        self.scenario = with_defaults(self.scenario)

    def resume_on(self, stored: StoredMesh, every: float) -> None:
        """Take the mesh and the interval between frames from the run that is resumed."""
        time = self.scenario.time.model_copy(update={"every": every})
        self.scenario = self.scenario.model_copy(update={"time": time})
        self.model, self._checkpoint_mesh = ParsedModel(self.scenario), stored

    def prepare(self) -> None:
        self.simulation = self.simulate(self.model, self._checkpoint_mesh)
        self._tracker = Tracker(self.simulation.trajectory) if self.model.front else None

    def answer(self, output: Output) -> Summary:
        trajectory, tracker = self.simulation.trajectory, self._tracker
        with self.progress.bar("Solving", self.model) as bar:
            seconds = output.record(trajectory, tracker.measures() if tracker else {}, bar)
        seconds = {"set_up": round(self.elapsed() - sum(seconds.values()), 4), **seconds}
        summary, places = trajectory.report()
        for name, table in places.items():
            output.write_table(f"{name}.csv", list(table), zip(*table.values(), strict=True))
        estimates, warnings = trajectory.check_mesh()
        summary |= estimates
        self.warnings += warnings + trajectory.warnings()
        if tracker:
            self.front = FrontOutcome(tracker, output)
            summary |= self.front.summary
            self.warnings += self.front.warnings
        summary |= {"warnings": self.warnings, "seconds": seconds}
        if self.scenario.output.check_convergence:
            output.write_summary(summary)
            before = self.elapsed()
            summary["convergence"] = self._check_convergence(output)
            seconds["convergence"] = round(self.elapsed() - before, 4)
        return summary

    def _check_convergence(self, output: Output) -> Summary:
        self.progress.announce("Halving the mesh size and the time step")
        changes, nodes = convergence.check_convergence(self.simulation, self.progress)
        rows = [[*astuple(change), change.relative] for change in changes]
        output.write_table("convergence.csv", ["name", "run", "halved", "change"], rows)
        worst = max(changes, key=lambda change: change.relative)
        if worst.relative >= convergence.LIMIT:
            self.warnings.append(
                f"Not converged: halving the mesh size and the time step moves {worst.quantity} "
                f"by {worst.relative:.1%}. Raise mesh.refine, or lower time.tolerance."
            )
        return {
            "converged": bool(worst.relative < convergence.LIMIT),
            "largest_change": worst.relative,
            "largest_change_in": worst.quantity,
            "nodes": nodes,
        }

    def describe(self, summary: Summary, folder: Path) -> list[str]:
        whole = {name: summary["totals"][name] for name in self.scenario.model.compartments}
        totals = ", ".join(f"{name} {count(total)}" for name, total in whole.items())
        counted = "populations" if "populations" in summary else "people"
        facts = {
            "At the end": totals,
            "Cases": _cases(summary),
            "Checks": f"least value {summary['minimum']:.3g}; "
            f"{counted} balance to {summary['balance_error']:.0e}",
        }
        if arrivals := summary.get("arrival_times"):
            facts["Reached"] = _towns_reached(arrivals, self.scenario.time.unit)
        facts |= front_facts(summary)
        if check := summary.get("convergence"):
            facts["Convergence"] = (
                f"{'passed' if check['converged'] else 'FAILED'}; on {check['nodes']:,} nodes the "
                f"largest change is {check['largest_change']:.2%}, in {check['largest_change_in']}"
            )
        facts["Took"] = (
            f"{sum(summary['seconds'].values()):.1f} s for {summary['nodes']:,} nodes and "
            f"{summary['steps']:,} steps {on_ranks(self.ranks.size)}"
        )
        lines = aligned(facts)
        if notes := self.stored.report.get("notes"):
            lines += ["", "About the mesh (all notes are in region.json):"]
            lines += [f"  - {note}" for note in notes[:_MOST_LISTED]]
        return lines


def _cases(summary: Summary) -> str:
    by_population = [
        f"{count(outcome['cases'])} in {name}"
        for name, outcome in summary.get("populations", {}).items()
        if outcome["cases"] is not None
    ]
    return ", ".join(by_population) or count(summary["cases"])


def _towns_reached(arrivals: dict[str, float | None], unit: str) -> str:
    """List the largest of the towns reached, in order of arrival. `arrivals` is largest first."""
    reached = {name: time for name, time in arrivals.items() if time is not None}
    text = f"{len(reached)} of {len(arrivals)} towns"
    if not reached:
        return text
    largest = sorted(list(reached)[:_MOST_LISTED], key=reached.__getitem__)
    listed = [f"{name} {reached[name]:.3g}" for name in largest]
    if len(reached) > _MOST_LISTED:
        listed.append("...")
    return f"{text}: {', '.join(listed)} (t in {unit or 'model time'})"
