"""The results folder, held by rank 0 for all."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epifield._signals import stop_requests
from spatial._domain.store import StoredMesh, open_mesh
from spatial._folder import checkpoint
from spatial._folder.fields import FieldFile
from spatial._folder.recorder import Recorder
from spatial._folder.resuming import check_same_fit, resume_point
from spatial._parallel.ranks import Ranks
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._simulation import provenance
from spatial._simulation.series import Measure, Series
from spatial._simulation.trajectory import Trajectory
from spatial._solver.controller import Observer

if TYPE_CHECKING:
    from epifield._results import ResultsFolder

Out = str | os.PathLike[str] | None


@dataclass
class Destination:
    """The `Output` of a question. `folder` is None but on rank 0."""

    path: Path
    folder: ResultsFolder | None
    ranks: Ranks
    scenario: Scenario
    resumed: checkpoint.Header | None = None

    def write[Result](self, task: Callable[[ResultsFolder], Result]) -> Result:
        """Run a task on rank 0, and give all ranks its result or its exception."""
        return self.ranks.on_root(lambda: task(self.folder))  # type: ignore[arg-type]

    def open_checkpoint(self) -> tuple[StoredMesh, float] | None:
        """Return the checkpoint's mesh and `time.every`; None if the run never wrote one."""
        self.resumed = self.write(lambda folder: resume_point(folder.path, self.scenario))
        if self.resumed is None:
            return None
        return self.write(
            lambda folder: open_mesh(folder.path / checkpoint.MESH)
        ), self.resumed.every

    def check_resumed_fit(self) -> None:
        self.write(lambda folder: check_same_fit(folder.path, self.scenario))

    def begin(self, scenario: Scenario) -> None:
        """Mark the results as unfinished, and say what they are of."""
        self.write(lambda folder: folder.remove("summary.json"))
        self.write_scenario(scenario, "scenario.toml")

    def write_scenario(self, scenario: Scenario, name: str) -> None:
        self.write(lambda folder: provenance.write_scenario(folder, scenario, name))

    def file(self, name: str) -> Path:
        assert self.folder is not None
        return self.folder.file(name)

    def write_region(self, stored: StoredMesh, model: ParsedModel) -> None:
        self.write(lambda folder: provenance.write_region(folder, stored, model))

    def write_table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        self.write(lambda _: self.rescue_table(name, header, rows))

    def rescue_table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        if self.folder is not None:
            from epifield._results import write_table

            write_table(self.folder.file(name), header, rows)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        def task(folder: ResultsFolder) -> None:
            from epifield._results import write_summary

            write_summary(folder, {**summary, "ranks": self.ranks.size}, provenance.versions())

        self.write(task)

    def frames(self, stored: StoredMesh, most: int, scenario: Scenario | None = None) -> FieldFile:
        with self.ranks.together():
            return FieldFile(self.folder, stored, scenario or self.scenario, most)

    def record(
        self, trajectory: Trajectory, measures: Mapping[str, Measure], observers: Sequence[Observer]
    ) -> dict[str, float]:
        model, domain = trajectory.problem.model, trajectory.problem.domain
        with stop_requests() as stop:
            if self.resumed is None:
                self.write(lambda folder: checkpoint.keep_mesh(domain, folder))
                self.write_region(domain.stored, model)
            with self.ranks.together():
                series = Series(trajectory, measures)
            recorder = Recorder(trajectory, series, self.path, self.folder, self.resumed, stop)
            started = time.perf_counter()
            trajectory.advance([*observers, recorder])
        solving = time.perf_counter() - started - recorder.seconds
        return {"solve": round(solving, 4), "output": round(recorder.seconds, 4)}


def check_destination(ranks: Ranks, out: Out, overwrite: bool) -> None:
    """Refuse a taken folder at once; it is claimed only when the input has proved sound."""

    def task() -> None:
        from epifield._results import ResultsFolder

        ResultsFolder.check(out, overwrite)

    ranks.on_root(task)


@contextmanager
def claim_destination(
    ranks: Ranks, out: Out, name: str, scenario: Scenario, overwrite: bool, resume: bool
) -> Iterator[Destination]:
    """Hold `out`, or else a folder in results/ that is called `name`, against other runs."""
    folder = None

    def claim() -> Path:
        from epifield._results import ResultsFolder

        nonlocal folder
        if resume:
            folder = ResultsFolder(Path(out or ResultsFolder.latest(name)), resume=True)
        else:
            folder = ResultsFolder.claim(out, name, overwrite)
        return folder.path

    try:
        path = ranks.on_root(claim)
        yield Destination(path, folder, ranks, scenario)
    finally:
        if folder is not None:
            folder.close()
