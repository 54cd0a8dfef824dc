"""A scenario on its mesh, in memory."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from epifield._errors import InputError
from epifield._model.calendar import tidy
from epifield._scenario import Source
from epifield._text import find_name
from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._domain.store import StoredMesh
from spatial._parallel.failure import ending_all_ranks
from spatial._parallel.ranks import Ranks
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import naming, read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._simulation.by_group import with_sums
from spatial._simulation.changes import (
    changed,
    dropped_keys,
    in_full,
    refuse_differences,
    split_off_python,
    time_meant,
)
from spatial._simulation.history import History, whole_fields
from spatial._simulation.trajectory import Trajectory
from spatial._simulation.warn_once import WarnOnce
from spatial._solver.problem import Array, Problem

# isort: split
from dolfinx import fem

if TYPE_CHECKING:
    from dolfinx.mesh import Mesh
    from mpi4py import MPI

    from epifield._results import Results

Changes = Mapping[str, Any] | None
type Watcher = Callable[[Simulation], object]


class Simulation:
    """A scenario on its mesh, prepared once and then run in memory. It writes no files.

    Args:
        scenario: A TOML file, a bundled example's name, a dict with a file's tables, or a
            `Scenario`.
        overrides: Values by a parameter's name or a dotted key, as in
            `{"care": 0.2, "mesh.size": 5}`.
        comm: The mpi4py communicator to work on, by default the world's. All its ranks must
            make the same calls, and ask for the same `state` and `totals`.

    Attributes:
        trajectory: The solver's own state, for epifield's commands. It is not public.
    """

    _totals: dict[str, float] | None

    def __init__(
        self,
        scenario: Source | Scenario,
        overrides: Changes = None,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        self._ranks = Ranks.world() if comm is None else Ranks(comm)
        with self._working():
            tables = scenario if isinstance(scenario, Mapping) else {}
            refuse_differences(self._ranks, {**tables, **in_full(overrides, scenario)})
            written, given = split_off_python(in_full(overrides, scenario))
            checked = read_scenario(scenario, written)
            with nullcontext() if isinstance(scenario, Scenario) else naming(scenario):
                model = ParsedModel(checked)
                scenario_warnings(model, written)
                self._prepare(changed(model, given))

    def run(self, changes: Changes = None, observers: Sequence[Watcher] = ()) -> Results:
        """Run from the start to the end, and return the results in memory.

        Args:
            changes: As for `reset`. They hold for this run alone.
            observers: As for `advance`.
        """
        if self._interventions and self.time < self._model.end:
            raise InputError(
                "run starts again, and would drop what set_parameters or set_state changed. "
                "Go on with advance(), or call reset() first."
            )
        self.reset(changes)
        self.advance(observers=observers)
        return self.results()

    def reset(self, changes: Changes = None) -> None:
        """Go back to time 0, and to the scenario that the simulation was made with.

        Args:
            changes: Values by a parameter's name or a dotted key, as in
                `{"care": 0.2, "time.end": 5}`. Whatever would change the mesh is refused.
                A parameter or `initial.NAME` may also be an array with a value for each of
                `points`, a DOLFINx function on `mesh`, or a function `f(x)` or `f(x, t)`. As in
                DOLFINx, `x[0]` holds the first coordinate of many points.
        """
        with self._working():
            self._restart(self._changed(self._original, in_full(changes, self._original.scenario)))

    def advance(
        self, until: float | datetime.date | str | None = None, observers: Sequence[Watcher] = ()
    ) -> None:
        """Go on to a time or a date, by default the end.

        Stopping at the time of a frame changes nothing. Stopping elsewhere cuts one step short.

        Args:
            observers: Functions that are given this simulation at each frame, that of time 0
                included. They may inspect it, and call `set_parameters` and `set_state`.
        """
        with self._working():
            end = self._model.end if until is None else self._time_to_stop(until)
            if not isinstance(observers, Sequence) or not all(map(callable, observers)):
                raise InputError("observers: give a list of functions, which take the simulation.")
            passed = self.time if self.trajectory.has_begun else -1.0
            for frame in self._model.frame_times if observers else ():
                if passed < frame <= end:
                    self._advance(frame)
                    # Known beforehand, so that one rank alone may print them.
                    self._totals = self.totals
                    for observer in observers:
                        observer(self)
            self._advance(end)

    def set_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Give parameters other values from now on, as in `{"care": 0.2}`. The state stays."""
        with self._working():
            overrides = in_full(parameters, self.scenario)
            for key in overrides:
                if not key.lower().startswith("parameters."):
                    raise InputError(f"{key}: is not a parameter. Give it to reset or run.")
            start_differs = self.trajectory.set_model(self._changed(self._model, overrides))
            self._interventions.append(f"t = {self.time:g}: {', '.join(overrides)}")
            if start_differs and self._ranks.is_root:
                self._warn(
                    f"{', '.join(overrides)}: the initial state depends on this, but "
                    "set_parameters leaves the state as it is. To start again, give it to reset."
                )

    def set_state(self, densities: Mapping[str, Any]) -> None:
        """Give compartments other densities, as in `{"S": 0.9 * simulation.state["S"]}`.

        Each takes any form that `initial.NAME` does. People who are added count neither as cases
        nor against the balance.
        """
        with self._working():
            refuse_differences(self._ranks, densities)
            # So that a saved `state` can be put back as it is.
            counted = self._fields().keys() - self._model.system.members.keys()
            densities = {name: value for name, value in densities.items() if name not in counted}
            self._totals = None
            try:
                self.trajectory.set_densities(densities)
            except InputError as error:
                raise InputError(f"set_state: {str(error).removeprefix('initial.')}") from None
            self._interventions.append(f"t = {self.time:g}: the state of {', '.join(densities)}")

    def results(self) -> Results:
        """Return the frames, series and summary so far. Later calls leave them as they are."""
        with self._working():
            if self._history is None:
                self._advance(self.time)
            assert self._history is not None
            given = [f"{key} was given from Python" for key in self._model.given]
            results = self._history.results([*given, *self._interventions])
        for warning in results.summary["warnings"] if self._ranks.is_root else []:
            self._warn(warning)
        return results

    @property
    def scenario(self) -> Scenario:
        """The scenario with the changes that are in force."""
        return self._model.scenario

    @property
    def time(self) -> float:
        return self.trajectory.clock.time

    @property
    def totals(self) -> dict[str, float]:
        """The people in each compartment, and the `cases` so far."""
        if self._totals is not None:
            return dict(self._totals)
        outcome = self.trajectory.outcome()
        totals = outcome["totals"] | {"cases": outcome["cases"]}
        for name, cases in self.trajectory.other_cases().items():
            totals[name] = self._ranks.sum(cases @ self._domain.mass)
        return {name: float(total) for name, total in totals.items()}

    @property
    def state(self) -> Mapping[str, Array]:
        """A read-only copy of each compartment's density, and of the `cases`, at all `points`."""
        fields = whole_fields(self._domain, self._fields())
        return MappingProxyType({name: _frozen(values) for name, values in fields.items()})

    @property
    def points(self) -> Array:
        """The coordinates of all the nodes, (nodes, 3), in the order of arrays and of results."""
        points = self._domain.stored.array("points")
        return _frozen(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh."""
        return self._domain.mesh

    @property
    def space(self) -> fem.FunctionSpace:
        """The DOLFINx space of the fields: continuous and linear in each cell."""
        return self._domain.space

    def function(self, name: str) -> fem.Function:
        """Return a copy of one field of `state` as a DOLFINx function."""
        fields = self._fields()
        function = fem.Function(self.space, name=find_name(name, fields, "field", "function"))
        function.x.array[: self._domain.size] = fields[function.name]
        function.x.scatter_forward()
        return function

    def __repr__(self) -> str:
        nodes = self._domain.stored.nodes
        return f"Simulation({nodes:,} nodes, at t = {self.time:g} of {self._model.end:g})"

    @classmethod
    def _of_model(cls, model: ParsedModel, ranks: Ranks, stored: StoredMesh | None) -> Self:
        """Prepare a model that a command has checked already."""
        simulation = cls.__new__(cls)
        simulation._ranks = ranks
        simulation._prepare(model, stored)
        return simulation

    def _prepare(self, model: ParsedModel, stored: StoredMesh | None = None) -> None:
        self._original, self._mesh_identity = model, _mesh_identity(model)
        self._warn = WarnOnce()
        stored = stored or obtain_mesh(
            model.scenario.mesh, model.mesh_fit, self._ranks, model.zones_apart
        )
        self._domain = Domain(stored, self._ranks)
        self._restart(model)

    def _restart(self, model: ParsedModel) -> None:
        self.trajectory = Trajectory(Problem(model, self._domain))
        self._history: History | None = None
        self._interventions: list[str] = []
        self._totals = None

    def _has_mesh_of(self, model: ParsedModel) -> bool:
        return _mesh_identity(model) == self._mesh_identity

    @property
    def _model(self) -> ParsedModel:
        return self.trajectory.problem.model

    def _changed(self, model: ParsedModel, overrides: dict[str, Any]) -> ParsedModel:
        refuse_differences(self._ranks, overrides)
        new = changed(model, overrides)
        if (lost := dropped_keys(model.scenario, overrides)) and self._ranks.is_root:
            self._warn(
                f"{', '.join(lost)}: dropped, since a dict replaces its whole table. "
                'To change one entry, give a dotted key such as "initial.I".'
            )
        if not self._has_mesh_of(new):
            reason = ", which is fitted to the shape of the diffusion tensor"
            if new.zones_apart != model.zones_apart:
                reason = ", whose zones would need their own nodes on their borders"
            raise InputError(
                f"{', '.join(overrides)}: would change the mesh"
                + (reason if new.scenario.mesh == model.scenario.mesh else "")
                + ". Make a new Simulation with these overrides."
            )
        return new

    def _fields(self) -> dict[str, Array]:
        problem, state = self.trajectory.problem, self.trajectory.state
        cases = {"cases": state[problem.cases_row]} | self.trajectory.other_cases()
        return with_sums(problem.system, problem.densities(state)) | cases

    def _advance(self, until: float) -> None:
        self._totals = None
        self._history = self._history or History(self.trajectory)
        self._history.advance(until)

    def _time_to_stop(self, until: object) -> float:
        time, end = tidy(time_meant(until, self.scenario)), self._model.end
        if not tidy(self.time) <= time <= tidy(end):
            raise InputError(
                f"advance: {time:g} is not between the present time, {self.time:g}, and "
                f"time.end = {end:g}. reset() goes back to 0, and can set a later time.end."
            )
        return end if time == tidy(end) else time

    @contextmanager
    def _working(self) -> Iterator[None]:
        # The idle threads of the numerical libraries spin, and stall the ranks tenfold.
        with _thread_pools().limit(limits=1), ending_all_ranks(self._ranks):
            yield


_thread_pools = cache(ThreadpoolController)


def _mesh_identity(model: ParsedModel) -> object:
    fit = model.mesh_fit and model.mesh_fit.identity()
    return model.scenario.mesh.model_dump(), fit, model.zones_apart


def _frozen(copy: Array) -> Array:
    """Changing a copy would do nothing, in silence."""
    copy.flags.writeable = False
    return copy
