"""The default Mali run, whole: with empty and with filled caches, on 1, 2 and 8 ranks."""

import json
import tempfile
from pathlib import Path

from benchmarks.processes import measure, python_on

STAGES = ("set_up", "solve", "output", "figures")


def main() -> None:
    print("| Ranks | Caches | Whole, s | Start-up | Set-up | Solve | Output | Figures | Peak, GB |")
    print("|---|---|---|---|---|---|---|---|---|")
    for ranks in (1, 2, 8):
        with tempfile.TemporaryDirectory() as scratch:
            for caches in ("cold", "warm"):
                out = Path(scratch, caches)
                command = [*python_on(ranks), "-m", "spatial.mali", "--out", str(out)]
                usage = measure(command, {"EPIFIELD_CACHE": f"{scratch}/cache"})
                seconds = json.loads((out / "summary.json").read_text())["seconds"]
                parts = [seconds[stage] for stage in STAGES]
                times = [usage.seconds, usage.seconds - sum(parts), *parts]
                cells = " | ".join(f"{value:.1f}" for value in times)
                print(
                    f"| {ranks} | {caches} | {cells} | {usage.peak_bytes / 1e9:.2f} |", flush=True
                )


if __name__ == "__main__":
    main()
