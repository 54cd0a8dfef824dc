"""The cost of a smooth run and of its gradient, as roads get faster. Run it on one rank."""

import time
import warnings
from collections.abc import Callable

import numpy as np

import spatial
from epifield._model.varying import Varying
from spatial._solver.adjoint import total_cases
from spatial._solver.controller import Step
from spatial._solver.sensitivity import Sensitivity, Values

STEPS, END, REPEATS = 30, 10.0, 5


def milliseconds(call: Callable[[Values], object], values: Callable[[float], Values]) -> float:
    """Return the least CPU time of some calls. Each has other values, as those of a fit do."""
    spent = []
    for repeat in range(REPEATS + 1):
        given, start = values(1 + repeat / 1000), time.process_time()
        call(given)
        spent.append(time.process_time() - start)
    return 1000 * min(spent)


def main() -> None:
    warnings.simplefilter("ignore")
    problem = spatial.Simulation("ring-road", {"mesh.refine": 0.27}).trajectory.problem
    nodes, starts = problem.domain.size, tuple(END / STEPS * k for k in range(STEPS))
    schedule = [Step(start, END / STEPS, ages=False) for start in starts]
    cases = total_cases(nodes, END)
    runs = Sensitivity(problem.model, problem.domain, schedule, cases.times, cases.shares)
    print(
        f"{nodes} nodes, {STEPS} steps. Unknown: both diffusions, and transmission by node and step"
    )
    print("| Along the road | Counts (ms) | Gradient (ms) |\n|---|---|---|")
    for along in (40.0, 400.0, 4e3, 4e4, 4e5):

        def values(factor: float, along: float = along) -> Values:
            transmission = Varying(starts, np.full((STEPS, nodes), factor), "nodes")
            return {
                "road_diffusion": along * factor,
                "diffusion": 4.0,
                "transmission": transmission,
            }

        there = milliseconds(runs.counts, values)
        back = milliseconds(lambda given: runs.gradient(given, cases.score), values)
        print(f"| {along:g} | {there:.0f} | {back:.0f} |")


if __name__ == "__main__":
    main()
