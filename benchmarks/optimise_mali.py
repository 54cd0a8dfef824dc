"""What a gradient and a whole optimisation cost on Mali, and whether `run` confirms the result.

    python -m benchmarks.optimise_mali [--ranks 2] [--set KEY=VALUE]...

Exits with 1 if a target is missed. Peak memory is the sum over the ranks.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epifield import load_results
from epifield._overrides import parse_overrides

MOST_RUNS_A_GRADIENT, MOST_SECONDS, MOST_GB, MOST_DISAGREEMENT = 4.0, 600.0, 4.0, 1e-3


def least_time(work: Callable[[], object], repeats: int = 2) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def time_gradient(overrides: dict[str, Any], folder: Path) -> dict[str, Any]:
    import spatial
    from spatial._questions.optimise.allocation import Allocations
    from spatial._solver.controller import Controller

    allocations = Allocations(spatial.Simulation("mali", overrides))
    amounts = allocations.budget.per_head()
    steps = allocations.start(amounts).advance(record=True)
    cases = allocations.cases(steps)

    def replay() -> None:
        run = allocations.start(amounts)
        Controller(run.problem, schedule=steps).run(run.state, run.clock)

    return {
        "nodes": allocations.domain.stored.nodes,
        "steps": len(steps),
        "places": len(allocations.places),
        "amounts": len(amounts),
        "run": least_time(lambda: allocations.start(amounts).advance()),
        "replay": least_time(replay),
        "gradient": least_time(lambda: cases(amounts)),
    }


def optimise(overrides: dict[str, Any], folder: Path) -> dict[str, Any]:
    import spatial
    from spatial._parallel.ranks import Ranks

    summary = spatial.optimise("mali", folder / "best", overrides=overrides).summary
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return summary | {
        "gb": float(Ranks.world().sum(peak)) * (1 if sys.platform == "darwin" else 1024) / 1e9
    }


PARTS = {"gradient": time_gradient, "optimise": optimise}


def measure(ranks: int, settings: list[str], folder: Path) -> bool:
    launch = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), sys.executable]
    flags = [word for setting in settings for word in ("--set", setting)]

    def part(name: str) -> dict[str, Any]:
        command = [*launch, __file__, "--part", name, "--folder", str(folder), *flags]
        subprocess.run(command, check=True)
        return json.loads((folder / f"{name}.json").read_text())

    def cases_of(scenario: str, *options: str) -> float:
        out = ["--out", str(folder / "run"), "--overwrite", "--set", "output.figures=false"]
        command = [*launch, "-m", "spatial", "run", scenario, *out, *options]
        subprocess.run(command, check=True, capture_output=True)
        return load_results(folder / "run").summary["cases"]

    cost = part("gradient")
    started = time.perf_counter()
    best = part("optimise")
    seconds = time.perf_counter() - started
    averted = cases_of("mali", *flags) - cases_of(str(folder / "best" / "allocated.toml"))
    runs, disagreement = cost["gradient"] / cost["run"], abs(best["cases_averted"] / averted - 1)
    ways = ", ".join(f"{way} {cases:,.0f}" for way, cases in best["cases_averted_by"].items())
    print(
        f"{cost['nodes']:,} nodes, {cost['steps']:,} steps, {cost['places']} places, "
        f"{cost['amounts']} amounts, {ranks} ranks\n"
        f"forward run in memory  {cost['run']:.2f} s; its steps alone {cost['replay']:.2f} s\n"
        f"gradient               {cost['gradient']:.2f} s = {runs:.2f} runs "
        f"= {cost['gradient'] / cost['replay']:.2f} times the steps alone\n"
        f"optimisation           {seconds:.0f} s, {best['gradients']} gradients, "
        f"{'converged' if best['converged'] else 'NOT converged'}, peak {best['gb']:.2f} GB\n"
        f"cases averted          {ways}\n"
        f"by independent runs    {averted:,.0f} (differs by {disagreement:.1e})"
    )
    quick = runs <= MOST_RUNS_A_GRADIENT and seconds < MOST_SECONDS
    return quick and best["converged"] and best["gb"] < MOST_GB and disagreement < MOST_DISAGREEMENT


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--part", choices=PARTS, help=argparse.SUPPRESS)
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.part is None:
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        with tempfile.TemporaryDirectory() as folder:
            met = measure(options.ranks, options.set, Path(folder))
        print("All targets are met." if met else "A target is MISSED.")
        return 0 if met else 1
    from spatial._parallel.ranks import Ranks

    facts = PARTS[options.part](parse_overrides(options.set), options.folder)
    if Ranks.world().is_root:
        (options.folder / f"{options.part}.json").write_text(json.dumps(facts))
    return 0


if __name__ == "__main__":
    sys.exit(main())
