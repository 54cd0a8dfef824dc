"""Simulated fronts."""

import math
import sys

import numpy as np
import pytest

import spatial
from epifield import load_results

SHORT = {"mesh.bounds": [0, 150], "mesh.size": 0.2, "time.end": 60, "time.every": 2}


@pytest.mark.parametrize("d", [0.1, 1, 10])
def test_speed_and_the_state_behind(simulate, d):
    results = simulate("front-1d", SHORT | {"parameters.susceptible_diffusion": d})
    summary, series = results.summary, results.series
    assert summary["front_speed"] == pytest.approx(2, rel=0.01)
    assert summary["R0"] == pytest.approx(2)
    assert summary["equilibrium"] == pytest.approx({"S": 150, "I": 75})
    assert not summary["warnings"]
    for name, endemic in (("S", 1), ("I", 0.5)):
        assert series[f"behind:{name}"][-1] == pytest.approx(endemic, abs=1e-4)
        assert series[f"origin:{name}"][10:].mean() == pytest.approx(endemic, abs=1e-3)
    assert series["behind:lyapunov"][-1] < 1e-7
    # At the start, S = 2 and I is near its endemic value.
    assert series["behind:weighted_lyapunov"][0] == pytest.approx(d * (1 - math.log(2)), abs=2e-3)


def test_the_speed_is_measured_not_taken_from_theory(simulate):
    # Hadeler and Rothe's pushed front travels at (2 + ν)/√(2ν).
    pushed = {
        "model.compartments": ["I"],
        "model.flows": [{"to": "I", "rate": "I * (1 - I) * (1 + 8 * I)"}],
        "parameters": {},
        "diffusion": {"I": 1.0},
        "initial": {"I": "x < 3"},
    }
    finer = {"time.end": 40, "time.step": 0.02, "mesh.size": 0.1}
    summary = simulate("front-1d", SHORT | pushed | finer).summary
    assert summary["least_speed"] == pytest.approx(2)
    assert summary["front_speed"] == pytest.approx(2.5, rel=0.005)


def test_a_slow_tail_makes_the_wave_of_a_given_speed(simulate):
    given = {"initial.I": "0.5 * exp(-0.5 * x)", "front.wave_speed": 2.5, "time.end": 40}
    results = simulate(
        "front-1d", SHORT | given | {"output.figures": True, "output.animation": False}
    )
    assert results.summary["front_speed"] == pytest.approx(2.5, rel=0.005)
    wave, z = results.table("wave"), results.points[:, 0] - results.series["front"][-1]
    for name in "SI":
        assert results.frame()[name] == pytest.approx(np.interp(z, wave["z"], wave[name]), abs=3e-3)
    for name in ("front", "front-profile", "front-averages"):
        assert (results.folder / f"{name}.png").stat().st_size > 10_000


def test_the_boundary_is_warned_of_and_kept_out_of_the_fit(simulate):
    with pytest.warns(UserWarning, match="meets the boundary"):
        results = simulate("front-1d", SHORT | {"time.end": 100})
    assert results.summary["front_speed"] == pytest.approx(2, rel=0.01)
    assert results.summary["front_fit"]["times"][1] < 75
    assert results.frame()["I"] == pytest.approx(0.5, abs=1e-4)
    assert not list(results.folder.glob("*.png"))


@pytest.mark.parametrize(("transmission", "left"), [(0.4, 1e-5), (0.5, 0.02)])
def test_extinction_on_a_disc(simulate, transmission, left):
    results = simulate("extinction", {"parameters.transmission": transmission, "mesh.size": 1.5})
    highest = results.series["highest:infected"]
    assert (np.diff(highest) < 0).all() and highest[-1] < left
    assert results.summary["front_speed"] is None
    assert results.summary["equilibrium"]["I"] == 0


def test_nothing_ignites_ahead_in_a_long_run(simulate):
    # An error of 1e-300 anywhere would grow to 1 by t = 700.
    long = {"mesh.bounds": [0, 2400], "mesh.size": 0.4, "time.end": 1000, "time.every": 50}
    results = simulate("front-1d", long)
    positions, x = results.series["front"], results.points[:, 0]
    assert np.diff(positions)[2:] / 50 == pytest.approx(2, rel=0.015)
    assert results.frame()["I"][x > positions[-1] + 100].max() < 1e-35
    assert results.summary["minimum"] >= 0


def test_steps_too_long_for_the_front_are_warned_of(simulate):
    with pytest.warns(UserWarning, match="below the least speed"):
        simulate("front-1d", SHORT | {"time.step": 4, "time.every": 4})


def test_latent_front(simulate):
    summary = simulate("latent-front", SHORT | {"mesh.size": 0.3, "time.end": 90}).summary
    assert summary["front_speed"] == pytest.approx(1.275829, rel=0.01)


def test_field_and_road(simulate):
    coarse = {"mesh.bounds": [[0, 170], [0, 10]], "mesh.size": 0.6, "time.end": 45}
    summary = simulate("field-road", coarse).summary
    assert summary["front_speed"] == pytest.approx(3.20636, rel=0.02)
    assert summary["least_speed"] == pytest.approx(3.20636, rel=1e-5)


def test_a_pulse_is_tracked_by_its_prevalence(simulate, small):
    small |= {"initial": {"S": 1, "I": "0.1 * (x < 2)"}, "front": {}}
    small |= {"mesh": {"shape": "interval", "bounds": [0, 250], "size": 0.4}, "time": {"end": 50}}
    summary = simulate(small).summary
    assert summary["front_speed"] == pytest.approx(2 * math.sqrt(4 * 0.85), rel=0.01)
    assert summary["equilibrium"] is None and "burns out" in summary["front_notes"][0]


def test_a_resumed_run_fits_all_positions(simulate):
    whole = simulate("front-1d", SHORT)
    part = simulate("front-1d", SHORT | {"time.end": 40})
    overrides = SHORT | {"output.figures": False}
    resumed = spatial.run("front-1d", part.folder, overrides=overrides, resume=True)
    assert resumed.series["front"] == pytest.approx(whole.series["front"])
    assert resumed.summary["front_speed"] == pytest.approx(whole.summary["front_speed"])


@pytest.mark.filterwarnings("ignore:The")
def test_two_ranks_track_a_circle_alike(simulate, shell, tmp_path):
    given = {"mesh.bounds": [[0, 30], [0, 30]], "mesh.size": 1.0, "time.end": 16, "time.every": 1}
    options = [f"--set={key}={value}" for key, value in given.items()]
    command = sys.executable, "-m", "spatial", "run", "front-2d", "--out", "two"
    shell(*command, *options, "--set=output.figures=false", ranks=2)
    one, two = simulate("front-2d", given), load_results(tmp_path / "two")
    for column in ("front", "behind:I", "origin:S"):
        assert two.series[column] == pytest.approx(one.series[column], rel=1e-8)
    assert two.summary["front_fit"]["times"] == one.summary["front_fit"]["times"]
    assert any("meets the boundary" in warning for warning in two.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "name", "value", "speed", "tolerance"),
    [
        *(("front-1d", "susceptible_diffusion", d, 2, 0.01) for d in (0.1, 1, 10)),
        ("front-1d", "transmission", 0.7, 2 * math.sqrt(0.4), 0.01),
        ("front-2d", "transmission", 1, 2, 0.01),
        ("front-3d", "transmission", 1, 2, 0.01),
        ("latent-front", "delay", 0, 2, 0.01),
        ("latent-front", "delay", 0.25, 1.275829, 0.01),
        ("latent-front", "delay", 0.5, 0.732903, 0.01),
        ("field-road", "road_diffusion", 2, 2, 0.02),
        ("field-road", "road_diffusion", 4, 2.26929, 0.02),
        ("field-road", "road_diffusion", 10, 3.20636, 0.02),
        ("field-road", "road_diffusion", 100, 9.51999, 0.02),
    ],
)
def test_examples_at_full_size(simulate, example, name, value, speed, tolerance):
    summary = simulate(example, {f"parameters.{name}": value}).summary
    assert summary["front_speed"] == pytest.approx(speed, rel=tolerance)
    assert summary["minimum"] >= 0 and not summary["warnings"]
