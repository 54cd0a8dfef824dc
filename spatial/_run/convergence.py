"""The convergence check: the same run with half the mesh size and half of every time step."""

from collections.abc import Sequence
from dataclasses import dataclass

from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._output.monitor import Monitor
from spatial._output.progress import Progress
from spatial._scenario.model import ParsedModel
from spatial._solver.controller import Clock, Controller, Step
from spatial._solver.problem import Problem

LIMIT = 0.02


@dataclass(frozen=True)
class Change:
    quantity: str
    coarse: float
    fine: float

    @property
    def relative(self) -> float:
        return abs(self.fine - self.coarse) / (max(abs(self.fine), abs(self.coarse)) or 1)


def check_convergence(problem: Problem, progress: bool) -> tuple[list[Change], int]:
    """Return the changes in the cases and in large towns' arrival times, and the finer nodes."""
    scenario = problem.model.scenario
    coarse, steps = _measure(problem, None, progress=False)
    mesh = scenario.mesh
    finer = mesh.model_copy(update={"refine": 2 * mesh.refine, "max_nodes": 8 * mesh.max_nodes})
    model = ParsedModel(scenario.model_copy(update={"mesh": finer}))
    domain = Domain(obtain_mesh(finer, model.mesh_fit, problem.ranks), problem.ranks)
    halves = [
        Step(step.time + half * step.length / 2, step.length / 2, step.ages and half == 1)
        for step in steps
        for half in (0, 1)
    ]
    fine, _ = _measure(Problem(model, domain), halves, progress)
    # A town that only one run reached arrives, in the other, at the end or later.
    changes = [
        Change(key, coarse.get(key, model.end), fine.get(key, model.end))
        for key in {**coarse, **fine}
    ]
    return changes, domain.stored.nodes


def _measure(
    problem: Problem, schedule: Sequence[Step] | None, progress: bool
) -> tuple[dict[str, float], list[Step]]:
    model, monitor = problem.model, Monitor(problem)
    bar = Progress("Checking", model.end, model.scenario.time.unit, progress)
    controller = Controller(problem, [monitor, bar], schedule, record=True)
    state = problem.initial_state()
    controller.run(state, Clock())
    outcome = monitor.outcome(state)
    measured = {"cases": outcome["cases"]}
    if not any(flow.infection for flow in problem.system.flows):
        measured = {f"total {name}": total for name, total in outcome["totals"].items()}
    # The towns come first among the places.
    for town, place in zip(problem.domain.stored.towns, monitor.by_place(state), strict=False):
        large = town.population >= model.scenario.output.large_town
        if large and place.arrival_time is not None:
            measured[f"arrival in {place.name}"] = place.arrival_time
    return measured, controller.taken
