"""`compare`: variants of a scenario in one table and on one colour scale."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from epifield._errors import InputError, RunError
from epifield._model.calendar import tidy, time_of
from epifield._scenario import Source
from epifield._text import find_name
from spatial._domain.store import StoredMesh
from spatial._output.progress import announce
from spatial._parallel.ranks import Ranks
from spatial._run.destination import Destination, Out, check_destination, claim_destination
from spatial._run.run import Finished
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import Overrides, naming, short_name
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._scenario.studies import Compare
from spatial._solver.controller import Clock, Observer
from spatial._solver.problem import Array, Problem
from spatial._studies.comparison import Comparison
from spatial._studies.fields import FieldFile
from spatial._studies.runs import Bench, Run, changed, infected, read_study, simulate
from spatial._studies.variants import Variant, list_variants

if TYPE_CHECKING:
    from epifield._results import ResultsFolder

_MOST_PANELS = 18


def compare_scenario(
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
        study = _Study(scenario, list_variants(scenario), warnings, ranks)
    check_destination(ranks, out, overwrite)
    with naming(source):
        announce("Preparing the mesh and the model", progress)
        baseline = study.prepare()
    with claim_destination(ranks, out, f"{short_name(source)}-compare", overwrite) as destination:
        destination.write_scenario(scenario)
        with naming(source):
            summary = study.complete(destination, baseline, progress)
        return Finished(destination.path, scenario, summary, ranks.size)


@contextmanager
def _blaming(variant: Variant) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        if not variant.where:
            raise
        raise type(error)(f"{variant.where}: {error}") from None


class _Study:
    """Keeps a row of numbers for each run, and fields only for the panels of the figure."""

    def __init__(
        self, scenario: Scenario, variants: list[Variant], warnings: list[str], ranks: Ranks
    ) -> None:
        self._scenario, self._variants, self._warnings = scenario, variants, warnings
        self._table, self._bench = scenario.compare or Compare(), Bench(ranks)
        self._comparison = Comparison()
        self._panels: list[tuple[str, StoredMesh, Array]] = []
        count = min(len(variants), _MOST_PANELS // (len(self._table.times) or 1))
        self._shown = set(np.linspace(0, len(variants) - 1, count).round().astype(int).tolist())
        # A mistake in the last variant must not wait for all the runs before it.
        for variant in reversed(variants):
            with _blaming(variant):
                model = ParsedModel(changed(scenario, variant.overrides))
                scenario_warnings(model, variant.overrides)
                self._field = _field(self._table, model)
                _times(self._table, model)

    def prepare(self) -> StoredMesh:
        with _blaming(self._variants[0]):
            problem = self._bench.problem(changed(self._scenario, self._variants[0].overrides))
            problem.initial_state()
        return problem.domain.stored

    def complete(
        self, destination: Destination, mesh: StoredMesh, progress: bool
    ) -> dict[str, Any]:
        fields, count = FieldFile(destination, mesh, len(self._variants)), len(self._variants)
        swept = {key: None for variant in self._variants for key in variant.swept}
        columns = {key: key if "." in key else f"parameters.{key}" for key in swept}
        checks = []
        try:
            for number, variant in enumerate(self._variants):
                announce(f"Run {number + 1} of {count}: {variant.name}", progress)
                with _blaming(variant):
                    run = self._run(number, variant)
                settings = {column: variant.swept.get(key) for key, column in columns.items()}
                self._comparison.add(variant.name, run, settings)
                checks.append((run.outcome["minimum"], run.outcome["balance_error"]))
                if run.problem.domain.stored.path == mesh.path:
                    names = dict.fromkeys(["infected", "cases", self._field])
                    final = {name: _values(name, run.problem, run.state) for name in names}
                    fields.write(number, run.problem.domain, final)
        finally:
            self._comparison.write(destination)
        rows = self._comparison.rows
        summary = {
            "title": self._scenario.title,
            "baseline": rows[0]["variant"],
            "cases": rows[0]["cases"],
            "runs": count,
            "fewest_cases": min(rows, key=lambda row: row["cases"])["variant"],
            "minimum": min(least for least, _ in checks),
            "balance_error": max(error for _, error in checks),
            "nodes": mesh.nodes,
            "warnings": self._warnings,
        }
        destination.write_summary(summary)
        if self._scenario.output.figures:
            announce("Drawing the figures", progress)
            self._warnings += destination.write(lambda folder: self._draw(folder, columns))
            destination.write_summary(summary)
        return summary

    def _run(self, number: int, variant: Variant) -> Run:
        problem = self._bench.problem(changed(self._scenario, variant.overrides))
        shown = number in self._shown and self._scenario.output.figures
        camera = _Camera(problem, self._table)
        run = simulate(problem, [camera] if shown else [])
        unit = self._scenario.time.unit
        self._panels += [
            (f"{variant.name}, t = {time:g} {unit}".rstrip(), problem.domain.stored, values)
            for time, values in camera.pictures
        ]
        if number == 0:
            self._warnings += run.warnings()
        return run

    def _draw(self, folder: ResultsFolder, swept: dict[str, str]) -> list[str]:
        from spatial._studies.charts import draw_cases
        from spatial._studies.isolines import draw_isolines

        title = self._scenario.title
        draw_cases(folder.file("cases.png"), self._comparison.rows, list(swept.values()), title)
        return draw_isolines(folder.file("comparison.png"), self._panels, self._field, title)


class _Camera(Observer):
    """Gathers the field on rank 0 at the times of the panels."""

    def __init__(self, problem: Problem, table: Compare) -> None:
        self._problem = problem
        self._field = _field(table, problem.model)
        self._times = _times(table, problem.model)
        self.pictures: list[tuple[float, Array]] = []

    def frame(self, state: Array, clock: Clock) -> None:
        if clock.time in self._times:
            values = _values(self._field, self._problem, state)
            self.pictures.append((clock.time, self._problem.domain.gather(values)))


def _field(table: Compare, model: ParsedModel) -> str:
    known = dict.fromkeys(["infected", "prevalence", "cases", *model.system.compartments])
    return find_name(table.field, known, "field", "compare.field")


def _times(table: Compare, model: ParsedModel) -> list[float]:
    frames = {tidy(time): time for time in model.frame_times}
    times = [tidy(time_of(at, model.scenario.time, "compare.times")) for at in table.times]
    for time in set(times).difference(frames):
        raise InputError(
            f"compare.times: {time:g} is not a frame. Frames are time.every = "
            f"{model.every:g} apart, up to time.end = {model.end:g}."
        )
    return [frames[time] for time in times] or [model.end]


def _values(field: str, problem: Problem, state: Array) -> Array:
    system = problem.system
    if field in system.compartments:
        return problem.densities(state)[field]
    if field == "cases":
        return state[problem.cases_row]
    if field == "infected":
        return infected(problem, state)
    ill = state[[row for row in system.infected_rows if row in system.field_rows]].sum(axis=0)
    return ill / np.maximum(state[system.field_rows].sum(axis=0), 1e-300)
