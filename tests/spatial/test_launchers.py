"""Who speaks under each launcher, and serial runs within a launcher's job."""

import shutil

import pytest

from epifield import load_results

SPATIAL = ("python", "-m", "spatial")
OPEN_MPIRUN = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe"]


@pytest.mark.parametrize("name", ["SLURM_PROCID", "PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK"])
def test_only_the_first_rank_prints_usage(shell, name):
    assert "usage:" in shell(*SPATIAL, env={name: "0"}, code=2).stderr
    assert shell(*SPATIAL, env={name: "3"}, code=2).stderr == ""


def test_an_mpirun_within_a_slurm_step_decides_who_speaks(shell):
    told = shell(*SPATIAL, "--help", ranks=2, env={"SLURM_PROCID": "1"}).stdout
    assert told.count("usage:") == 1


def test_a_serial_run_in_a_slurm_step_runs_and_speaks(shell, small, toml):
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2", "EPIFIELD_SERIAL": "1"}
    assert "usage:" in shell(*SPATIAL, env=step, code=2).stderr
    assert "mine" in shell(*SPATIAL, "run", toml(small), "--out", "mine", env=step).stdout


@pytest.mark.parametrize("launcher", [["mpirun"], OPEN_MPIRUN], ids=["own", "Open MPI"])
def test_each_process_of_a_launcher_makes_its_own_serial_run(
    shell, simulate, small, toml, tmp_path, launcher
):
    if launcher is OPEN_MPIRUN and not shutil.which(launcher[0]):
        pytest.skip("Open MPI is not installed")
    toml(small)
    script = (
        "k=${PMI_RANK:-$OMPI_COMM_WORLD_RANK}; EPIFIELD_SERIAL=1 "
        "python -m spatial run scenario.toml --out out$k --set parameters.care=0.${k}5"
    )
    shell(*launcher, "-n", 2, "sh", "-c", script)
    for rank, care in enumerate([0.05, 0.15]):
        summary = load_results(tmp_path / f"out{rank}").summary
        assert summary["ranks"] == 1
        assert summary["cases"] == simulate(small, {"parameters.care": care}).summary["cases"]
