"""The manual's Slurm script, with stand-ins that do what Slurm's manual says of its commands."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest

from epifield import load_results
from tests.spatial.test_survival import assert_as_unbroken, wait_for_frame

PAGE = Path(__file__).parents[2] / "docs/long-runs.md"
SCRIPT = re.search(r"```bash\n(#!/bin/bash\n#SBATCH.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
STAND_INS = {
    "conda": "",
    # The real srun answers a SIGTERM of its own by killing its tasks.
    "srun": """trap 'kill -KILL $task' TERM; "$@" & task=$!; echo $task > task; wait $task""",
    "scancel": """[ "$*" = "--signal=TERM 77" ] && kill -TERM "$(cat task)" """,
    "scontrol": """kill -0 "$(cat task)" 2>/dev/null && echo early >> calls; echo "$*" >> calls""",
}


@pytest.fixture
def submit(start, tmp_path):
    (tmp_path / "bin").mkdir()
    for name, body in STAND_INS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    path = f"{tmp_path / 'bin'}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    job = {"PATH": path, "SCRATCH": str(tmp_path), "SLURM_JOB_ID": "77"}
    return lambda **more: start("bash", "-c", SCRIPT, env=job | more)


def warn_of_the_time_limit(job):
    """With `B:`, --signal goes to the batch shell alone."""
    job.send_signal(signal.Signals["SIG" + re.search(r"#SBATCH.* --signal=B:(\w+)@", SCRIPT)[1]])


def test_the_job_checkpoints_requeues_and_resumes(submit, simulate, small, toml, tmp_path):
    assert re.search(r"#SBATCH.* --requeue", SCRIPT)
    small["mesh"]["towns"] = [{"name": "Far", "x": 20, "y": 6, "population": 100, "radius": 4}]
    small["time"] = {"end": 15, "every": 0.1}
    small["output"]["checkpoint_seconds"] = 1e6
    toml(small, "big.toml")
    for frame, restarts in [(5, "0"), (50, "20")]:
        job = submit(SLURM_RESTART_COUNT=restarts)
        wait_for_frame(job, tmp_path / "big", frame)
        warn_of_the_time_limit(job)
        assert "with a checkpoint" in job.communicate(timeout=60)[1]
        assert (tmp_path / "calls").read_text() == "requeue 77\n"
    job = submit()
    told = job.communicate(timeout=200)[1]
    assert job.returncode == 0, told
    assert (tmp_path / "calls").read_text() == "requeue 77\n"
    assert_as_unbroken(load_results(tmp_path / "big"), simulate(small))


def test_a_job_that_fails_is_not_requeued(submit, tmp_path):
    job = submit()
    assert "big.toml" in job.communicate(timeout=100)[1]
    assert job.returncode == 2
    assert not (tmp_path / "calls").exists()
