"""The same answer on any number of ranks, and a clean end when one of them fails."""

import json
import shutil
import sys

import numpy as np
import pytest

import spatial
from epifield import load_results

RUN = ("python", "-m", "spatial", "run")


def assert_same(results, expected, tolerance):
    assert results.summary["totals"] == pytest.approx(expected.summary["totals"], rel=tolerance)
    assert results.summary["cases"] == pytest.approx(expected.summary["cases"], rel=tolerance)
    assert results.summary["minimum"] >= 0
    assert results.summary["balance_error"] < 1e-10
    for name, field in expected.frame().items():
        scale = np.nanmax(field, initial=0)
        assert results.frame()[name] == pytest.approx(field, abs=tolerance * scale, nan_ok=True)
    for name, column in expected.series.items():
        assert results.series[name] == pytest.approx(column, abs=tolerance * column.max())


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("ranks", [2, 3, 8])
def test_mali_agrees_across_ranks(shell, simulate, tmp_path, ranks):
    short = {"mesh.refine": 0.4, "time.end": 12, "output.figures": False}
    settings = [part for key, value in short.items() for part in ("--set", f"{key}={value}")]
    done = shell("python", "-m", "spatial.mali", *settings, ranks=ranks)
    assert done.stdout.count("Results are in results/mali") == 1
    assert done.stderr.count("Solving") == 1
    results = load_results(tmp_path / "results" / "mali")
    assert results.summary["ranks"] == ranks
    assert_same(results, simulate("mali", short), 1e-10)


@pytest.mark.filterwarnings("ignore:The mesh")
@pytest.mark.parametrize(
    ("size", "ranks"), [(1, 3), (30, 4)], ids=["fine", "fewer cells than ranks"]
)
def test_every_feature_agrees_across_ranks(shell, simulate, small, toml, tmp_path, size, ranks):
    model = small["model"]
    model["compartments"].append("T")
    model |= {"on_lines": ["T"], "lines": "bottom", "infected": ["I", "T"]}
    model["flows"].append({"from": "I", "to": "T", "rate": "2 * I - T"})
    small["diffusion"] = {"I": "diffusion * (1 + x / 30)", "T": "30 + x", "S": 1e8, "R": "1 + t"}
    small["boundaries"] = {"right": {"R": {"value": 0.1}}, "left": {"I": {"inflow": 0.01}}}
    small["seeds"] = [{"x": 1, "y": 1, "radius": 2, "people": 0.1}]
    small["mesh"]["size"] = size
    small["time"] |= {"end": 2, "step": 0.25}
    shell(*RUN, toml(small), "--out", "out", ranks=ranks)
    assert_same(load_results(tmp_path / "out"), simulate(small), 1e-10)


ROAD = """
import sys
import spatial
from spatial._movement.networks import propagator

methods, build = set(), propagator.FastLinksApart.__init__


def noting(self, slow, fast, nodes):
    methods.add(type(fast).__name__)
    build(self, slow, fast, nodes)


propagator.FastLinksApart.__init__ = noting
for most_nodes, method in ((10**6, "OnOneRank"), (0, "AllLinks")):
    propagator.MOST_NODES = most_nodes
    spatial.run(sys.argv[1], method)
    assert methods == {method}
    methods.clear()
"""


@pytest.mark.filterwarnings("ignore:The mesh")
def test_a_road_is_solved_alike_on_one_rank_and_on_all(shell, simulate, small, toml, tmp_path):
    small["parameters"]["diffusion"] = "0.5 + 300 * (abs(y - 6) < 0.6)"
    small["time"] |= {"end": 2, "step": 0.25}
    shell("python", "-c", ROAD, toml(small), ranks=2)
    expected = simulate(small)
    for method in ("OnOneRank", "AllLinks"):
        assert_same(load_results(tmp_path / method), expected, 1e-10)


GROUPS = """
import json
import sys
from pathlib import Path

from mpi4py import MPI
from spatial import Simulation

world = MPI.COMM_WORLD


def run(comm, scenario, name):
    simulation = Simulation(scenario, comm=comm)
    cases = [simulation.run({"edge": edge}).summary["cases"] for edge in range(5, 11)]
    if comm.rank == 0:
        Path(name).write_text(json.dumps(cases))


# First the groups work at once. Then ranks 1 and 2, which have compiled different models, work
# together while rank 0 takes no part.
run(world.Split(world.rank == 2), sys.argv[1 + (world.rank == 2)], f"group{world.rank}.json")
regrouped = world.Split(world.rank > 0)
if world.rank > 0:
    run(regrouped, sys.argv[1], "regrouped.json")
"""


@pytest.mark.filterwarnings("ignore:The mesh")
def test_groups_of_ranks_run_different_scenarios(shell, small, toml, tmp_path):
    """Each run has another operator, so that PETSc's garbage is collected too."""
    small["parameters"]["edge"] = 5
    small["diffusion"]["I"] = "diffusion * (1 + (x > edge))"
    small["time"] |= {"end": 1, "step": 0.5}
    first = toml(small, "first.toml")
    small["mesh"]["size"] = 1.5
    small["model"]["flows"][0]["rate"] += " / N"
    second = toml(small, "second.toml")
    shell("python", "-c", GROUPS, first, second, ranks=3, env={"EPIFIELD_CACHE": "cache"})
    for name, scenario in (("group0", first), ("group2", second), ("regrouped", first)):
        simulation = spatial.Simulation(scenario)
        expected = [simulation.run({"edge": edge}).summary["cases"] for edge in range(5, 11)]
        found = json.loads((tmp_path / f"{name}.json").read_text())
        assert found == pytest.approx(expected, rel=1e-10)


def test_an_error_on_all_ranks_is_told_once(shell):
    failed = shell(*RUN, "tilted", "--set", "parameters.care=-1", ranks=3, code=2, timeout=60)
    assert failed.stderr.count("error:") == 1


@pytest.mark.parametrize("side", ["x < 1", "x > 29", "y < 1"])
def test_an_error_on_some_ranks_ends_all(shell, small, toml, side):
    small["model"]["flows"].append({"to": "R", "rate": f"sqrt(S - 2 * (t > 1) * ({side}))"})
    failed = shell(*RUN, toml(small), ranks=3, code=1, timeout=60)
    assert failed.stderr.count("error: model.flows.2.rate") == 1
    assert "Traceback" not in failed.stderr


@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="needs Open MPI's launcher")
def test_open_mpis_launcher_is_refused_by_name(shell, tmp_path):
    launcher = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", 2]
    failed = shell(*launcher, sys.executable, "-m", "spatial.mali", code=2, timeout=60)
    assert failed.stderr.count("wrong mpirun") == 1
    assert sys.executable.replace("/python", "/mpirun") in failed.stderr
    assert not list(tmp_path.iterdir())


def test_copies_that_cannot_see_each_other_are_refused(shell, tmp_path):
    copy = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    failed = shell("python", "-m", "spatial.mali", env=copy, code=2)
    assert "4 copies" in failed.stderr
    assert "EPIFIELD_SERIAL=1" in failed.stderr
    assert not list(tmp_path.iterdir())
