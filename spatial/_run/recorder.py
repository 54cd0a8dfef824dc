"""The observers that fill a results folder, and that checkpoint them together."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from epifield._files import flush_to_disk
from spatial._output.frames import FrameWriter
from spatial._output.monitor import Monitor
from spatial._output.series import Measure, SeriesWriter
from spatial._run import checkpoint
from spatial._run.destination import Destination
from spatial._solver.controller import Clock, Observer
from spatial._solver.problem import Problem

Array = NDArray[np.float64]


class Recorder(Observer):
    """Checkpoints at the start, every so many seconds, when asked to stop, and at the end.

    Its `monitor` must observe the run before it does.

    Args:
        resumed: The checkpoint to continue from, which `restore` then loads.
    """

    def __init__(
        self,
        problem: Problem,
        destination: Destination,
        measures: Mapping[str, Measure],
        resumed: checkpoint.Header | None,
        stop: threading.Event,
    ) -> None:
        path, folder = destination.path, destination.folder
        self._problem, self._path, self._folder, self._stop = problem, path, folder, stop
        self.monitor = monitor = Monitor(problem)
        self._due = -np.inf
        with problem.ranks.together():
            self._identity = checkpoint.identity(problem.model.scenario) if folder else {}
            kept = (resumed.frames, resumed.clock["time"]) if resumed else ()
            self._frames = FrameWriter(problem, monitor, folder, *kept)
            series = folder.file("series.csv") if folder else None
            length = resumed.series_bytes if resumed else 0
            self._series = SeriesWriter(problem, monitor, measures, series, length)
        self.seconds = 0.0

    def restore(self, header: checkpoint.Header, state: Array) -> Clock:
        checkpoint.load(self._path, self._problem.domain, self._arrays(state))
        self.monitor.restore(header.monitor)
        return Clock(**header.clock)

    def frame(self, state: Array, clock: Clock) -> None:
        with self._timed():
            self._series.frame(state, clock)
            self._frames.frame(state, clock)

    def pause(self, state: Array, clock: Clock) -> None:
        model = self._problem.model
        stopping, due = self._problem.ranks.max(
            [self._stop.is_set(), time.monotonic() >= self._due]
        )
        finished = clock.time >= model.end
        if stopping or due or finished:
            with self._timed():
                self._save(state, clock)
            self._due = time.monotonic() + model.scenario.output.checkpoint_seconds
        if stopping and not finished:
            raise RunError(
                f"stopped on request at t = {clock.time:.6g}, with a checkpoint. To go on, give "
                f"the same command with --out {self._path} --resume"
            )

    def _save(self, state: Array, clock: Clock) -> None:
        model = self._problem.model
        if self._folder is not None:
            self._frames.flush()
            flush_to_disk(self._path / "series.csv")
        header = checkpoint.Header(
            scenario=self._identity,
            end=model.end,
            every=model.every,
            clock=asdict(clock),
            monitor=self.monitor.saved(),
            frames=self._frames.count,
            series_bytes=self._series.length,
        )
        checkpoint.save(self._folder, header, self._problem.domain, self._arrays(state))

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start

    def _arrays(self, state: Array) -> dict[str, Array]:
        rows = {f"row{number}": row for number, row in enumerate(state)}
        return rows | {"prevalence": self.monitor.prevalence, "arrival": self.monitor.arrival}
