"""The default Mali run, whole: with empty and with filled caches, on 1, 2 and 8 ranks."""

import json
import tempfile
from pathlib import Path

from benchmarks.processes import measure, python_on

STAGES = ("set_up", "solve", "output", "figures")
REPEATS = 3


def cold_and_warm(ranks: int) -> list[list[float]]:
    """Return the whole time, its parts and the peak gigabytes, of each of two runs."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for out in (Path(scratch, "cold"), Path(scratch, "warm")):
            command = [*python_on(ranks), "-m", "spatial.mali", "--out", str(out)]
            usage = measure(command, {"EPIFIELD_CACHE": f"{scratch}/cache"})
            seconds = json.loads((out / "summary.json").read_text())["seconds"]
            parts = [seconds[stage] for stage in STAGES]
            rows.append([usage.seconds, usage.seconds - sum(parts), *parts, usage.peak_bytes / 1e9])
    return rows


def main() -> None:
    runs: dict[int, list[list[list[float]]]] = {1: [], 2: [], 8: []}
    # In turn, so that a slow spell of the machine falls on all alike.
    for ranks in REPEATS * list(runs):
        runs[ranks].append(cold_and_warm(ranks))
    print("| Ranks | Caches | Whole, s | Start-up | Set-up | Solve | Output | Figures | Peak, GB |")
    print("|---|---|---|---|---|---|---|---|---|")
    for ranks, pairs in runs.items():
        for caches, rows in zip(("cold", "warm"), zip(*pairs, strict=True), strict=True):
            median = sorted(rows)[REPEATS // 2]
            print(f"| {ranks} | {caches} | {' | '.join(f'{value:.1f}' for value in median)} |")


if __name__ == "__main__":
    main()
