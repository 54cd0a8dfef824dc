"""`run`: scenario → mesh → operators → time loop → results folder."""

from __future__ import annotations

import contextlib
import json
import time
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epifield._errors import InputError
from epifield._files import write_atomically
from epifield._scenario import Source
from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._domain.store import open_mesh
from spatial._fronts import front_measures, front_outcome
from spatial._output.monitor import Place
from spatial._output.progress import Progress, announce
from spatial._output.resolution import mesh_warnings
from spatial._output.series import Measure
from spatial._parallel.ranks import Ranks
from spatial._parallel.signals import stop_requests
from spatial._run import checkpoint, convergence
from spatial._run.destination import Destination, Out, check_destination, claim_destination
from spatial._run.recorder import Recorder
from spatial._run.resuming import resume_point
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import Overrides, naming, read_scenario, short_name, with_defaults
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._solver.controller import Clock, Controller
from spatial._solver.problem import Array, Problem

if TYPE_CHECKING:
    from epifield._results import ResultsFolder


@dataclass(frozen=True)
class Finished:
    """What a command has to tell its user."""

    path: Path
    scenario: Scenario
    summary: dict[str, Any]
    ranks: int


def run_scenario(
    ranks: Ranks,
    source: Source | Scenario,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Finished:
    progress = progress and ranks.is_root
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, not both.")
    started = time.perf_counter()
    scenario, name = read_scenario(source, overrides), short_name(source)
    with naming(source):
        model = ParsedModel(with_defaults(scenario))
        warnings = scenario_warnings(model, overrides)
    check_destination(ranks, out, overwrite or resume)
    with contextlib.ExitStack() as stack:
        destination, resumed = None, None
        if resume:
            destination = stack.enter_context(
                claim_destination(ranks, out, name, False, resume=True)
            )
            with naming(source):
                resumed = destination.write(lambda folder: resume_point(folder.path, scenario))
        with naming(source):
            if destination and resumed:
                model = ParsedModel(read_scenario(scenario, {"time.every": resumed.every}))
                stored = destination.write(lambda folder: open_mesh(folder.path / checkpoint.MESH))
            else:
                announce("Preparing the mesh and the model", progress)
                stored = obtain_mesh(scenario.mesh, model.mesh_fit, ranks)
            problem = Problem(model, Domain(stored, ranks))
            start, measures = problem.initial_state(), front_measures(problem)
        destination = destination or stack.enter_context(
            claim_destination(ranks, out, name, overwrite)
        )
        with naming(source):
            run = _Run(problem, destination, progress, warnings, started)
            return run.complete(start, measures, resumed)


class _Run:
    def __init__(
        self,
        problem: Problem,
        destination: Destination,
        progress: bool,
        warnings: list[str],
        started: float,
    ) -> None:
        self._problem, self._destination, self._progress = problem, destination, progress
        self._scenario = problem.model.scenario
        self._summary: dict[str, Any] = {"title": self._scenario.title}
        self._warnings = warnings
        self._seconds: dict[str, float] = {}
        self._lap_started = started

    def complete(
        self, start: Array, measures: dict[str, Measure], resumed: checkpoint.Header | None
    ) -> Finished:
        destination, output = self._destination, self._scenario.output
        state = self._solve(start.copy(), measures, resumed)
        for entries, warnings in (
            mesh_warnings(self._problem, start, state),
            front_outcome(self._problem, start, state, destination),
        ):
            self._summary |= entries
            self._warnings += warnings
        # The summary marks a finished run, whatever becomes of the check or the figures.
        self._write_summary()
        if output.check_convergence:
            self._check_convergence()
            self._lap("convergence")
        if output.figures:
            announce("Drawing the figures", self._progress)
            self._warnings += destination.write(self._draw)
            self._lap("figures")
        return Finished(
            destination.path, self._scenario, self._write_summary(), destination.ranks.size
        )

    def _solve(
        self, state: Array, measures: dict[str, Measure], resumed: checkpoint.Header | None
    ) -> Array:
        problem, destination = self._problem, self._destination
        with stop_requests() as stop:
            destination.write(lambda folder: folder.remove("summary.json"))
            destination.write_scenario(self._scenario)
            if resumed is None:
                destination.write(self._write_geography)
            recorder = Recorder(problem, destination, measures, resumed, stop)
            clock = recorder.restore(resumed, state) if resumed else Clock()
            self._lap("set_up")
            bar = Progress("Solving", problem.model.end, self._scenario.time.unit, self._progress)
            Controller(problem, [bar, recorder.monitor, recorder]).run(state, clock)
        self._lap("solve")
        # Writing is interleaved with solving, and is accounted for apart.
        self._seconds["solve"] = round(self._seconds["solve"] - recorder.seconds, 4)
        self._seconds["output"] = round(recorder.seconds, 4)
        self._summary |= recorder.monitor.outcome(state)
        self._summary |= {"nodes": problem.domain.stored.nodes, "steps": clock.steps}
        if self._scenario.time.step is None:
            self._summary["time_error"] = clock.error
        places = recorder.monitor.by_place(state)
        header = [field.name for field in fields(Place)][1:]
        for kind in {place.kind: None for place in places}:
            rows = [list(astuple(place))[1:] for place in places if place.kind == kind]
            destination.write_table(f"{kind}s.csv", header, rows)
            if kind == "town" and problem.system.has_prevalence:
                self._summary["arrival_times"] = {row[0]: row[-1] for row in rows}
        return state

    def _write_geography(self, folder: ResultsFolder) -> None:
        from spatial._figures import write_overlays

        domain = self._problem.domain
        checkpoint.keep_mesh(domain, folder)
        write_overlays(folder, domain.stored, self._problem.model)
        report = {"format_version": 1, **domain.stored.report, "crs": domain.stored.crs}
        write_atomically(folder.file("region.json"), json.dumps(report, indent=2) + "\n")

    def _check_convergence(self) -> None:
        announce("Halving the mesh size and the time step", self._progress)
        changes, nodes = convergence.check_convergence(self._problem, self._progress)
        rows = [[*astuple(change), change.relative] for change in changes]
        self._destination.write_table("convergence.csv", ["name", "run", "halved", "change"], rows)
        worst = max(changes, key=lambda change: change.relative)
        self._summary["convergence"] = {
            "converged": bool(worst.relative < convergence.LIMIT),
            "largest_change": worst.relative,
            "largest_change_in": worst.quantity,
            "nodes": nodes,
        }
        if worst.relative >= convergence.LIMIT:
            self._warnings.append(
                f"Not converged: halving the mesh size and the time step moves {worst.quantity} "
                f"by {worst.relative:.1%}. Raise mesh.refine, or lower time.tolerance."
            )

    def _draw(self, folder: ResultsFolder) -> list[str]:
        from spatial._figures import draw_figures

        return draw_figures(folder, self._problem.domain.stored, self._problem.model)

    def _lap(self, name: str) -> None:
        now = time.perf_counter()
        self._seconds[name], self._lap_started = round(now - self._lap_started, 4), now

    def _write_summary(self) -> dict[str, Any]:
        summary = {**self._summary, "warnings": self._warnings, "seconds": self._seconds}
        self._destination.write_summary(summary)
        return summary
