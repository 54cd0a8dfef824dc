"""`fields.xdmf`: each frame's fields, gathered on rank 0 only to be written."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from spatial._output.monitor import Monitor
from spatial._solver.controller import Clock, Observer
from spatial._solver.problem import Problem

if TYPE_CHECKING:
    from epifield._results import ResultsFolder

Array = NDArray[np.float64]


class FrameWriter(Observer):
    """Writes a frame at each output time.

    Args:
        folder: The results folder, on rank 0; None elsewhere.
        keep: How many frames of an earlier run to continue from, the last at or before `start`.
    """

    def __init__(
        self,
        problem: Problem,
        monitor: Monitor,
        folder: ResultsFolder | None,
        keep: int = 0,
        start: float = -1.0,
    ) -> None:
        self._problem, self._monitor, self.count = problem, monitor, keep
        self._writer = None
        if folder is not None:
            from epifield._results import FieldWriter, read_geography

            stored = problem.domain.stored
            frames = keep + sum(time > start for time in problem.model.frame_times)
            points, cells = stored.array("points"), stored.array("cells")
            self._writer = FieldWriter(
                folder, points, cells, frames, keep, geography=read_geography(stored.path)
            )

    def frame(self, state: Array, clock: Clock) -> None:
        problem = self._problem
        fields = problem.densities(state)
        if problem.system.has_prevalence:
            fields |= {
                "prevalence": self._monitor.prevalence,
                "arrival_time": self._monitor.arrival,
            }
        if any(flow.infection for flow in problem.system.flows):
            fields["cases"] = state[problem.cases_row]
        whole = {name: problem.domain.gather(values) for name, values in fields.items()}
        with self._problem.ranks.together():
            if self._writer is not None:
                self._writer.write(clock.time, whole)
        self.count += 1

    def flush(self) -> None:
        if self._writer is not None:
            self._writer.flush()
