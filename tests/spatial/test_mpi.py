"""The same answer on any number of ranks, and a clean end when one of them fails."""

import shutil
import sys

import numpy as np
import pytest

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
