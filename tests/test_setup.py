"""The Makefile and the set-up script, in a copy whose lock file asks pip for nothing."""

import os
import re
import shutil
import sys
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CHECK_SYSTEM = ROOT / "scripts/check_system.py"
with_pips_dolfinx = pytest.mark.skipif(
    os.uname()[::4] != ("Linux", "x86_64"), reason="pip's DOLFINx is not for here"
)
# Stands in for a Python: it notes its calls, makes environments, and fails pip when told to.
FAKE_PYTHON = """#!/bin/sh
echo "$*" >> "$CALLS"
case "$*" in
"-m venv"*)
    rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; echo "#!$4/bin/python" > "$4/bin/pip";;
*--requirement*) exit "${PIP_EXIT:-0}";;
esac
"""
TOOLS = ["bash", "dirname", "cat", "cksum", "grep", "rm", "mkdir", "cp", "touch"]


def executable(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return path


@pytest.fixture
def set_up(tmp_path, shell):
    """Run the script on a machine whose only Python on PATH fails, as a pyenv shim may."""
    (tmp_path / "a clone/scripts").mkdir(parents=True)
    for name in ("scripts/setup.sh", "requirements.lock", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path / "a clone" / name)
    executable(tmp_path / "bin/python3.12", "#!/bin/sh\nexit 127\n")
    executable(tmp_path / "pyenv/versions/3.12.4/bin/python3", FAKE_PYTHON)
    for tool in TOOLS:
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))

    def run(clone="a clone", code=0, **settings):
        calls = tmp_path / "calls"
        calls.write_text("")
        machine = {"PATH": tmp_path / "bin", "PYENV_ROOT": tmp_path / "pyenv", "PYTHON": ""}
        env = {name: str(value) for name, value in (machine | settings | {"CALLS": calls}).items()}
        done = shell("bash", f"{clone}/scripts/setup.sh", code=code, env=env)
        return calls.read_text() + done.stderr

    return run


def test_installs_once_and_again_when_the_lock_changes(set_up, tmp_path):
    first = set_up()
    assert "-m venv" in first
    assert "requirements.lock" in first
    assert set_up() == ""
    with (tmp_path / "a clone/requirements.lock").open("a") as lock:
        lock.write("another==1.0\n")
    again = set_up()
    assert "requirements.lock" in again
    assert "-m venv" not in again


def test_an_interrupted_install_is_done_again_in_full(set_up):
    assert "Run make again" in set_up(code=1, PIP_EXIT=130)
    assert "--ignore-installed --quiet --requirement" in set_up()
    assert set_up() == ""


def test_a_moved_checkout_gets_a_new_environment(set_up, tmp_path):
    set_up()
    (tmp_path / "a clone").rename(tmp_path / "elsewhere")
    assert "-m venv" in set_up("elsewhere")


def test_too_old_a_python_gets_the_remedy(set_up, tmp_path):
    assert "uv python install 3.12" in set_up(code=1, PYENV_ROOT=tmp_path / "none")
    assert "not Python 3.12" in set_up(code=1, PYTHON=tmp_path / "bin/python3.12")
    assert not (tmp_path / "a clone/.venv").exists()


@with_pips_dolfinx
def test_what_the_system_lacks_is_named_with_its_package(shell):
    shell(sys.executable, CHECK_SYSTEM)
    message = shell(sys.executable, CHECK_SYSTEM, code=1, env={"CC": "no-such-compiler"}).stderr
    assert "sudo apt-get install build-essential\n" in message


@with_pips_dolfinx
def test_missing_libraries_of_gmsh_are_named_and_do_not_end_the_set_up(shell, tmp_path):
    (tmp_path / "libGLU.so.1").write_text("damaged")
    told = shell(sys.executable, CHECK_SYSTEM, env={"LD_LIBRARY_PATH": str(tmp_path)}).stdout
    assert "ready mesh" in told
    assert "sudo apt-get install libglu1-mesa\n" in told


@with_pips_dolfinx
def test_the_glibc_asked_for_is_that_of_the_wheel(shell):
    tags = metadata.distribution("dolfinx-solver-real").read_text("WHEEL")
    minor = int(re.search(r"manylinux_2_(\d+)", tags)[1])
    assert f"glibc 2.{minor}" in (ROOT / "docs/install.md").read_text(encoding="utf-8")
    for library, version, code in [
        ("glibc", f"2.{minor}", 0),
        ("glibc", f"2.{minor - 1}", 1),
        ("glibc", "2.5", 1),
        ("", "", 1),
    ]:
        program = (
            f"import platform, runpy; platform.libc_ver = lambda: {(library, version)}; "
            f"runpy.run_path({str(CHECK_SYSTEM)!r}, run_name='__main__')"
        )
        told = shell(sys.executable, "-c", program, code=code).stderr
        assert (f"needs glibc 2.{minor}" in told) == bool(code)


@pytest.mark.parametrize(("cores", "ranks"), [(1, 1), (6, 6), (64, 8)])
def test_make_run_takes_its_ranks_from_the_cores(shell, tmp_path, cores, ranks):
    executable(tmp_path / "bin/nproc", f'#!/bin/sh\necho "${{OMP_NUM_THREADS:-{cores}}}"\n')
    env = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "MAKEFLAGS": ""}
    plan = shell("make", "-n", "-f", ROOT / "Makefile", "run", "ARGS=--out here", env=env).stdout
    assert f"mpirun -n {ranks} .venv/bin/python -m spatial.mali --out here" in plan
