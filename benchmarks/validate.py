"""Backtests of the example `districts` on real outbreaks, beside hhh4 and last week's count.

    python -m benchmarks.validate [SET ...] [--outbreaks FOLDER]

Each set is a folder with `cases.csv`, `districts.geojson` and `peer_scores.csv`, which gives the
origins. Where R has the packages `surveillance` and `jsonlite`, the peers are run again by the
folder's `hhh4_baseline.R`; otherwise their stored scores are used. The exit code is 1 on a miss.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

# Days latent, days infectious, and the share reported. They are plausible, and not estimates.
DISEASES = {
    "ebola_west_africa": (9, 6, 0.6),
    "cholera_haiti": (1.5, 5, 0.2),
    "covid_lombardy": (4, 4, 0.1),
}
NO_SPACE = {"parameters.nearby": 0, "parameters.time_away": 0}
MOST_RATIO, COVERAGE = 0.9, (0.8, 0.97)


def peer_scores(folder: Path, origins: str, out: Path) -> tuple[pd.Series, str]:
    """Return each peer's mean CRPS, and where that comes from."""
    script, file, source = folder.parent / "hhh4_baseline.R", folder / "peer_scores.csv", "stored"
    if shutil.which("Rscript") and script.exists():
        ran = subprocess.run(["Rscript", script, folder, origins, out], capture_output=True)
        if ran.returncode == 0:
            file, source = out / "scores.csv", "run here"
    return pd.read_csv(file).groupby("model")["crps"].mean(), source


def backtest(folder: Path, origins: str, settings: dict, ranks: int, out: Path) -> dict:
    files = ["--districts", folder / "districts.geojson", "--data", folder / "cases.csv"]
    command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "spatial", "forecast", "districts"]
    command += [*files, "--origin", origins, "--out", out, "--overwrite"]
    command += [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    ran = subprocess.run(command, capture_output=True, text=True)
    if ran.returncode:
        sys.exit(f"{folder.name}: {ran.stderr.splitlines()[-1]}")
    summary = json.loads((out / "summary.json").read_text())
    return summary["scores"]["cases"] | {"seconds": summary["seconds"]["all"]}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", default=list(DISEASES))
    parser.add_argument("--outbreaks", type=Path, default=Path("../shared/outbreaks"))
    parser.add_argument("--disease", type=float, nargs=3, help="latent, infectious and reported")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--space-only", action="store_true", help="skip the run without space")
    parser.add_argument("--out", type=Path, default=Path("results/validate"))
    options = parser.parse_args()
    print("| Set | hhh4 | Best peer | epifield | Ratio | In 50% | In 90% | Without space | Time |")
    print("|---|--:|---|--:|--:|--:|--:|--:|--:|")
    missed = False
    for name in options.sets:
        folder, out = options.outbreaks / name, options.out / name
        if not (folder / "peer_scores.csv").is_file():
            sys.exit(f"{folder}: has no peer_scores.csv. Give the folder of sets as --outbreaks.")
        if not (disease := options.disease or DISEASES.get(name)):
            sys.exit(f"{name}: give its --disease.")
        origins = pd.read_csv(folder / "peer_scores.csv")["origins"][0].replace(" ", ",")
        peers, source = peer_scores(folder, origins, out / "peers")
        keys = ("parameters.latent", "parameters.infectious", "parameters.reported", "fit.draws")
        settings = dict(zip(keys, (*disease, options.draws), strict=True))
        ours = backtest(folder, origins, settings, options.ranks, out / "space")
        without = ""
        if not options.space_only:
            local = backtest(folder, origins, settings | NO_SPACE, options.ranks, out / "local")
            without = f"{local['crps']:.4g} ({local['crps'] / peers.min():.2f})"
        ratio = ours["crps"] / peers.min()
        missed |= ratio > MOST_RATIO or not COVERAGE[0] <= ours["inside_90"] <= COVERAGE[1]
        print(
            f"| {name} | {peers['hhh4']:.4g} ({source}) | {peers.min():.4g} ({peers.idxmin()}) "
            f"| {ours['crps']:.4g} | {ratio:.2f} | {ours['inside_50']:.1%} "
            f"| {ours['inside_90']:.1%} | {without} | {ours['seconds']:.0f} s |",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
