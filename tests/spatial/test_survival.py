"""Long runs survive signals, kills and full disks, and results are not lost."""

import contextlib
import os
import resource
import signal
import time

import numpy as np
import pytest

import spatial
from epifield import InputError, load_results

RUN = ("python", "-m", "spatial", "run")


@pytest.fixture
def long(small):
    """Many frames, with a checkpoint at every one."""
    small["mesh"] |= {
        "bounds": [[0, 120], [0, 12]],
        "towns": [{"name": "Far", "x": 60, "y": 6, "population": 100, "radius": 4}],
    }
    small["time"] = {"end": 30, "every": 0.1}
    small["output"]["checkpoint_seconds"] = 0
    return small


def frames_in(folder):
    with contextlib.suppress(FileNotFoundError):
        return (folder / "fields.xdmf").read_text().count("<Time ")
    return 0


def wait_for_frame(process, folder, frame):
    deadline = time.monotonic() + 120
    while frames_in(folder) < frame:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_frames_match(results, unbroken, frames):
    for frame in frames:
        fields = results.frame(frame)
        for name, field in unbroken.frame(frame).items():
            np.testing.assert_allclose(fields[name], field, rtol=0, atol=1e-10)


def assert_as_unbroken(results, unbroken):
    assert results.times.tolist() == unbroken.times.tolist()
    for name, column in unbroken.series.items():
        assert results.series[name] == pytest.approx(column, rel=1e-10, abs=1e-12)
    for key in ("totals", "cases", "peak", "peak_time", "steps", "arrival_times"):
        assert results.summary[key] == pytest.approx(unbroken.summary[key], rel=1e-10)
    assert results.summary["balance_error"] < 1e-10
    assert_frames_match(results, unbroken, range(len(unbroken.times)))


@pytest.mark.parametrize(
    ("stop", "before", "after"),
    [pytest.param(signal.SIGTERM, 2, 3, marks=pytest.mark.slow), (signal.SIGINT, None, 2)],
)
def test_a_signal_checkpoints_and_the_run_resumes_on_other_ranks(
    start, shell, simulate, long, toml, tmp_path, stop, before, after
):
    long["output"]["checkpoint_seconds"] = 1e6
    command = (*RUN, toml(long), "--out", "out")
    process = start(*command, ranks=before)
    wait_for_frame(process, tmp_path / "out", 20)
    process.send_signal(stop)
    _, told = process.communicate(timeout=60)
    assert process.returncode != 0
    assert told.count("--out out --resume") == 1
    assert not (tmp_path / "out" / "summary.json").exists()
    assert "t = 0," not in shell(*command, "--resume", ranks=after).stderr
    assert_as_unbroken(load_results(tmp_path / "out"), simulate(long))


@pytest.mark.slow
def test_twenty_kills_at_seeded_moments(start, shell, simulate, long, toml, tmp_path):
    long["time"]["end"] = 60
    long["output"]["checkpoint_seconds"] = 0.02
    unbroken, folder = simulate(long), tmp_path / "out"
    random = np.random.default_rng(8)
    command = (*RUN, toml(long), "--out", "out", "--resume")
    for _ in range(20):
        process = start(*command)
        wait_for_frame(process, folder, frames_in(folder) + random.integers(1, 6))
        time.sleep(random.uniform(0, 0.01))
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate(timeout=30)
        assert process.returncode == -signal.SIGKILL
        killed = load_results(folder)
        assert_frames_match(killed, unbroken, range(len(killed.times))[-8:])
        assert killed.series["time"].tolist() == unbroken.times[: len(killed.series["I"])].tolist()
    shell(*command)
    assert_as_unbroken(load_results(folder), unbroken)
    assert not list(folder.rglob(".epifield-draft*"))


def test_a_disk_that_fills(start, shell, simulate, long, toml, tmp_path):
    """A cap on file size fails writes as a full disk does; the index is the first to pass it."""
    long["mesh"] |= {"bounds": [[0, 30], [0, 1]], "size": 0.8, "towns": []}
    long["initial"]["I"] = "0.01 * (x < 3)"
    unbroken = simulate(long)
    command = (*RUN, toml(long), "--out", "out")
    process = start(*command)
    wait_for_frame(process, tmp_path / "out", 1)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))
    _, told = process.communicate(timeout=120)
    assert process.returncode == 1
    assert told.splitlines()[-1].startswith("error: out/")
    partial = load_results(tmp_path / "out")
    assert 10 < len(partial.times) < len(unbroken.times)
    assert_frames_match(partial, unbroken, range(len(partial.times)))
    shell(*command, "--resume")
    assert load_results(tmp_path / "out").series["I"] == pytest.approx(unbroken.series["I"], 1e-10)


def test_a_later_end_extends_a_finished_run_even_after_a_move(simulate, long, tmp_path):
    del long["time"]["every"]
    spatial.run(long, tmp_path / "first", overrides={"time.end": 10})
    (tmp_path / "first").rename(tmp_path / "moved")
    extended = spatial.run(long, tmp_path / "moved", overrides={"time.end": 25}, resume=True)
    assert_as_unbroken(extended, simulate(long, {"time.end": 25, "time.every": 0.2}))


@pytest.mark.parametrize(
    "change",
    [
        {"parameters.care": 0.2},
        {"mesh.size": 2},
        {"time.every": 2},
        {"time.end": 3},
        {"time.step": 0.1},
        {"model.flows.1.rate": "2 * care * I"},
    ],
)
def test_any_other_change_is_refused_by_name(small, tmp_path, change):
    summary = spatial.run(small, tmp_path / "out").summary
    with pytest.raises(InputError, match=f"scenario: {next(iter(change))}: "):
        spatial.run(small, tmp_path / "out", overrides=change, resume=True)
    assert load_results(tmp_path / "out").summary == summary


def test_a_changed_input_file_or_damaged_checkpoint_is_refused(small, tmp_path):
    table = tmp_path / "care.csv"
    table.write_text("t,care\n0,0.1\n2,0.2\n")
    small["parameters"]["care"] = {"table": str(table)}
    spatial.run(small, tmp_path / "out")
    table.write_text("t,care\n0,0.1\n2,0.3\n")
    with pytest.raises(InputError, match=r"parameters\.care\.table.*content differs"):
        spatial.run(small, tmp_path / "out", resume=True)
    state = tmp_path / "out" / "checkpoint" / "state.npz"
    state.write_bytes(state.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"state\.npz.*damaged"):
        spatial.run(small, tmp_path / "out", resume=True)


def test_two_runs_cannot_share_a_folder(start, long, toml, tmp_path):
    process = start(*RUN, toml(long), "--out", "out")
    wait_for_frame(process, tmp_path / "out", 1)
    process.send_signal(signal.SIGSTOP)
    for way in ({}, {"overwrite": True}, {"resume": True}):
        with pytest.raises(InputError, match="another run is writing"):
            spatial.run(long, tmp_path / "out", **way)


def test_results_are_replaced_only_when_asked(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [spatial.run(small).folder.name for _ in range(2)] == ["spatial", "spatial-2"]
    notes = tmp_path / "results" / "spatial" / "fields" / "notes.txt"
    notes.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        spatial.run(small, "results/spatial")
    again = spatial.run(small, "results/spatial", overrides={"time.end": 2}, overwrite=True)
    assert again.times[-1] == 2
    assert notes.read_text() == "mine"
