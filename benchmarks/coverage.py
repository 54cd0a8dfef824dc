"""Whether the 90% intervals of `fit` hold the truth as often as they claim.

    mpirun -n 2 python -m benchmarks.coverage [--trials 100] [--set KEY=VALUE]...

Each trial draws true values from the priors of coverage.toml, makes weekly counts by zone with
`spatial.Simulation` on a finer mesh, and fits them on the scenario's own. The trials are shared
among the ranks. The exit code is 1 on a miss.
"""

import argparse
import datetime
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mpi4py import MPI
from scipy import special, stats

import spatial
from epifield._inference.draws import laplace_draws
from epifield._inference.mode import ModeSearch
from epifield._inference.workers import Workers
from epifield._overrides import parse_overrides
from spatial._parallel.ranks import Ranks
from spatial._questions.fit.evidence import Evidence, Sources
from spatial._questions.fit.meshes import Meshes
from spatial._scenario.loading import read_scenario
from spatial._scenario.model import ParsedModel

SCENARIO = Path(__file__).with_suffix(".toml")
JUDGED = ["transmission", "road_diffusion", "diffusion", "reported"]
COVERAGE = (0.8, 0.97)
# An interval that is nearly the prior's would cover the truth whatever the fit did.
WIDEST = 0.6
TRUE_REFINE = 3


def on_prior_scale(prior: dict[str, Any], value: Any) -> Any:
    return special.logit(value) if prior.get("distribution") == "logitnormal" else np.log(value)


def draw_truth(prior: dict[str, Any], random: np.random.Generator) -> float:
    low, high = on_prior_scale(prior, prior["between"])
    position = random.normal((low + high) / 2, (high - low) / 2 / stats.norm.ppf(0.95))
    is_share = prior.get("distribution") == "logitnormal"
    return float(special.expit(position) if is_share else np.exp(position))


def make_counts(
    world: spatial.Simulation, truth: dict[str, float], random: np.random.Generator
) -> pd.DataFrame:
    series, rows = world.run(truth).series, []
    size, start = 1 / truth["overdispersion"], world.scenario.time.start
    for zone in world.scenario.mesh.zones:
        expected = truth["reported"] * np.diff(series[f"zone:{zone.name}:cases"])
        counts = random.negative_binomial(size, size / (size + expected))
        dates = [start + datetime.timedelta(days=day) for day in series["time"][:-1]]
        rows += [(zone.name, date, count) for date, count in zip(dates, counts, strict=True)]
    return pd.DataFrame(rows, columns=["place", "date", "count"])


def fit_in_memory(overrides: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Take the command's own steps up to its draws. Return them, and the facts of the fit."""
    model = ParsedModel(read_scenario(SCENARIO, overrides))
    meshes, keys, workers = Meshes(model, Ranks(MPI.COMM_SELF)), model.scenario.fit, Workers()
    evidence = Evidence(model, meshes.searched, Sources(model, meshes.searched))
    mode = meshes.mode(evidence.posterior, lambda own: ModeSearch(own, keys, workers), workers)
    draws = laplace_draws(mode, keys.draws, keys.seed, workers)
    facts = {"nodes": meshes.own.size, "converged": mode.converged, **meshes.biases, **draws.check}
    return pd.DataFrame(map(mode.posterior.unknowns.values, draws.z)), facts


def trial(number: int, world: spatial.Simulation, overrides: dict[str, Any]) -> dict[str, Any]:
    started, random = time.process_time(), np.random.default_rng(number)
    priors = tomllib.loads(SCENARIO.read_text(encoding="utf-8"))["priors"]
    truth = {name: draw_truth(prior, random) for name, prior in priors.items()}
    with tempfile.TemporaryDirectory() as folder:
        make_counts(world, truth, random).to_csv(file := Path(folder, "cases.csv"), index=False)
        draws, found = fit_in_memory(overrides | {"fit.data": str(file), "fit.seed": number})
    for name, prior in priors.items():
        true, drawn = on_prior_scale(prior, truth[name]), on_prior_scale(prior, draws[name])
        low, high = on_prior_scale(prior, np.quantile(draws[name], [0.05, 0.95]))
        found[f"{name} covered"] = low <= true <= high
        found[f"{name} width"] = (high - low) / np.ptp(on_prior_scale(prior, prior["between"]))
        found[f"{name} error"] = (drawn.mean() - true) / drawn.std()
    print(f"Trial {number} is done.", file=sys.stderr, flush=True)
    return {"trial": number, **found, "seconds": time.process_time() - started}


def report(trials: pd.DataFrame, true_nodes: int) -> bool:
    """Print the results, and return whether they meet the targets."""
    print(f"{len(trials)} trials, made on {true_nodes:,} nodes and fitted on {trials.nodes[0]:,}\n")
    print("| Parameter | Covered | Width over the prior's | Mean error, in deviations |")
    print("|---|--:|--:|--:|")
    met = bool(trials.converged.all())
    for name in [*JUDGED, "overdispersion"]:
        covered, width, error = (
            trials[f"{name} {column}"].mean() for column in ("covered", "width", "error")
        )
        print(f"| `{name}` | {covered:.0%} | {width:.2f} | {error:+.2f} |")
        met &= name not in JUDGED or (COVERAGE[0] <= covered <= COVERAGE[1] and width < WIDEST)
    print(
        f"\n{trials.converged.sum()} searches converged, {trials.reliable.sum()} approximations "
        f"passed their check. A trial took {trials.seconds.mean():.1f} s of CPU."
    )
    if "mesh_bias" in trials:
        print(
            f"mesh_bias: median {trials.mesh_bias.median():.2f}, most {trials.mesh_bias.max():.2f}"
        )
    print("All targets are met." if met else "A target is MISSED.")
    return met


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="of the fit"
    )
    parser.add_argument("--table", type=Path, help="a CSV file to write, with a row for each trial")
    options, comm = parser.parse_args(arguments), MPI.COMM_WORLD
    overrides = parse_overrides(options.set)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        world = spatial.Simulation(SCENARIO, {"mesh.refine": TRUE_REFINE}, MPI.COMM_SELF)
        own = [trial(k, world, overrides) for k in range(comm.rank, options.trials, comm.size)]
    trials = pd.DataFrame([row for share in comm.allgather(own) for row in share])
    if comm.rank > 0:
        return 0
    if options.table:
        trials.sort_values("trial").to_csv(options.table, index=False)
    return 0 if report(trials, len(world.points)) else 1


if __name__ == "__main__":
    sys.exit(main())
