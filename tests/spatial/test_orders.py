"""Orders of convergence against exact solutions, asserted from both sides."""

import numpy as np
import pytest

FISHER_WAVE = "(1 + exp(x * sqrt(r / (6 * D)) - 5 * r * t / 6))^-2"


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def fisher(size, step):
    return {
        "model": {
            "compartments": ["u"],
            "infected": ["u"],
            "flows": [{"to": "u", "rate": "r * u * (1 - u)"}],
        },
        "parameters": {"r": 1.5, "D": 0.7},
        "diffusion": {"u": "D"},
        "initial": {"u": FISHER_WAVE},
        "mesh": {"shape": "interval", "bounds": [-45, 45], "size": size},
        "time": {"end": 4, "every": 4, "step": step},
    }


def fisher_error(results):
    x = results.points[:, 0]
    exact = (1 + np.exp(x * np.sqrt(1.5 / (6 * 0.7)) - 5 * 1.5 * 4 / 6)) ** -2
    return np.abs(results.frame()["u"] - exact).max()


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_fisher_wave_is_second_order_in_space(simulate):
    errors = [fisher_error(simulate(fisher(size, 0.01))) for size in (0.5, 0.25, 0.125)]
    assert orders(errors) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 3e-4


def test_fisher_wave_is_second_order_in_time(simulate):
    errors = [fisher_error(simulate(fisher(0.025, step))) for step in (0.25, 0.125)]
    finest = simulate(fisher(0.025, 0.004)).frame()["u"]
    gaps = [
        np.abs(simulate(fisher(0.025, step)).frame()["u"] - finest).max()
        for step in (1 / 8, 1 / 16, 1 / 32)
    ]
    assert orders(gaps) == pytest.approx(2, abs=0.1)
    assert orders(errors) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 5e-4


def manufactured(size, step):
    """u = (2 + sin t)·exp(−q/2) with q = x² + 3y² under a full tensor, quadratic decay, and the
    source that this needs. A linear decay keeps that source positive."""
    return {
        "model": {
            "compartments": ["u"],
            "infected": [],
            "flows": [{"from": "u", "rate": "u^2 + decay * u"}, {"to": "u", "rate": "source"}],
        },
        "parameters": {
            "decay": "1 + max(curvature, 0)",
            "bump": "exp(-(x^2 + 3 * y^2) / 2)",
            "exact": "(2 + sin(t)) * bump",
            "curvature": "0.3 * (x^2 - 1) + 2 * 0.1 * 3 * x * y + 0.05 * (9 * y^2 - 3)",
            "source": "cos(t) * bump + exact * (exact + decay - curvature)",
        },
        "diffusion": {"u": [[0.3, 0.1], [0.1, 0.05]]},
        "initial": {"u": "exact"},
        "mesh": {"shape": "rectangle", "bounds": [[-5.5, 5.5], [-3.2, 3.2]], "size": size},
        "time": {"end": 1, "every": 1, "step": step},
    }


def manufactured_gap(results):
    x, y, _ = results.points.T
    return results.frame()["u"] - (2 + np.sin(1)) * np.exp(-(x**2 + 3 * y**2) / 2)


def root_mean_square(values):
    return np.sqrt(np.mean(values**2))


def test_manufactured_anisotropic_solution_is_second_order_in_space(simulate):
    runs = [simulate(manufactured(size, 0.02)) for size in (0.2, 0.1, 0.05)]
    errors = [root_mean_square(manufactured_gap(results)) for results in runs]
    assert orders(errors) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 1e-3
    assert runs[-1].summary["added_diffusion"] < 1e-6


def test_manufactured_anisotropic_solution_is_second_order_in_time(simulate):
    *gaps, spatial_error = [
        manufactured_gap(simulate(manufactured(0.04, step)))
        for step in (1 / 8, 1 / 16, 1 / 32, 0.004)
    ]
    errors = [root_mean_square(gap - spatial_error) for gap in gaps]
    assert orders(errors) == pytest.approx(2, abs=0.25)
    assert errors[-1] < 1e-4


def test_three_dimensions_are_second_order(simulate):
    """A cosine mode that decays by diffusion and grows by births, with no flux at the faces."""
    errors = []
    for size in (0.2, 0.1, 0.05):
        results = simulate(
            {
                "model": {
                    "compartments": ["u"],
                    "infected": [],
                    "flows": [{"to": "u", "rate": "0.5 * u"}],
                },
                "diffusion": {"u": 0.1},
                "initial": {"u": "1 + cos(pi * x) * cos(pi * y) * cos(pi * z)"},
                "mesh": {"shape": "box", "bounds": [[0, 1]] * 3, "size": size},
                "time": {"end": 0.4, "every": 0.4, "step": size / 2},
            }
        )
        mode = np.cos(np.pi * results.points).prod(axis=1) * np.exp(-0.3 * np.pi**2 * 0.4)
        errors.append(root_mean_square(results.frame()["u"] - np.exp(0.2) * (1 + mode)))
        assert results.summary["minimum"] >= 0
    assert orders(errors) == pytest.approx(2, abs=0.3)
    assert errors[-1] < 1e-3


def test_roads_are_second_order_in_time_though_their_links_take_steps_of_their_own(simulate):
    coarse = {"mesh.refine": 0.5, "time.end": 4, "time.every": 4}
    with pytest.warns(UserWarning, match="too coarse"):
        cases = [
            simulate("ring-road", coarse | {"time.step": step}).frame()["cases"]
            for step in (0.25, 0.125, 0.0625, 0.005)
        ]
    assert orders([np.abs(c - cases[-1]).sum() for c in cases[:-1]]) == pytest.approx(2, abs=0.25)
