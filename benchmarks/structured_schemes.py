"""Time to an error of 1e-4 in total I for both load schemes, and the cost of a step.

    python -m benchmarks.structured_schemes [--seconds 60]

The error is the 2014 paper's: relative, and summed over the output times. Times are processor
time on one core, for setting up the grid and stepping, with no output.
"""

import argparse
import math
import os
import time
from typing import Any

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.verify_structured import explicit_totals, section_4_2
from structured._api import prepare
from structured._schemes import characteristics
from structured._simulation.march import March
from structured._simulation.step_choice import choose_stepper

TARGET = 1e-4
SCRAPIE = {"parameters.max_load": 100, "time.end": 20, "time.every": 0.5}


def timed(overrides: dict[str, Any]) -> tuple[np.ndarray, int, float]:
    """Return total I at each output, the cells, and the best time of up to five runs."""
    scenario, model = prepare("scrapie", overrides)
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < 0.5:
        start = time.process_time()
        stepper = choose_stepper(scenario, model)[0]
        totals = [frame.columns["I"] for frame in March(stepper, scenario.time.outputs())]
        seconds.append(time.process_time() - start)
    return np.array(totals), len(stepper.edges) - 1, min(seconds)


def settings(case: str, scheme: str, step: float) -> dict[str, Any]:
    if case == "section 4.2":
        return section_4_2(scheme, step)
    # Δi = 2·Δt is the paper's own ratio.
    grid = {"load.step": 2 * step} if scheme == "upwind" else {}
    return SCRAPIE | grid | {"scheme": scheme, "time.step": step}


def race(case: str, scheme: str, exact: np.ndarray, limit: float) -> tuple[float, float]:
    """Refine until the target is met or time is up. Return the last time and error."""
    for level in range(60):
        step = 0.5 / math.ceil(2 ** (level / 2))
        totals, cells, seconds = timed(settings(case, scheme, step))
        error = np.abs(totals - exact).sum() / exact.sum()
        if error <= TARGET or 2 * seconds > limit:
            break
    print(
        f"| {case} | {scheme} | {step:.2g} | {cells:,} | {error:.1e} | {seconds:.3g} |", flush=True
    )
    return seconds, error


def compare(limit: float) -> None:
    references = {
        "scrapie": timed(settings("scrapie", "characteristics", 0.001))[0],
        "section 4.2": explicit_totals(np.linspace(0, 50, 101))[1],
    }
    print("| Case | Scheme | Step | Cells | Error | Seconds |\n|---|---|---|---|---|---|")
    verdicts = []
    for case, exact in references.items():
        default, _ = race(case, "characteristics", exact, limit)
        upwind, error = race(case, "upwind", exact, limit)
        verdict = f"{case}: the default is {upwind / default:,.0f} times sooner"
        if error > TARGET:
            # First order: the steps grow as 1/error, and on scrapie so do the cells.
            projected = upwind * (error / TARGET) ** (2 if case == "scrapie" else 1) / default
            verdict += (
                f" than an upwind run that is still {error / TARGET:.2g} times short of the "
                f"target; extrapolated to the target, {projected:.1g} times"
            )
        verdicts.append(verdict + ".")
    print("", *verdicts, sep="\n")


def step_costs() -> None:
    sizes = [1_000, 4_000, 16_000, 64_000]
    print("\n| Nanoseconds per cell and step |", " | ".join(f"{n:,} cells" for n in sizes), "|")
    print("|---" * (len(sizes) + 1) + "|")
    for example in ("scrapie", "sil", "sil-mali"):
        model, costs = prepare(example)[1], []
        for cells in sizes:
            stepper, steps = characteristics(model, model.transit_time / cells), 2_000_000 // cells
            start = time.process_time()
            for index in range(steps):
                stepper.advance(index * stepper.step)
            costs.append(f"{1e9 * (time.process_time() - start) / steps / cells:.0f}")
        print(f"| {example} | {' | '.join(costs)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compare the two schemes of the load model.")
    parser.add_argument("--seconds", type=float, default=60, help="the longest run to try")
    compare(parser.parse_args().seconds)
    step_costs()
