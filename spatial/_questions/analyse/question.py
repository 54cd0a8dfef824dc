"""The analysis at each time that differs, and its tables."""

from pathlib import Path

import numpy as np

from epifield._errors import InputError
from spatial._questions.analyse.period import changes_in_time, find_cycle, stated_period
from spatial._questions.analyse.snapshot import over_period, snapshot_times, take_snapshot
from spatial._questions.analyse.verdict import shown_number, threshold_facts
from spatial._questions.question import Output, Question, Summary
from spatial._questions.text import aligned, on_ranks
from spatial._scenario.events import interventions
from spatial._scenario.loading import with_defaults
from spatial._scenario.model import ParsedModel
from spatial._simulation.mesh_checks.drift import drift_warnings
from spatial._simulation.mesh_checks.reach import reach_warnings
from spatial._simulation.mesh_checks.resolution import added_diffusion, fit_warnings

_MOST_LISTED = 5
# An outbreak is even if its least density is above this share of its greatest.
_EVEN = 0.999


class Analyse(Question):
    def check(self) -> None:
        self.scenario = with_defaults(self.scenario)
        if not self.model.system.infected:
            raise InputError("model.infected: is empty, so there is no outbreak to analyse.")
        stated_period(self.model)

    def prepare(self) -> None:
        # Seeds and events play no part, so one that lies off the mesh must not stop the analysis.
        undisturbed = self.scenario.model_copy(update={"seeds": [], "events": []})
        self.simulation = self.simulate(ParsedModel(undisturbed))
        if left_out := interventions(self.model.events):
            self.warnings.append(
                f"R0 and the growth rate leave out {left_out}, so a run may differ from them. "
                "For R0 after a campaign, put its outcome in [initial]."
            )
        self._problem = problem = self.simulation.trajectory.problem
        self.progress.announce("Finding the eigenvalues")
        self._cycle, self._changes = find_cycle(problem), changes_in_time(problem)
        if self._cycle is None:
            times = snapshot_times(problem, problem.model.end)
            self._snapshots = [take_snapshot(problem, time) for time in times]
            self._main = self._snapshots[0]
        else:
            self._main, self._snapshots, warnings = over_period(self._cycle)
            self.warnings += warnings
        outbreak = self._main.fields["outbreak"]
        self._added_diffusion = added_diffusion(problem, outbreak * problem.domain.mass)
        self.warnings += fit_warnings(problem, self._added_diffusion)
        self.warnings += drift_warnings(problem, [self._main.state], outbreak)
        self.warnings += reach_warnings(problem, outbreak * problem.domain.mass)

    def answer(self, output: Output) -> Summary:
        snapshots = self._snapshots
        output.write_table(
            "series.csv",
            ["time", "R0", "growth_rate", *(f"disease_free_{u}" for u in snapshots[0].totals)],
            [[at.time, at.number, at.growth_rate, *at.totals.values()] for at in snapshots],
        )
        shown = [self._main] if self._cycle else snapshots
        frames = output.frames(self.stored, len(shown))
        for snapshot in shown:
            frames.write(snapshot.time, self._problem.domain, snapshot.fields)
        summary, largest_shares = self._summary(), self._write_places(output)
        if self._is_even():
            summary["notes"].append(
                "No place is favoured: an outbreak takes hold equally well everywhere."
            )
        else:
            summary |= largest_shares
        if self._cycle:
            summary["notes"].append(
                "R0 and the growth rate are those of the whole period, and the local R0 is that "
                "of the mean rates. Those in series.csv are for the rates of single moments, "
                "and do not tell whether an outbreak grows."
            )
        elif self._changes:
            summary["notes"].append(
                "Coefficients change in time, and are held as they are at t = 0. series.csv does "
                "the same for later times, for a population that has had no epidemic. If they "
                "repeat, as seasons do, set analyse.period to get the periodic R0."
            )
        return summary | {"seconds": {"analysis": self.elapsed()}}

    def _summary(self) -> Summary:
        first, mass, ranks = self._main, self._problem.domain.mass, self.ranks
        local = first.fields["local_R0"]
        noted = [first] if self._cycle else self._snapshots
        initial = {} if first.initial_number is None else {"R_initial": first.initial_number}
        return {
            "R0": first.number,
            **initial,
            "growth_rate": first.growth_rate,
            "rates": "periodic" if self._cycle else "changing" if self._changes else "constant",
            **({"period": self._cycle.period} if self._cycle else {}),
            "largest_local_R0": float(ranks.max(local.max(initial=0))),
            "share_of_area_above_1": float(ranks.sum(mass @ (local > 1)) / ranks.sum(mass.sum())),
            "totals": first.totals,
            "nodes": self.stored.nodes,
            "notes": list(dict.fromkeys(note for at in noted for note in at.notes)),
            "added_diffusion": self._added_diffusion,
        }

    def _write_places(self, output: Output) -> Summary:
        """Write towns.csv and zones.csv, and return the largest shares of the outbreak."""
        sites, mass = self._problem.nodes, self._problem.domain.mass
        local, outbreak = (self._main.fields[name] for name in ("local_R0", "outbreak"))
        entries = {}
        for kind in ("town", "zone"):
            if not (names := sites.names(kind)):
                continue
            endless, ground = np.isinf(local), sites.shares(kind, by_area=True)
            fields = 1.0, np.where(endless, 0, local), endless
            area, total, infinite = self.ranks.sum([ground @ (mass * field) for field in fields])
            share = self.ranks.sum(sites.shares(kind) @ (mass * outbreak))
            mean = np.divide(total, area, np.full(len(names), np.nan), where=area > 0)
            mean[infinite > 0] = np.inf
            order = np.argsort(-share.round(9), kind="stable")
            rows = [[names[k], mean[k], share[k]] for k in order]
            output.write_table(f"{kind}s.csv", ["name", "local_R0", "outbreak_share"], rows)
            entries[f"outbreak_{kind}s"] = {names[k]: share[k] for k in order[:_MOST_LISTED]}
        return entries

    def _is_even(self) -> bool:
        outbreak = self._main.fields["outbreak"]
        most, minus_least = self.ranks.max([outbreak.max(initial=0), -outbreak.min(initial=np.inf)])
        return bool(-minus_least > _EVEN * most)

    def describe(self, summary: Summary, folder: Path) -> list[str]:
        facts = threshold_facts(self._main, self._cycle, self._changes, self.model)
        if "R_initial" in summary:
            facts["At the start"] = (
                f"{shown_number(summary['R_initial'])}, before the population has settled"
            )
        facts["Local R0"] = (
            f"up to {shown_number(summary['largest_local_R0'])}; "
            f"above 1 on {summary['share_of_area_above_1']:.1%} of the region"
        )
        for kind in ("towns", "zones"):
            if shares := summary.get(f"outbreak_{kind}"):
                listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
                facts[kind.title()] = f"{listed} of the outbreak"
        facts["Took"] = (
            f"{summary['seconds']['analysis']:.1f} s for {summary['nodes']:,} nodes "
            f"{on_ranks(self.ranks.size)}"
        )
        return [*aligned(facts), *(f"  - {note}" for note in summary["notes"])]
