"""The criterion by place, and the searches for the least care."""

from pathlib import Path
from typing import Any

from epifield._errors import InputError
from epifield._model.calendar import time_of
from epifield._text import find_name
from spatial._questions.analyse.period import changes_in_time, find_cycle
from spatial._questions.analyse.threshold import reproduction_number
from spatial._questions.control import criterion
from spatial._questions.control.least_care import highest_infected, least_care, most_care
from spatial._questions.question import Output, Question, Summary, one_run
from spatial._questions.text import aligned
from spatial._scenario import studies
from spatial._scenario.events import interventions
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._simulation.trajectory import Trajectory
from spatial._solver.problem import Array, Problem


def lever_parameters(scenario: Scenario, name: str, lever: studies.Lever) -> list[str]:
    where, known = f"control.{name}.parameter", scenario.parameters
    return list({find_name(given, known, "parameter", where): None for given in lever.parameter})


def _rates(problem: Problem) -> str:
    if not changes_in_time(problem):
        return "constant"
    return "changing" if find_cycle(problem) is None else "periodic"


class Control(Question):
    """All the work is done in `prepare`, since it may prove that a ceiling is impossible.

    Attributes:
        worst: The worst values at each node, as the scenario stands.
    """

    def check(self) -> None:
        scenario = self.scenario
        self._table = table = scenario.control or studies.Control()
        self._care = lever_parameters(scenario, "care", table.care or studies.Care())
        if not scenario.model.infected:
            raise InputError("model.infected: is empty, so there is nothing to control.")
        if table.until is not None and time_of(table.until, scenario.time, "control.until") <= 0:
            raise InputError("control.until: should come after the start.")
        until = {} if table.until is None else {"time.end": table.until}
        self.model = ParsedModel(one_run(scenario, until))
        for name in set(self._care).intersection(self.model.parameters.unused):
            raise InputError(f"control.care.parameter: no formula uses '{name}'.")

    def prepare(self) -> None:
        super().prepare()
        run, ceiling = self.simulation.trajectory, self._table.ceiling
        self._problem, at_start = run.problem, self._greatest(run.infected())
        if ceiling is not None and ceiling < at_start:
            raise InputError(
                f"control.ceiling: {ceiling:.6g} is impossible: the density of infected is "
                f"already {at_start:.6g} at the start."
            )
        self.worst = criterion.extremes(run.problem)
        self._highest = None if ceiling is None else highest_infected(run)
        self.warnings += run.warnings() if ceiling is not None else []
        if left_out := interventions(self.model.events):
            self.warnings.append(
                f"R0, its least care and the criterion leave out {left_out}, so a run may differ "
                "from them. Only the runs for a ceiling have the events."
            )
        if self.model.transports:
            self.warnings.append(
                "The criterion is a theorem for plain diffusion, and this model's movement may "
                "gather people. R0, its least care and the runs for a ceiling do allow for that."
            )
        self._rows = [self._row(*region) for region in criterion.regions(run.problem)]
        self._summary = self._search()

    def answer(self, output: Output) -> Summary:
        rows = [list(row.values()) for row in self._rows]
        output.write_table("criterion.csv", list(self._rows[0]), rows)
        fields: dict[str, Array | None] = {
            "local_growth": self.worst.growth,
            "infection_rate": self.worst.infection,
            "care": self.worst.removal,
            "highest_infected": self._highest,
        }
        known = {name: values for name, values in fields.items() if values is not None}
        output.frames(self.stored, 1).write(0.0, self._problem.domain, known)
        return self._summary

    def _row(self, kind: str, name: str, nodes: Any) -> dict[str, Any]:
        damping = self._table.eta * (self._table.ceiling or 0)
        facts = criterion.evaluate(
            self.worst, self._problem.domain.mass, nodes, damping, self.ranks
        )
        highest = None if self._highest is None else self._greatest(self._highest[nodes])
        return {"kind": kind, "place": name, **facts, "highest_infected": highest}

    def _search(self) -> Summary:
        table, end, region = self._table, self.model.end, self._rows[0]
        guess = region["max_infection_rate"] or max(region["max_growth"], 1 / end)
        self.progress.announce("Seeking the least care that brings R0 below 1")
        for_r0 = least_care(lambda care: reproduction_number(self._with(care).problem), 1.0, guess)
        # If only the care itself changed in time, a uniform one leaves constant rates.
        self._only_at_start = _rates(self._with(guess).problem) == "changing"
        if for_r0 is None:
            self.warnings.append(f"No care up to {most_care(guess):.3g} brings R0 below 1.")
        elif self._only_at_start:
            self.warnings.append(
                "least_care_for_R0 is for the rates of t = 0. They change and do not repeat, so "
                "it may not hold an outbreak down later. A ceiling is tested over the whole run."
            )
        for_ceiling = None if table.ceiling is None else self._for_ceiling(table.ceiling, guess)
        return {
            "R0": reproduction_number(self._problem),
            "rates": _rates(self._problem),
            **{key: fact for key, fact in region.items() if key not in ("kind", "place")},
            "condition_holds": None if region["condition"] is None else region["condition"] < 0,
            "eta": table.eta,
            "ceiling": table.ceiling,
            "until": end,
            "least_care_for_R0": for_r0,
            "least_care_for_ceiling": for_ceiling,
            "nodes": self.stored.nodes,
        }

    def _for_ceiling(self, ceiling: float, guess: float) -> float:
        def highest(care: float) -> float:
            self.progress.announce(f"Trying the ceiling with care {care:.6g}")
            return self._greatest(highest_infected(self._with(care)))

        least = least_care(highest, ceiling, guess)
        if least is None:
            raise InputError(
                f"control.ceiling: {ceiling:.6g} is impossible: the infected pass it even with "
                f"{' and '.join(self._care)} = {most_care(guess):.3g} everywhere."
            )
        return least

    def _with(self, care: float) -> Trajectory:
        uniform = {f"parameters.{name}": float(care) for name in self._care}
        return self.start(ParsedModel(one_run(self.model.scenario, uniform)))

    def _greatest(self, densities: Array) -> float:
        return float(self.ranks.max(densities.max(initial=0)))

    def describe(self, summary: Summary, folder: Path) -> list[str]:
        for_r0, at_risk = summary["least_care_for_R0"], summary["share_at_risk"]
        when = "" if summary["rates"] == "constant" else " at some time"
        facts = {
            "At risk": f"{at_risk:.1%} of people live where infection outruns care{when}",
            "Theorem 4.1": "is for one infected compartment, and this model has more",
            "R0": f"{summary['R0']:.6g}",
            "Least care": "none found" if for_r0 is None else f"{for_r0:.6g} for R0 below 1",
        }
        if summary["rates"] == "changing":
            facts["R0"] += " at t = 0; the rates change, so this does not tell an outbreak's fate"
        if self._only_at_start:
            facts["Least care"] += " at t = 0"
        if summary["condition"] is not None:
            facts["Theorem 4.1"] = (
                f"condition (9) {'holds' if summary['condition_holds'] else 'does not hold'} for "
                f"the whole region: it comes to {summary['condition']:.4g} with "
                f"eta = {summary['eta']:g}"
            )
        if summary["ceiling"] is None:
            facts[""] = "give --ceiling DENSITY for the least that keeps the infected under it"
        else:
            facts[""] = (
                f"{summary['least_care_for_ceiling']:.6g} to keep the infected under "
                f"{summary['ceiling']:g} up to t = {summary['until']:g} "
                f"(as it stands they reach {summary['highest_infected']:.4g})"
            )
        return aligned(facts)
