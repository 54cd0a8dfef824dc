"""How well a fitted front predicts when rabies reached towns of Connecticut that it has not seen.

    python -m benchmarks.rabies [--outbreaks FOLDER] [--set KEY=VALUE]...

Each of ten folds holds out the rows of `rabies_connecticut/arrivals.csv` whose number leaves one
remainder by 10. rabies.toml is fitted to the others, and a plain run of its `fitted.toml` predicts.
The peer is a front of constant speed from a fitted point. The exit code is 1 if that does better.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import optimize

import spatial
from epifield._overrides import parse_overrides
from spatial._scenario.loading import read_scenario

SCENARIO = Path(__file__).with_suffix(".toml")
FOLDS, TOWN_RADIUS, DAYS_A_MONTH = 10, 5.0, 365.25 / 12


def read_towns(file: Path) -> pd.DataFrame:
    """Rows without a name have coordinates, and so count like the others."""
    towns = pd.read_csv(file, parse_dates=["date"])
    towns["place"] = towns.place.fillna(
        "Row " + (towns.index + 1).astype(str).to_series(towns.index)
    )
    days = (towns.date - pd.Timestamp(read_scenario(SCENARIO).time.start)).dt.days
    return towns.assign(arrival=days / DAYS_A_MONTH + 0.5, fold=towns.index % FOLDS)


def mesh_towns(towns: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"name": town.place, "x": town.x, "y": town.y, "radius": TOWN_RADIUS}
        for town in towns.itertuples()
    ]


def by_constant_speed(seen: pd.DataFrame, unseen: pd.DataFrame) -> np.ndarray:
    def arrival(unknowns: np.ndarray, towns: pd.DataFrame) -> np.ndarray:
        x, y, start, speed = unknowns
        return start + np.hypot(towns.x - x, towns.y - y) / speed

    first = seen.loc[seen.arrival.idxmin()]
    guess = [first.x - 1, first.y, first.arrival, 1]
    best = optimize.least_squares(lambda unknowns: arrival(unknowns, seen) - seen.arrival, guess)
    return arrival(best.x, unseen)


def by_fitted_front(
    seen: pd.DataFrame, unseen: pd.DataFrame, overrides: dict[str, Any], folder: Path
) -> tuple[list[float], dict[str, Any]]:
    """Return the predictions, and the fit's summary."""
    data = folder / "seen.csv"
    if MPI.COMM_WORLD.rank == 0:
        seen[["place", "date"]].to_csv(data, index=False)
    MPI.COMM_WORLD.barrier()
    fit = spatial.fit(SCENARIO, folder / "fit", data=data, overrides=overrides, overwrite=True)
    run = spatial.Simulation(fit.folder / "fitted.toml").run()
    return [run.summary["arrival_times"][place] for place in unseen.place], fit.summary


def cross_validate(
    towns: pd.DataFrame, folds: int, overrides: dict[str, Any], folder: Path
) -> bool:
    """Print the errors of each fold and of all, and return whether the target is met."""
    overrides, converged = {"mesh.towns": mesh_towns(towns)} | overrides, True
    say = print if MPI.COMM_WORLD.rank == 0 else lambda *_, **__: None
    say(
        "| Fold | Towns | Constant speed | epifield | Converged | Time |\n|---|--:|--:|--:|---|--:|"
    )
    errors = []
    for fold in range(folds):
        seen, unseen = towns[towns.fold != fold], towns[towns.fold == fold]
        ours, summary = by_fitted_front(seen, unseen, overrides, folder)
        predicted = np.array([by_constant_speed(seen, unseen), ours], dtype=float)
        errors.append(predicted - unseen.arrival.to_numpy())
        peer, own = root_mean_square(errors[-1])
        converged &= summary["converged"]
        say(
            f"| {fold} | {len(unseen)} | {peer:.2f} | {own:.2f} | {summary['converged']} "
            f"| {summary['seconds']['all']:.0f} s |",
            flush=True,
        )
    peer, own = root_mean_square(every := np.hstack(errors))
    say(f"| all | {every.shape[1]} | {peer:.2f} | {own:.2f} | {converged} | |")
    say(f"\nThe last fold had {summary['unknowns']} unknowns on {summary['nodes']:,} nodes:")
    for name, estimate in summary["estimates"].items():
        say(f"  {name}: {estimate['mode']:.3g} ({estimate['low']:.3g} to {estimate['high']:.3g})")
    say(*summary["warnings"], sep="\n")
    met = converged and own <= peer
    say("The target is met." if met else "The target is MISSED.")
    return bool(met)


def root_mean_square(errors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(errors**2, axis=1))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--outbreaks", type=Path, default=Path("../shared/outbreaks"))
    parser.add_argument("--folds", type=int, default=FOLDS, choices=range(1, FOLDS + 1))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    if not (file := options.outbreaks / "rabies_connecticut" / "arrivals.csv").is_file():
        sys.exit(f"{file}: does not exist. Give the folder of sets as --outbreaks.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        overrides, shared = parse_overrides(options.set), Path(comm.bcast(folder))
        met = cross_validate(read_towns(file), options.folds, overrides, shared)
        comm.barrier()
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
