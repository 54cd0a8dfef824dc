"""Running the variants one after another, on as few meshes as they need."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from epifield._errors import InputError, RunError
from epifield._model.calendar import tidy, time_of
from epifield._text import find_name
from spatial._domain.store import StoredMesh
from spatial._questions.compare.comparison import Comparison
from spatial._questions.compare.given_fit import GivenFit
from spatial._questions.compare.intervals import Intervals
from spatial._questions.compare.own_names import with_own_names
from spatial._questions.compare.variants import Variant, list_variants
from spatial._questions.question import Output, Question, Summary
from spatial._scenario import studies
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.events import late_event_warnings
from spatial._scenario.model import ParsedModel
from spatial._scenario.population_rows import PopulationRows
from spatial._scenario.system import System
from spatial._simulation.trajectory import Trajectory
from spatial._solver.problem import Array

_MOST_PANELS = 18


class Compare(Question):
    """Keeps a row of numbers for each run, and fields only for the panels of the figure.

    Attributes:
        field: What the panels show.
        unit: What it counts; None for a prevalence.
        panels: A caption, a mesh and the field on it, on rank 0.
        swept: The column of `comparison.csv` for each swept key.
    """

    def check(self) -> None:
        self._table = self.scenario.compare or studies.Compare()
        self._fit = GivenFit.taken_by(self, self._table, "compare")
        self._variants = list_variants(self.scenario)
        self.comparison = Comparison()
        self.panels: list[tuple[str, StoredMesh, Array]] = []
        self.swept = {
            key: key if "." in key else f"parameters.{key}"
            for variant in self._variants
            for key in variant.swept
        }
        # A mistake in the last variant must not wait for all the runs before it.
        for variant in reversed(self._variants):
            with _blaming(variant):
                model, _ = self._model_of(variant)
                scenario_warnings(model, variant.overrides)
                self.field = self._field_of(model)
                shown = _population_shown(self.field, model.system)
                self.unit = None if self.field == shown.title("prevalence") else shown.unit
                self._panel_times(model)

    def prepare(self) -> None:
        with _blaming(self._variants[0]):
            self.simulation = self.simulate(self._model_of(self._variants[0])[0])
        self._intervals = None
        if self._fit is not None:
            self._intervals = Intervals(self._fit, self.stored, self)
            for variant in self._variants:
                with _blaming(variant):
                    self._fit.check_variant(*self._model_of(variant))

    def answer(self, output: Output) -> Summary:
        count, comparison = len(self._variants), self.comparison
        frames, outcomes = output.frames(self.stored, count, self.scenario), []
        most_shown = min(count, _MOST_PANELS // (len(self._table.times) or 1))
        shown = (
            np.linspace(0, count - 1, most_shown).round() if self.scenario.output.figures else ()
        )
        warned: list[tuple[str, list[str]]] = []
        try:
            for number, variant in enumerate(self._variants):
                self.progress.announce(f"Run {number + 1} of {count}: {variant.name}")
                with _blaming(variant):
                    model, drawn = self._model_of(variant)
                    run = self._run(variant, model, number in shown)
                    if number == 0:
                        self.warnings += run.check_mesh()[1]
                warned.append((variant.name, self._warnings_of(run)))
                settings = {column: variant.swept.get(key) for key, column in self.swept.items()}
                outcomes.append(comparison.add(variant.name, run, settings))
                if self._intervals is not None:
                    with _blaming(variant):
                        comparison.add_intervals(self._intervals.of(variant.name, run, drawn))
                if run is self.simulation.trajectory:
                    final = {name: _values(name, run) for name in ("infected", "cases", self.field)}
                    frames.write(number, run.problem.domain, final)
        except BaseException:
            if comparison.rows:
                output.rescue_table(*comparison.table())
            raise
        self.warnings += _named_unless_shared(warned)
        output.write_table(*comparison.table())
        return {
            "baseline": comparison.rows[0]["variant"],
            "cases": comparison.rows[0]["cases"],
            "runs": count,
            "fewest_cases": min(comparison.rows, key=lambda row: row["cases"])["variant"],
            "minimum": min(outcome["minimum"] for outcome in outcomes),
            "balance_error": max(outcome["balance_error"] for outcome in outcomes),
            "nodes": self.stored.nodes,
        } | (self._intervals.finish(output, comparison) if self._intervals else {})

    def describe(self, summary: Summary, folder: Path) -> list[str]:
        return self.comparison.describe() + (self._intervals.describe() if self._intervals else [])

    def _run(self, variant: Variant, model: ParsedModel, shown: bool) -> Trajectory:
        run = self.start(model)
        domain, unit = run.problem.domain, self.scenario.time.unit
        for time in self._panel_times(model) if shown else ():
            run.advance(until=time)
            caption = f"{variant.name}, t = {time:g} {unit}".rstrip()
            values = domain.gather(_values(self._field_of(model), run))
            self.panels.append((caption, domain.stored, values))
        run.advance()
        return run

    def _warnings_of(self, run: Trajectory) -> list[str]:
        model = run.problem.model
        found = late_event_warnings(model.events, model.end) + run.warnings()
        return [text for text in found if text not in self.warnings]

    def _model_of(self, variant: Variant) -> tuple[ParsedModel, dict[str, str]]:
        """Return it with the parameter that takes the draws of each fitted one."""
        fitted = self._fit.names if self._fit else []
        scenario, drawn = with_own_names(self.scenario, variant.overrides, fitted)
        return ParsedModel(scenario), drawn

    def _field_of(self, model: ParsedModel) -> str:
        known = dict.fromkeys(["infected", "prevalence", "cases", *model.system.members])
        for other in model.system.others:
            known |= {other.title("prevalence"): None} if other.has_prevalence else {}
            known |= {other.title("cases"): None} if model.system.has_cases(other) else {}
        return find_name(self._table.field, known, "field", "compare.field")

    def _panel_times(self, model: ParsedModel) -> list[float]:
        frames = {tidy(time): time for time in model.frame_times}
        times = {
            tidy(time_of(at, model.scenario.time, "compare.times")) for at in self._table.times
        }
        for time in times.difference(frames):
            raise InputError(
                f"compare.times: {time:g} is not a frame. Frames are time.every = "
                f"{model.every:g} apart, up to time.end = {model.end:g}."
            )
        return [frames[time] for time in sorted(times)] or [model.end]


@contextmanager
def _blaming(variant: Variant) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        if not variant.where:
            raise
        raise type(error)(f"{variant.where}: {error}") from None


def _values(field: str, run: Trajectory) -> Array:
    problem, state, system = run.problem, run.state, run.problem.system
    if field in system.members:
        densities = problem.densities(state)
        return np.sum([densities[name] for name in system.members[field]], axis=0)
    if field == "infected":
        return run.infected()
    population = _population_shown(field, system)
    if field == population.title("cases"):
        return state[population.cases_row]
    ill = state[population.infected_field_rows].sum(axis=0)
    return ill / np.maximum(state[population.field_rows].sum(axis=0), 1e-300)


def _named_unless_shared(warned: list[tuple[str, list[str]]]) -> list[str]:
    """Give a warning of every variant once, and any other with its variant's name."""
    shared = [text for text in warned[0][1] if all(text in own for _, own in warned)]
    return shared + [
        f"{name}: {text}" for name, own in warned for text in own if text not in shared
    ]


def _population_shown(field: str, system: System) -> PopulationRows:
    name = system.members.get(field, [field])[0]
    owners = (other for other in system.others if name in (*other.compartments, *other.titles))
    return next(owners, system.main)
