"""A run needs nothing of the cache: it may be deleted, damaged, unwritable or without locks."""

import shutil
import time

import pytest

from epifield import load_results
from spatial import _cache

RUN = ("python", "-m", "spatial", "run")
AFTER_PATCH = "\nimport runpy; runpy.run_module('spatial', run_name='__main__')"
NO_LOCKS = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = fcntl.lockf = flock
"""
# As on several nodes, each rank has its own temporary folder.
# The ranks are dealt to two nodes here: with MPICH's own setting for that, PETSc's set-up can hang.
SEPARATE_NODES = """
import os
rank = os.environ["PMI_RANK"]
os.mkdir(f"tmp{rank}")
os.environ["TMPDIR"] = os.path.abspath(f"tmp{rank}")
import spatial._parallel.sharing as sharing
sharing._COPIED_BYTES = 0
sharing._on_this_node = lambda comm: comm.Split(comm.rank % 2)
"""


def cases(folder):
    return load_results(folder).summary["cases"]


@pytest.mark.slow
def test_two_jobs_fill_a_cache_without_locks_and_a_third_finds_it_damaged(
    start, shell, simulate, small, toml, tmp_path
):
    cache = {"EPIFIELD_CACHE": str(tmp_path / "cache")}
    command = ("python", "-c", NO_LOCKS + AFTER_PATCH, "run", toml(small), "--out")
    for job in [start(*command, out, env=cache) for out in "ab"]:
        told = job.communicate(timeout=200)[1]
        assert job.returncode == 0, told
    shell(*command, "warm", env=cache | {"CC": "false"})
    entries = list(tmp_path.glob("cache/*/*"))
    assert {entry.parent.name for entry in entries} == {"forms", "kernels", "meshes"}
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-300])
    shell(*command, "c", env=cache)
    assert {cases(tmp_path / out) for out in ("a", "b", "warm", "c")} == {
        simulate(small).summary["cases"]
    }


@pytest.mark.slow
def test_the_cache_is_deleted_again_and_again_under_a_run(
    start, shell, simulate, small, toml, tmp_path
):
    cache = {"EPIFIELD_CACHE": str(tmp_path / "cache")}
    command = (*RUN, toml(small), "--out", "out")
    job, deadline = start(*command, ranks=2, env=cache), time.monotonic() + 200
    while job.poll() is None and time.monotonic() < deadline:
        shutil.rmtree(tmp_path / "cache", ignore_errors=True)
        time.sleep(0.002)
    assert job.returncode == 0, job.communicate(timeout=5)
    shell(*command, "--resume", "--set", "time.end=6")
    expected = simulate(small, {"time.end": 6}).summary["cases"]
    assert cases(tmp_path / "out") == pytest.approx(expected, rel=1e-4)


def test_an_unwritable_cache_and_nodes_with_no_folder_in_common(
    shell, simulate, small, toml, tmp_path
):
    (tmp_path / "a file").touch()
    cache = {"EPIFIELD_CACHE": str(tmp_path / "a file/cache")}
    command = ("python", "-c", SEPARATE_NODES + AFTER_PATCH, "run", toml(small), "--out", "out")
    assert shell(*command, ranks=3, env=cache).stderr.count("cannot write to the cache") == 1
    assert cases(tmp_path / "out") == pytest.approx(simulate(small).summary["cases"], rel=1e-10)
    assert not list(tmp_path.glob("tmp*/epifield*"))


def test_an_entry_with_any_byte_changed_is_whole_or_absent(tmp_path):
    entry, files = tmp_path / "kernels/entry.zip", {"kernel.so": bytes(range(100))}
    _cache.write_files(entry, files)
    assert _cache.read_files(entry) == files
    sound = entry.read_bytes()
    for place in range(len(sound)):
        entry.write_bytes(sound[:place] + bytes([sound[place] ^ 0xFF]) + sound[place + 1 :])
        assert _cache.read_files(entry) in (files, {})
