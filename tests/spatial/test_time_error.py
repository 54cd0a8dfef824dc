"""The automatic step controls the error of a whole run, and says how large that is."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import spatial
from epifield import RunError, load_results
from spatial._folder.recorder import Recorder

ENDEMIC = (35 + math.sqrt(35**2 - 4 * 35 * 2.8**2)) / (2 * 35 * 2.8)
WAVE = 0.28 * math.pi


def turing(end):
    return {
        "model": {
            "compartments": ["S", "I"],
            "infected": ["I"],
            "flows": [
                {"to": "S", "rate": 1},
                {"from": "S", "rate": "S"},
                {"from": "S", "to": "I", "rate": "35 * S * I^2"},
                {"from": "I", "rate": "2.8 * I"},
            ],
        },
        "diffusion": {"S": 6, "I": 1},
        "initial": {"S": 2.8 / (35 * ENDEMIC), "I": f"{ENDEMIC} * (1 + 1e-6 * cos({WAVE} * x))"},
        "mesh": {"shape": "interval", "bounds": [0, 50 / 14], "size": 50 / 14 / 36},
        "time": {"end": end, "every": 1},
        "output": {"figures": False},
    }


def turing_range(time):
    """By the linearised equations, on the same nodes."""
    curvature = (2 - 2 * math.cos(math.pi / 36)) / (50 / 14 / 36) ** 2
    jacobian = np.array([[-1 - 35 * ENDEMIC**2, -5.6], [35 * ENDEMIC**2, 2.8]])
    return 2e-6 * ENDEMIC * expm(time * (jacobian - curvature * np.diag([6, 1])))[1, 1]


@pytest.fixture
def blind_checks(monkeypatch):
    """With checks that see no pattern, the first steps are far too long."""
    monkeypatch.setattr("spatial._solver.step_choice._PATTERN_ALLOWANCE", 1e9)


def test_a_small_pattern_grows_at_its_rate():
    found = np.ptp(spatial.Simulation(turing(10)).run().field("I"), axis=1)
    assert found[10] == pytest.approx(6.80e-4, rel=0.01)
    assert found[1:] == pytest.approx([turing_range(time) for time in range(1, 11)], rel=0.005)


def test_a_pattern_grows_where_nobody_is_infected_and_frames_are_far_apart():
    scenario = turing(10)
    scenario["model"]["infected"], scenario["time"]["every"] = [], 10
    found = np.ptp(spatial.Simulation(scenario).run().field("I")[-1])
    assert found == pytest.approx(turing_range(10), rel=0.005)


def test_a_well_mixed_region_needs_no_steps_for_the_traces_of_its_uneven_rates(small):
    small["diffusion"] = dict.fromkeys("SIR", 1e6)
    small["mesh"], small["initial"]["I"] = (
        {"shape": "interval", "bounds": [0, 1], "size": 0.1},
        0.01,
    )
    small["parameters"] = {"transmission": "1 + 0.5 * cos(pi * x)", "care": 0.15}
    summary = spatial.Simulation(small).run().summary
    assert summary["steps"] < 2000
    assert not summary["warnings"]


def test_an_observer_sees_each_frame_once_and_right(blind_checks):
    seen = []
    spatial.Simulation(turing(3)).run(observers=[lambda now: seen.append(np.ptp(now.state["I"]))])
    assert seen == pytest.approx([turing_range(time) for time in range(4)], rel=0.005)


def test_a_run_that_a_script_has_changed_warns_instead(blind_checks):
    simulation = spatial.Simulation(turing(6))
    simulation.advance(0.01)
    simulation.set_state({"S": simulation.state["S"]})
    simulation.advance()
    with pytest.warns(UserWarning, match="how uneven a compartment is.*time.step"):
        simulation.results()


def test_a_run_that_is_taken_again_writes_each_frame_once_and_resumes(
    blind_checks, tmp_path, monkeypatch
):
    scenario = turing(3)
    whole = spatial.run(scenario, tmp_path / "whole")
    assert whole.times.tolist() == whole.series["time"].tolist() == [0, 1, 2, 3]
    pause = Recorder.pause

    def stop_in_the_second_pass(self, state, clock):
        if clock.shortening < 1 and clock.time > 1.5:
            self._stop.set()
        pause(self, state, clock)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="stopped on request"):
        patch.setattr(Recorder, "pause", stop_in_the_second_pass)
        spatial.run(scenario, tmp_path / "broken")
    assert load_results(tmp_path / "broken").times.tolist() == [0, 1]
    resumed = spatial.run(scenario, tmp_path / "broken", resume=True)
    assert resumed.field("I").tolist() == whole.field("I").tolist()
    assert resumed.summary["time_error"] == whole.summary["time_error"]


@pytest.mark.parametrize(("size", "continuum_error"), [(0.01, 0.01), (0.05, 0.1)])
def test_slow_growth_between_absorbing_ends_keeps_its_sign(size, continuum_error):
    length, cells = 3.15, round(3.15 / size)
    scenario = {
        "model": {
            "compartments": ["I"],
            "infected": ["I"],
            "flows": [{"to": "I", "rate": "2 * I"}, {"from": "I", "rate": "I"}],
        },
        "diffusion": {"I": 1},
        "initial": {"I": f"abs(sin(pi * x / {length}))"},
        "boundaries": {"border": {"I": {"value": 0}}},
        "mesh": {"shape": "interval", "bounds": [0, length], "size": size},
        "time": {"end": 400},
    }
    results = spatial.Simulation(scenario).run()
    first, *_, last = results.series["I"]
    rate = 1 - (2 - 2 * math.cos(math.pi / cells)) / size**2
    error = abs(last / first / math.exp(400 * rate) - 1)
    assert error < results.summary["time_error"] < min(10 * error, 0.01)
    assert last == pytest.approx(16.91, rel=continuum_error)


@pytest.mark.slow
def test_errors_that_add_up_over_many_cycles_are_controlled():
    """Lotka and Volterra's cycles never forget an error."""
    flows = [("S", None, "S"), ("I", "S", "S * I"), (None, "I", "I")]
    scenario = {
        "model": {
            "compartments": ["S", "I"],
            "infected": ["I"],
            "flows": [
                {key: item for key, item in zip(("to", "from", "rate"), flow, strict=True) if item}
                for flow in flows
            ],
        },
        "initial": {"S": 3, "I": 1},
        "mesh": {"shape": "interval", "bounds": [0, 1], "size": 0.5},
        "time": {"end": 1500},
    }
    results = spatial.Simulation(scenario).run()

    def change(_, u):
        return [u[0] * (1 - u[1]), u[1] * (u[0] - 1)]

    exact = solve_ivp(change, (0, 1500), [3, 1], "DOP853", results.times, rtol=1e-10, atol=1e-12)
    error = abs(np.array([results.series[name] for name in "SI"]) / exact.y - 1).max()
    assert error < results.summary["time_error"] < min(10 * error, 0.01)


def test_an_error_that_shorter_steps_cannot_mend_is_told(blind_checks, monkeypatch):
    monkeypatch.setattr("spatial._solver.shadow._SMALL_WORK", 1.0)
    with pytest.warns(UserWarning, match="already 8 times shorter"):
        spatial.Simulation(turing(10)).run()
