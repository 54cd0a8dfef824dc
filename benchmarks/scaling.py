"""A step against its bare PETSc products, and how time and memory grow with nodes and ranks.

The case is `tilted` on ever finer meshes. The step shrinks with the mesh so that it always takes
the same number of products; a step here includes the checks and arrival times of a real run.
"""

import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from benchmarks.processes import measure, python_on

NODES = (100_000, 300_000, 1_000_000, 3_000_000)
PRODUCTS = 6
# `tilted` has about this many nodes at a size of 1.
_NODES_AT_UNIT_SIZE = 16_630


def overrides(nodes: int) -> dict[str, Any]:
    return {"mesh.size": math.sqrt(_NODES_AT_UNIT_SIZE / nodes), "mesh.max_nodes": 2 * nodes}


def time_steps(nodes: int) -> dict[str, float]:
    from spatial._domain.domain import Domain
    from spatial._domain.meshing import obtain_mesh
    from spatial._movement.networks.explicit import MARGIN
    from spatial._parallel.ranks import Ranks
    from spatial._scenario.loading import read_scenario
    from spatial._scenario.model import ParsedModel
    from spatial._simulation.monitor import Monitor
    from spatial._solver.clock import Clock
    from spatial._solver.problem import Problem

    ranks = Ranks.world()
    model = ParsedModel(read_scenario("tilted", overrides(nodes)))
    domain = Domain(obtain_mesh(model.scenario.mesh, model.mesh_fit, ranks), ranks)
    problem = Problem(model, domain)
    state, monitor, clock = problem.initial_state(), Monitor(problem), Clock()
    operator, factor = problem.movements[0].operator(0.0)
    rate = MARGIN * float(ranks.max(operator.network.rates.max()))
    length = (PRODUCTS - 1.001) / (rate * factor)
    matrix = operator.network.matrix(1.0, 1 / rate)
    x, y = matrix.createVecs()
    x.set(1.0)

    def step() -> None:
        problem.step(state, clock.time, length)
        clock.time += length
        monitor.step(state, clock, length)

    def products() -> None:
        for _ in range(PRODUCTS // 2):
            matrix.mult(x, y)
            matrix.mult(y, x)

    def seconds(work: Callable[[], None]) -> float:
        repeats = max(3_000_000 // nodes, 3)
        ranks.comm.Barrier()
        started = time.perf_counter()
        for _ in range(repeats):
            work()
        return float(ranks.max(time.perf_counter() - started)) / repeats

    rounds = [(seconds(step), seconds(products)) for _ in range(8)]
    steps, bare = map(min, zip(*rounds, strict=True))
    return {"nodes": domain.stored.nodes, "step": steps, "products": bare, "rank": ranks.rank}


def main() -> None:
    print(
        f"| Nodes | Ranks | Step, ms | {PRODUCTS} bare products, ms | Ratio | Whole run, s", end=""
    )
    print(" | Peak, bytes a node |\n|---|---|---|---|---|---|---|")
    for nodes in NODES:
        for ranks in (1, 2):
            with tempfile.TemporaryDirectory() as scratch:
                cache = {"EPIFIELD_CACHE": f"{scratch}/cache"}
                short = overrides(nodes) | {"time.end": 0.02, "time.every": 0.01}
                flags = [f"--set={key}={value}" for key, value in short.items()]
                run = ["-m", "spatial", "run", "tilted", "--out", f"{scratch}/out"]
                flags.append("--set=output.figures=false")
                whole = measure([*python_on(ranks), *run, *flags], cache)
                worker = [*python_on(ranks), "-m", "benchmarks.scaling", str(nodes)]
                found = json.loads(measure(worker, cache).output)
            print(
                f"| {found['nodes']:,} | {ranks} | {1e3 * found['step']:.2f} "
                f"| {1e3 * found['products']:.2f} | {found['step'] / found['products']:.2f} "
                f"| {whole.seconds:.0f} | {whole.peak_bytes / found['nodes']:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    elif (timings := time_steps(int(sys.argv[1])))["rank"] == 0:
        print(json.dumps(timings))
