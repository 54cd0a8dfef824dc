"""Many runs in memory, on a mesh and operators that are made once."""

import gc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epifield._errors import InputError
from epifield._scenario import Source
from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._output.monitor import Monitor, Place
from spatial._output.resolution import mesh_warnings
from spatial._parallel.ranks import Ranks
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import Overrides, naming, read_scenario, with_defaults
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._solver.controller import Clock, Controller, Observer, Step
from spatial._solver.problem import Array, Problem

# isort: split
from petsc4py import PETSc

_NODES_BETWEEN_SWEEPS = 30_000


def read_study(source: Source | Scenario, overrides: Overrides) -> tuple[Scenario, list[str]]:
    """Return a checked scenario, and any warnings about it."""
    scenario = read_scenario(source, overrides)
    with naming(source):
        return scenario, scenario_warnings(ParsedModel(with_defaults(scenario)), overrides)


def changed(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """Return one run of a study: the scenario with overrides, and without the studies' tables."""
    try:
        return read_scenario(
            scenario.model_copy(update={"compare": None, "control": None}), overrides
        )
    except InputError as error:
        raise InputError(str(error).removeprefix("scenario: ")) from None


class Bench:
    """Sets up problems, and keeps the first and the latest domain for more. Collective."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._domains: list[tuple[object, Domain]] = []
        self._unswept = 0

    def problem(self, scenario: Scenario) -> Problem:
        model = ParsedModel(scenario)
        fit = model.mesh_fit
        mesh = scenario.mesh, fit and fit.identity()
        domain = next((kept for known, kept in self._domains if known == mesh), None)
        if domain is None:
            domain = Domain(obtain_mesh(scenario.mesh, fit, self._ranks), self._ranks)
            self._domains[1:] = [(mesh, domain)]
        self._unswept += domain.stored.nodes + 1000
        if self._unswept > _NODES_BETWEEN_SWEEPS:
            # Finished problems refer to themselves, and Python does not weigh their arrays.
            gc.collect()
            PETSc.garbage_cleanup(self._ranks.comm)
            self._unswept = 0
        return Problem(model, domain)


@dataclass(frozen=True)
class Run:
    """A finished run. `outcome` holds what `summary.json` would."""

    problem: Problem
    state: Array
    outcome: dict[str, Any]
    places: list[Place]
    infected_by_place: Array
    steps: list[Step]

    def warnings(self) -> list[str]:
        """Say whether the mesh is too coarse to trust. Collective."""
        return mesh_warnings(self.problem, self.problem.initial_state(), self.state)[1]


def infected(problem: Problem, state: Array) -> Array:
    return state[problem.system.infected_rows].sum(axis=0)


def simulate(problem: Problem, observers: Sequence[Observer] = ()) -> Run:
    """Take the very steps that `run` takes. Collective."""
    monitor, state = Monitor(problem), problem.initial_state()
    controller = Controller(problem, [monitor, *observers], record=True)
    controller.run(state, Clock())
    by_place = problem.ranks.sum(monitor.weights @ infected(problem, state))
    outcome, places = monitor.outcome(state), monitor.by_place(state)
    return Run(problem, state, outcome, places, by_place, controller.taken)
