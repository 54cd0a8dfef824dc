"""The convergence check: the same run with half the mesh size and half of every time step."""

from dataclasses import dataclass

from spatial._questions.progress import Progress
from spatial._scenario.schema import Scenario
from spatial._simulation.simulation import Simulation
from spatial._simulation.trajectory import Trajectory
from spatial._solver.controller import Step

LIMIT = 0.02
# Half the mesh size makes up to this many times the nodes, in three dimensions.
_MOST_GROWTH = 8


@dataclass(frozen=True)
class Change:
    quantity: str
    coarse: float
    fine: float

    @property
    def relative(self) -> float:
        return abs(self.fine - self.coarse) / (max(abs(self.fine), abs(self.coarse)) or 1)


def halved_mesh(scenario: Scenario) -> dict[str, float]:
    """Return the overrides that halve the mesh size."""
    return {
        "mesh.refine": 2 * scenario.mesh.refine,
        "mesh.max_nodes": _MOST_GROWTH * scenario.mesh.max_nodes,
    }


def check_convergence(simulation: Simulation, progress: Progress) -> tuple[list[Change], int]:
    """Return the changes in the cases and in large towns' arrival times, and the finer nodes."""
    # A resumed run does not know its earlier steps, so all are taken again.
    simulation.reset()
    steps = simulation.trajectory.advance(record=True)
    halves = [
        Step(step.time + half * step.length / 2, step.length / 2, step.ages and half == 1)
        for step in steps
        for half in (0, 1)
    ]
    scenario = simulation.scenario
    comm = simulation.trajectory.problem.ranks.comm
    finer = Simulation(scenario, halved_mesh(scenario), comm).trajectory
    model = finer.problem.model
    with progress.bar("Checking", model) as bar:
        finer.advance(bar, schedule=halves)
    coarse, fine = _measure(simulation.trajectory), _measure(finer)
    # A town that only one run reached arrives, in the other, at the end or later.
    changes = [
        Change(key, coarse.get(key, model.end), fine.get(key, model.end)) for key in coarse | fine
    ]
    return changes, finer.problem.domain.stored.nodes


def _measure(trajectory: Trajectory) -> dict[str, float]:
    problem, outcome = trajectory.problem, trajectory.outcome()
    measured = {"cases": outcome["cases"]}
    for other in filter(problem.system.has_cases, problem.system.others):
        measured[other.title("cases")] = outcome["populations"][other.name]["cases"]
    if not any(flow.infection for flow in problem.system.flows):
        measured = {f"total {name}": total for name, total in outcome["totals"].items()}
    # The towns come first among the places.
    for town, place in zip(problem.domain.stored.towns, trajectory.places(), strict=False):
        large = town.population >= problem.model.scenario.output.large_town
        if large and place.arrival_time is not None:
            measured[f"arrival in {place.name}"] = place.arrival_time
    return measured
