"""Diffusion and its boundaries against exact solutions."""

import numpy as np
import pytest
from scipy.stats import poisson

from spatial._movement.networks.explicit import stage_weights


def heat(diffusion, initial, mesh, end, **more):
    return {
        "model": {"compartments": ["u"], "infected": []},
        "diffusion": {"u": diffusion},
        "initial": {"u": initial},
        "mesh": mesh,
        "time": {"end": end, "every": end / 2},
        **more,
    }


def line(size=0.02):
    return {"shape": "interval", "bounds": [0, 1], "size": size}


@pytest.mark.parametrize("mean", [1e-3, 0.4, 1.0, 1.5, 7.0, 123.456])
def test_stage_weights_are_positive_and_match_two_poisson_moments(mean):
    stages, before_last, last = stage_weights(mean)
    weights, powers = np.array([1 - before_last - last, before_last, last]), [0, stages - 1, stages]
    assert weights.min() >= 0
    for order in (1, 2):
        assert weights @ np.power(powers, order) == pytest.approx(poisson.moment(order, mean))


@pytest.mark.parametrize("angle", [0, 65, 140])
def test_anisotropic_heat_kernel(simulate, angle):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    results = simulate(
        heat(
            {"along": 9, "across": 1, "direction": angle},
            f"exp(-((x * {cos} + y * {sin})^2 / 9 + (y * {cos} - x * {sin})^2) / 4)",
            {"shape": "rectangle", "bounds": [[-30, 30], [-30, 30]], "size": 0.4},
            end=1,
        )
    )
    x, y, _ = results.points.T
    exact = np.exp(-((x * cos + y * sin) ** 2 / 9 + (y * cos - x * sin) ** 2) / 8) / 2
    assert np.abs(results.frame()["u"] - exact).max() < 4e-3
    assert results.summary["minimum"] >= 0


def test_diffusion_that_varies_in_time(simulate):
    results = simulate(heat("0.2 * t + 0.1 * (t > 0.3)", "1 + cos(pi * x)", line(), end=1))
    exact = 1 + np.cos(np.pi * results.points[:, 0]) * np.exp(-(np.pi**2) * (0.1 + 0.07))
    assert results.frame()["u"] == pytest.approx(exact, abs=5e-4)


def test_diffusion_that_varies_in_space_and_time_conserves_people(simulate):
    """u = 2 + P₂(x)·exp(−6∫(1 + t)dt) solves u_t = (D·u_x)_x for D = (1 + t)(1 − x²)."""
    mesh = {"shape": "interval", "bounds": [-1, 1], "size": 0.02}
    results = simulate(heat("(1 + t) * (1 - x^2)", "2 + (3 * x^2 - 1) / 2", mesh, end=0.2))
    x = results.points[:, 0]
    exact = 2 + (3 * x**2 - 1) / 2 * np.exp(-6 * 0.22)
    assert results.frame()["u"] == pytest.approx(exact, abs=1e-3)
    assert results.summary["balance_error"] < 1e-13


@pytest.mark.parametrize("diffusion", [1.0, 1e5])
def test_fixed_value_and_inflow_reach_the_straight_profile(simulate, diffusion):
    boundaries = {"left": {"u": {"value": 2}}, "right": {"u": {"inflow": 3 * diffusion}}}
    mesh = {"shape": "rectangle", "bounds": [[0, 1], [0, 0.5]], "size": 0.1}
    results = simulate(heat(diffusion, 0, mesh, end=8, boundaries=boundaries))
    assert results.frame()["u"] == pytest.approx(2 + 3 * results.points[:, 0], abs=1e-3)
    assert results.summary["minimum"] >= 0


def test_inflow_adds_exactly_its_people(simulate):
    mesh = {"shape": "box", "bounds": [[0, 1], [0, 2], [0, 3]], "size": 0.5}
    boundaries = {"left": {"u": {"inflow": "0.5 * (t < 0.7)"}}}
    summary = simulate(heat(0.3, 0, mesh, end=2, boundaries=boundaries)).summary
    assert summary["totals"]["u"] == pytest.approx(0.5 * 0.7 * 6, rel=1e-12)
    assert summary["balance_error"] < 1e-13


def test_boundary_value_that_varies_in_time(simulate):
    exact = "exp(x + t)"
    scenario = heat(1, exact, line(), end=0.5, boundaries={"border": {"u": {"value": exact}}})
    results = simulate(scenario, {"time.step": 0.002})
    assert results.frame()["u"] == pytest.approx(np.exp(results.points[:, 0] + 0.5), rel=1e-3)


@pytest.mark.parametrize("diffusion", [1e3, 1e6, 1e9])
def test_strong_diffusion_mixes_well_and_stays_positive(simulate, small, diffusion):
    small["initial"]["I"] = "0.3 * (x < 3)"
    results = simulate(small, {"parameters.diffusion": diffusion})
    mixed = simulate(small, {"initial.I": results.series["I"][0] / 360, "parameters.diffusion": 0})
    assert results.summary["cases"] == pytest.approx(mixed.summary["cases"], rel=0.01)
    assert results.summary["minimum"] >= 0
    assert results.summary["balance_error"] < 1e-12
    assert results.summary["steps"] < 2000


def test_nothing_ignites_ahead_of_a_front_in_a_long_run(simulate, small):
    small["mesh"] = {"shape": "interval", "bounds": [0, 4000], "size": 0.5}
    small["initial"]["I"] = "0.1 * (x < 2)"
    small["time"] = {"end": 1500, "every": 100, "step": 0.25}
    results = simulate(small, {"parameters.diffusion": 1})
    x = results.points[:, 0]
    for time, cases in zip(results.times, results.field("cases"), strict=True):
        assert cases[x > 2 * np.sqrt(0.85) * time * 1.02 + 40].max() < 1e-9
    assert results.frame()["cases"][x < 2 * np.sqrt(0.85) * 1500 * 0.98].min() > 0.9


def test_a_mesh_that_cannot_fit_the_tensor_is_reported(simulate, small):
    """The mesh is fitted at the start, and the tensor then turns."""
    small["diffusion"]["I"] = {"along": "50 * diffusion", "across": 1, "direction": "30 * (t > 1)"}
    with pytest.warns(UserWarning, match="does not fit the diffusion tensor"):
        summary = simulate(small).summary
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-12


def test_diffusion_along_a_line_is_the_heat_equation_on_it(simulate):
    mesh = {"shape": "rectangle", "bounds": [[0, 1], [0, 0.2]], "size": 0.025}
    scenario = heat(0.1, "1 + cos(pi * x)", mesh, end=1)
    scenario["model"] |= {"on_lines": ["u"], "lines": "bottom"}
    results = simulate(scenario)
    x, y, _ = results.points.T
    exact = (1 + np.cos(np.pi * x) * np.exp(-0.1 * np.pi**2)) * (y == 0)
    assert results.frame()["u"] == pytest.approx(exact, abs=1e-3)
    assert results.summary["totals"]["u"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("step", [0.01, 0.04])
def test_a_spike_that_the_implicit_step_would_turn_negative_stays_positive(simulate, step):
    scenario = heat(1, "abs(x - 0.5) < 0.0004", line(0.001), end=2 * step)
    results = simulate(scenario, {"time.step": step})
    assert results.summary["minimum"] >= 0
    assert results.summary["balance_error"] < 1e-13
    modes = np.arange(2, 40, 2)[:, None] * np.pi
    decayed = (
        np.cos(modes / 2) * np.cos(modes * results.points[:, 0]) * np.exp(-(modes**2) * 2 * step)
    )
    exact = 0.001 * (1 + 2 * decayed.sum(axis=0))
    assert results.frame()["u"] == pytest.approx(exact, abs=0.03 * exact.max())
