"""The observer that writes a run's frames and series, and checkpoints them together."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from epifield._csv import csv_lines
from epifield._errors import RunError
from epifield._files import flush_to_disk
from spatial._folder import checkpoint
from spatial._folder.fields import FieldFile
from spatial._simulation.series import Series
from spatial._simulation.trajectory import Trajectory
from spatial._solver.clock import Clock
from spatial._solver.controller import Observer
from spatial._solver.problem import Array

if TYPE_CHECKING:
    from epifield._results import ResultsFolder


class Recorder(Observer):
    """Checkpoints at the start, every so many seconds, when asked to stop, and at the end.

    Args:
        folder: The results folder at `path`, on rank 0; None elsewhere.
        resumed: The checkpoint to continue from, which is loaded into the trajectory.

    Attributes:
        seconds: The time spent on writing.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        series: Series,
        path: Path,
        folder: ResultsFolder | None,
        resumed: checkpoint.Header | None,
        stop: threading.Event,
    ) -> None:
        self._trajectory, self._series, self._stop = trajectory, series, stop
        self._path, self._folder = path, folder
        self._next_checkpoint, self.seconds = -math.inf, 0.0
        model, domain = trajectory.problem.model, trajectory.problem.domain
        earlier, most, self._series_bytes = 0, len(model.frame_times), 0
        if resumed:
            checkpoint.load(path, domain, self._arrays())
            self._load_shadow(resumed)
            trajectory.monitor.restore(resumed.monitor)
            trajectory.clock = Clock.restored(resumed.clock)
            earlier, self._series_bytes = resumed.frames, resumed.series_bytes
            most = earlier + sum(time > trajectory.clock.time for time in model.frame_times)
        with domain.ranks.together():
            self._identity = checkpoint.identity(model.scenario) if folder else {}
            self._frames = FieldFile(folder, domain.stored, model.scenario, most, earlier)
            if folder and resumed:
                os.truncate(folder.file("series.csv"), self._series_bytes)

    def frame(self, state: Array, clock: Clock) -> None:
        with self._timed():
            row = self._series.row()
            if self._folder is not None:
                header = "" if self._series_bytes else csv_lines([self._series.titles])
                self._append(self._folder.file("series.csv"), (header + csv_lines([row])).encode())
            trajectory = self._trajectory
            self._frames.write(clock.time, trajectory.problem.domain, trajectory.fields())

    def pause(self, state: Array, clock: Clock) -> None:
        problem = self._trajectory.problem
        overdue = time.monotonic() >= self._next_checkpoint
        stopping, due = problem.ranks.max([self._stop.is_set(), overdue])
        finished = clock.time >= problem.model.end
        if stopping or due or finished:
            with self._timed():
                self._save()
            interval = problem.model.scenario.output.checkpoint_seconds
            self._next_checkpoint = time.monotonic() + interval
        if stopping and not finished:
            raise RunError(
                f"stopped on request at t = {clock.time:.6g}, with a checkpoint. To go on, give "
                f"the same command with --out {self._path} --resume"
            )

    def restart(self) -> None:
        problem, folder = self._trajectory.problem, self._folder
        model, self._series_bytes, self._next_checkpoint = problem.model, 0, -math.inf
        with self._timed(), problem.ranks.together():
            if folder is not None:
                # It goes first, since the frames that it counts on are about to.
                folder.remove(checkpoint.STATE)
            most = len(model.frame_times)
            self._frames = FieldFile(folder, problem.domain.stored, model.scenario, most)

    def _load_shadow(self, resumed: checkpoint.Header) -> None:
        trajectory = self._trajectory
        if "shadow_time" in resumed.clock:
            checkpoint.load(self._path, trajectory.problem.domain, self._shadow_arrays())
        elif trajectory.shadow is not None:
            trajectory.shadow[:] = trajectory.state

    def _append(self, path: Path, content: bytes) -> None:
        """Append whole rows or nothing, so that a failure leaves a table that can be read."""
        try:
            with path.open("ab" if self._series_bytes else "wb") as file:
                file.write(content)
        except OSError as error:
            if path.exists():
                os.truncate(path, self._series_bytes)
            raise OSError(error.errno, error.strerror, str(path)) from None
        self._series_bytes += len(content)

    def _save(self) -> None:
        trajectory, model = self._trajectory, self._trajectory.problem.model
        if self._folder is not None:
            self._frames.flush()
            flush_to_disk(self._path / "series.csv")
        header = checkpoint.Header(
            scenario=self._identity,
            end=model.end,
            every=model.every,
            clock=asdict(trajectory.clock),
            monitor=trajectory.monitor.saved(),
            frames=self._frames.count,
            series_bytes=self._series_bytes,
        )
        arrays = self._arrays() | self._shadow_arrays()
        checkpoint.save(self._folder, header, trajectory.problem.domain, arrays)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start

    def _arrays(self) -> dict[str, Array]:
        monitor = self._trajectory.monitor
        rows = {f"row{number}": row for number, row in enumerate(self._trajectory.state)}
        return rows | {"prevalence": monitor.prevalence, "arrival": monitor.arrival}

    def _shadow_arrays(self) -> dict[str, Array]:
        shadow = self._trajectory.shadow
        return {} if shadow is None else {f"shadow{k}": row for k, row in enumerate(shadow)}
