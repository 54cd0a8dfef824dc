import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

for library in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
# Two workers and their ranks share the cores, so a waiting rank should sleep.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

BIN = Path(sys.executable).parent
# Taken before any test starts MPI in this process, which leaves settings that children misread.
ENVIRONMENT = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture
def start(tmp_path):
    """Start a command in the test's folder, as a user would. It is killed when the test ends."""
    started = []

    def begin(*command, ranks=None, env=None, **options):
        launcher = ["mpirun", "-n", str(ranks)] if ranks else []
        process = subprocess.Popen(
            [*launcher, *map(str, command)],
            **{"cwd": tmp_path, **options},
            env={**ENVIRONMENT, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield begin
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate(timeout=30)


@pytest.fixture
def shell(start):
    """Run a command to its end, under a time-out, and check its exit code."""

    def run(*command, code=0, timeout=200, **options):
        process = start(*command, **options)
        out, err = process.communicate(timeout=timeout)
        assert code is None or process.returncode == code, out + err
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return run


@pytest.fixture
def toml(tmp_path):
    """Write a dict as a scenario file in the test's folder."""

    def write(table, name="scenario.toml"):
        (tmp_path / name).write_text(tomli_w.dumps(table), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def regions():
    """The folder of real GIS files, which lies beside the repository or is absent."""
    folder = Path(__file__).parents[2] / "shared" / "regions"
    if not folder.is_dir():
        pytest.skip("there is no ../shared/regions")
    return folder
