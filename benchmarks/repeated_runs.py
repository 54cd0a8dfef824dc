"""`python -m benchmarks.repeated_runs`: the cost and the memory of `Simulation.run` in a loop."""

import argparse
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

MOST_COST = 1.3
# From the first tenth of the runs, in which caches fill, to the last.
MOST_GROWTH_MB = 5.0
CASES = {
    "two-towns": ("care_1", {"mesh.refine": 1.25, "time.end": 30}),
    "ring-road": ("care", {"mesh.refine": 0.5}),
}
_TIMED_RUNS = 9


def cost(example: str, parameter: str, overrides: dict[str, Any]) -> float:
    """Return the median ratio of a whole run to its time loop, which includes no output."""
    import spatial

    simulation = spatial.Simulation(example, overrides)
    simulation.run()
    seconds = []
    for value in np.linspace(0.1, 0.2, _TIMED_RUNS):
        started = time.perf_counter()
        results = simulation.run({parameter: value})
        seconds.append([time.perf_counter() - started, results.summary["seconds"]["solve"]])
    whole, solve = np.transpose(seconds)
    ratio = float(np.median(whole / solve))
    print(
        f"{example}, {results.summary['nodes']:,} nodes: a run takes {np.median(whole):.3f} s, "
        f"{ratio:.2f} times its solve (at most {MOST_COST})"
    )
    return ratio


def growth(runs: int) -> float:
    """Return by how many MB the memory grows, on Linux. Each run has other flows and diffusion."""
    import spatial

    simulation = spatial.Simulation(
        "ring-road", {"mesh.refine": 0.25, "time.end": 0.1, "time.every": 0.1}
    )
    used = []
    for share in np.linspace(0, 1, runs):
        simulation.run({"care": 0.1 + share, "road_diffusion": 10 + share})
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        used.append(pages * resource.getpagesize() / 1e6)
    tenth = runs // 10
    early, late = max(used[:tenth]), max(used[-tenth:])
    print(f"{runs:,} runs: up to {early:.1f} MB in the first tenth, and {late:.1f} MB in the last")
    return late - early


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="how many, for the memory")
    runs = parser.parse_args().runs
    warnings.filterwarnings("ignore", "The mesh is too coarse")
    grown = growth(runs)
    worst = max(cost(example, *case) for example, case in CASES.items())
    return int(worst > MOST_COST or grown > MOST_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
