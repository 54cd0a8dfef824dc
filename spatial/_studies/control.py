"""`control`: where care holds an epidemic down, and the least uniform care that does."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epifield._errors import InputError
from epifield._model.calendar import time_of
from epifield._scenario import Source
from spatial._analysis.threshold import reproduction_number
from spatial._output.progress import announce
from spatial._parallel.ranks import Ranks
from spatial._run.destination import Destination, Out, check_destination, claim_destination
from spatial._run.run import Finished
from spatial._scenario.loading import Overrides, naming, short_name
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._scenario.studies import Care, Control
from spatial._solver.problem import Array, Problem
from spatial._studies import criterion
from spatial._studies.allocation import lever_parameters
from spatial._studies.fields import FieldFile
from spatial._studies.least_care import highest_infected, least_care, most_care, overall
from spatial._studies.runs import Bench, changed, infected, read_study

if TYPE_CHECKING:
    from epifield._results import ResultsFolder


def control_scenario(
    ranks: Ranks,
    source: Source | Scenario,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Finished:
    progress = progress and ranks.is_root
    scenario, warnings = read_study(source, overrides)
    check_destination(ranks, out, overwrite)
    with naming(source):
        study = _Study(scenario, warnings, progress, ranks)
        summary = study.summary()
    with claim_destination(ranks, out, f"{short_name(source)}-control", overwrite) as destination:
        destination.write_scenario(scenario)
        study.write(destination)
        destination.write_summary(summary)
        if scenario.output.figures:
            warnings += destination.write(study.draw)
            destination.write_summary(summary)
        return Finished(destination.path, scenario, summary, ranks.size)


class _Study:
    def __init__(
        self, scenario: Scenario, warnings: list[str], progress: bool, ranks: Ranks
    ) -> None:
        self._table = table = scenario.control or Control()
        self._warnings, self._progress, self._bench = warnings, progress, Bench(ranks)
        self._care = lever_parameters(scenario, "care", table.care or Care())
        if not scenario.model.infected:
            raise InputError("model.infected: is empty, so there is nothing to control.")
        if table.until is not None and time_of(table.until, scenario.time, "control.until") <= 0:
            raise InputError("control.until: should come after the start.")
        self._scenario = changed(scenario, {} if table.until is None else {"time.end": table.until})
        for name in set(self._care).intersection(ParsedModel(self._scenario).parameters.unused):
            raise InputError(f"control.care.parameter: no formula uses '{name}'.")
        announce("Preparing the mesh and the model", progress)
        self._problem = problem = self._bench.problem(self._scenario)
        at_start = overall(infected(problem, problem.initial_state()), ranks)
        if table.ceiling is not None and table.ceiling < at_start:
            raise InputError(
                f"control.ceiling: {table.ceiling:.6g} is impossible: the density of infected is "
                f"already {at_start:.6g} at the start."
            )
        self._worst = criterion.extremes(problem)
        self._highest = None if table.ceiling is None else highest_infected(problem)
        self._rows = [self._row(*region) for region in criterion.regions(problem)]

    def summary(self) -> dict[str, Any]:
        table, end, whole = self._table, self._problem.model.end, self._rows[0]
        guess = whole["max_infection_rate"] or max(whole["max_growth"], 1 / end)
        announce("Seeking the least care that brings R0 below 1", self._progress)
        for_r0 = least_care(lambda care: reproduction_number(self._with(care)), 1.0, guess)
        if for_r0 is None:
            self._warnings.append(f"No care up to {most_care(guess):.3g} brings R0 below 1.")
        summary = {
            "title": self._scenario.title,
            "R0": reproduction_number(self._problem),
            **{key: fact for key, fact in whole.items() if key not in ("kind", "place")},
            "condition_holds": None if whole["condition"] is None else whole["condition"] < 0,
            "eta": table.eta,
            "ceiling": table.ceiling,
            "until": end,
            "least_care_for_R0": for_r0,
            "least_care_for_ceiling": None,
            "nodes": self._problem.domain.stored.nodes,
            "warnings": self._warnings,
        }
        if table.ceiling is not None:
            summary["least_care_for_ceiling"] = self._for_ceiling(table.ceiling, guess)
        return summary

    def write(self, destination: Destination) -> None:
        rows, worst = [list(row.values()) for row in self._rows], self._worst
        destination.write_table("criterion.csv", list(self._rows[0]), rows)
        fields: dict[str, Array | None] = {
            "local_growth": worst.growth,
            "infection_rate": worst.infection,
            "care": worst.removal,
            "highest_infected": self._highest,
        }
        known = {name: values for name, values in fields.items() if values is not None}
        domain = self._problem.domain
        FieldFile(destination, domain.stored, 1).write(0.0, domain, known)

    def draw(self, folder: ResultsFolder) -> list[str]:
        from spatial._studies.criterion_map import draw_criterion

        name = "local growth rate" if self._worst.infection is None else "αS₀ − β"
        return draw_criterion(folder, self._problem.domain.stored, name, self._scenario)

    def _row(self, kind: str, name: str, nodes: Any) -> dict[str, Any]:
        damping = self._table.eta * (self._table.ceiling or 0)
        facts = criterion.evaluate(
            self._worst, self._problem.domain.mass, nodes, damping, self._problem.ranks
        )
        highest = (
            None if self._highest is None else overall(self._highest[nodes], self._problem.ranks)
        )
        return {"kind": kind, "place": name, **facts, "highest_infected": highest}

    def _with(self, care: float) -> Problem:
        uniform = {f"parameters.{name}": float(care) for name in self._care}
        return self._bench.problem(changed(self._scenario, uniform))

    def _for_ceiling(self, ceiling: float, guess: float) -> float:
        def highest(care: float) -> float:
            announce(f"Trying the ceiling with care {care:.6g}", self._progress)
            return overall(highest_infected(self._with(care)), self._problem.ranks)

        least = least_care(highest, ceiling, guess)
        if least is None:
            raise InputError(
                f"control.ceiling: {ceiling:.6g} is impossible: the infected pass it even with "
                f"{' and '.join(self._care)} = {most_care(guess):.3g} everywhere."
            )
        return least
