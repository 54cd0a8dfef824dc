"""What every question is made of, and what it may ask of the place that takes its answer."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from spatial._domain.domain import Domain
from spatial._domain.store import StoredMesh
from spatial._parallel.ranks import Ranks
from spatial._questions.progress import Progress
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._simulation.changes import overridden
from spatial._simulation.series import Measure
from spatial._simulation.simulation import Simulation
from spatial._simulation.trajectory import Trajectory
from spatial._solver.controller import Observer
from spatial._solver.problem import Array

Summary = dict[str, Any]


class Frames(Protocol):
    def write(self, time: float, domain: Domain, fields: Mapping[str, Array]) -> None:
        """Add a frame, of which each rank gives its nodes."""


class Output(Protocol):
    """The results folder, as a question sees it. All ranks call its methods."""

    @property
    def path(self) -> Path: ...

    def file(self, name: str) -> Path:
        """Return where to write a file of another kind. For rank 0 alone."""

    def write_region(self, stored: StoredMesh, model: ParsedModel) -> None: ...

    def write_table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Write a CSV file from the rows that rank 0 has."""

    def rescue_table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """The same without communicating, so that it may follow a failure."""

    def write_scenario(self, scenario: Scenario, name: str) -> None: ...

    def write_summary(self, summary: Summary) -> None:
        """Mark the results as finished, before work that they can do without."""

    def frames(self, stored: StoredMesh, most: int, scenario: Scenario | None = None) -> Frames:
        """Begin `fields.xdmf`, for at most so many frames. A `scenario` gives another calendar."""

    def record(
        self, trajectory: Trajectory, measures: Mapping[str, Measure], observers: Sequence[Observer]
    ) -> dict[str, float]:
        """Advance to the end, with frames, series and checkpoints.

        Return the seconds spent on `solve` and on `output`.
        """


class Question(ABC):
    """A command calls `check`, `prepare` and `answer` on all ranks, and `describe` on rank 0.

    The folder is claimed between `prepare` and `answer`, so bad input should be found by then.

    Attributes:
        scenario: What the folder keeps as `scenario.toml`.
        warnings: Those of the summary. A question adds to them.
        reads: Folders of results that it needs, and which its own must not replace.
    """

    simulation: Simulation
    reads: Sequence[Path] = ()
    _on_other_mesh: Simulation | None = None

    def __init__(
        self, model: ParsedModel, warnings: list[str], ranks: Ranks, progress: Progress
    ) -> None:
        self.model, self.scenario, self.warnings = model, model.scenario, warnings
        self.ranks, self.progress = ranks, progress
        self._started = time.perf_counter()

    def check(self) -> None:  # noqa: B027
        """Refuse what can be refused without a mesh."""

    def prepare(self) -> None:
        """Make the simulation, and refuse what does not suit its mesh."""
        self.simulation = self.simulate(self.model)

    @abstractmethod
    def answer(self, output: Output) -> Summary:
        """Do the work, write its tables and fields, and return its entries of the summary."""

    @abstractmethod
    def describe(self, summary: Summary, folder: Path) -> list[str]:
        """Return the lines that tell the answer to someone at a terminal."""

    def shortfall(self, summary: Summary) -> str | None:
        """Say why the command should exit with an error, although it has written results."""
        return None

    def simulate(self, model: ParsedModel, stored: StoredMesh | None = None) -> Simulation:
        """Prepare a model on its own mesh, or on the given one."""
        return Simulation._of_model(model, self.ranks, stored)

    def start(self, model: ParsedModel) -> Trajectory:
        """Begin a run of another model. Of the meshes so far, the first and the latest are kept."""
        for simulation in (self.simulation, self._on_other_mesh):
            if simulation is not None and simulation._has_mesh_of(model):
                simulation._restart(model)
                return simulation.trajectory
        self._on_other_mesh = self.simulate(model)
        return self._on_other_mesh.trajectory

    @property
    def stored(self) -> StoredMesh:
        return self.simulation.trajectory.problem.domain.stored

    def elapsed(self) -> float:
        return round(time.perf_counter() - self._started, 4)


def one_run(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """Return the scenario with overrides, and without the tables that ask for many runs."""
    return overridden(scenario.model_copy(update={"compare": None, "control": None}), overrides)
