"""The frames and the series of a run, kept in memory and handed over as `Results`."""

from __future__ import annotations

import time
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from spatial._domain.domain import Domain
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.model import ParsedModel
from spatial._simulation.provenance import geography, versions, write_region, write_scenario
from spatial._simulation.series import Series
from spatial._simulation.trajectory import Trajectory
from spatial._solver.clock import Clock
from spatial._solver.controller import Observer
from spatial._solver.problem import Array

if TYPE_CHECKING:
    from epifield._results import Results, ResultsFolder
    from spatial._domain.store import StoredMesh


class History(Observer):
    """Every rank keeps whole frames, so that each has the same `Results`. Collective."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory = trajectory
        with trajectory.problem.ranks.together():
            self._series = Series(trajectory)
        self._rows: list[list[float]] = []
        self._frames: list[dict[str, Array]] = []
        self._seconds = {"solve": 0.0, "output": 0.0}

    def advance(self, until: float) -> None:
        started = time.perf_counter()
        self._trajectory.advance([self], until)
        self._seconds["solve"] += time.perf_counter() - started

    def frame(self, state: Array, clock: Clock) -> None:
        started, domain = time.perf_counter(), self._trajectory.problem.domain
        self._rows.append(self._series.row())
        self._frames.append(whole_fields(domain, self._trajectory.fields()))
        spent = time.perf_counter() - started
        self._seconds["output"] += spent
        self._seconds["solve"] -= spent

    def restart(self) -> None:
        self._rows, self._frames = [], []

    def results(self, changes: list[str]) -> Results:
        """Return the run so far. `changes` are those that its scenario does not record."""
        from epifield._results import results_in_memory

        trajectory = self._trajectory
        model, domain = trajectory.problem.model, trajectory.problem.domain
        summary, places = trajectory.report()
        estimates, about_mesh = trajectory.check_mesh()
        if trajectory.clock.time < model.end:
            summary["stopped_at"] = trajectory.clock.time
        if changes:
            summary["changes"] = list(changes)
        summary |= estimates | {
            "warnings": scenario_warnings(model) + about_mesh + trajectory.warnings(),
            "seconds": dict(self._seconds),
        }
        summary |= {"ranks": domain.ranks.size, "versions": versions()}
        series: dict[str, Any] = dict(zip(self._series.titles, np.array(self._rows).T, strict=True))
        return results_in_memory(
            summary=summary,
            tables={"series": series, **places},
            times=series["time"],
            points=domain.stored.array("points"),
            cells=domain.stored.array("cells"),
            frames=list(self._frames),
            geography=geography(domain.stored, model.scenario),
            add_files=partial(_add_files, domain.stored, model, not changes),
        )


def whole_fields(domain: Domain, fields: dict[str, Array]) -> dict[str, Array]:
    """Return copies of fields at all nodes, in the order of the results, on every rank."""
    if domain.ranks.size > 1:
        return domain.ranks.comm.bcast({name: domain.gather(u) for name, u in fields.items()})
    whole = {name: np.empty(domain.size) for name in fields}
    for name, values in fields.items():
        whole[name][domain.node_ids] = values
    return whole


def _add_files(
    stored: StoredMesh, model: ParsedModel, repeatable: bool, folder: ResultsFolder
) -> None:
    write_region(folder, stored, model)
    # A scenario that would give other results must not pass for this run's.
    if repeatable:
        write_scenario(folder, model.scenario)
