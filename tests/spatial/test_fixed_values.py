"""The time step beside a fixed boundary value."""

import numpy as np
import pytest
from scipy.optimize import root

import spatial


def line(flows, boundaries, initial, end, nodes=41, **time):
    return {
        "model": {"compartments": ["u"], "infected": [], "flows": flows},
        "diffusion": {"u": 1},
        "initial": {"u": initial},
        "boundaries": {side: {"u": {"value": value}} for side, value in boundaries.items()},
        "mesh": {"shape": "interval", "bounds": [0, 1], "size": 1 / (nodes - 1)},
        "time": {"end": end, **time},
    }


def final(scenario):
    simulation = spatial.Simulation(scenario)
    summary = simulation.run().summary
    order = np.argsort(simulation.points[:, 0])
    return simulation.state["u"][order], summary


@pytest.mark.parametrize("nodes", [21, 801], ids=["products", "solves"])
def test_second_order_at_every_node_with_values_that_vary(nodes):
    """u = (1 + x²)·(2 + sin 3t) is exact on any even mesh, so only the step's error is left."""
    u = "(1 + x^2) * (2 + sin(3 * t))"
    slope, curvature = "(1 + x^2) * 3 * cos(3 * t)", "2 * (2 + sin(3 * t))"
    flows = [
        {"to": "u", "rate": f"{slope} - {curvature} + ({u})^2 + 5 * {u}"},
        {"from": "u", "rate": "u^2 + 5 * u"},
    ]
    exact = (1 + np.linspace(0, 1, nodes) ** 2) * (2 + np.sin(3))
    errors = []
    for step in (1 / 64, 1 / 128, 1 / 256):
        scenario = line(flows, {"border": u}, "2 * (1 + x^2)", 1, nodes, step=step)
        values, summary = final(scenario)
        errors.append(np.abs(values - exact).max())
        assert summary["balance_error"] < 1e-12
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.2)


def test_a_steady_source_needs_few_steps():
    values, summary = final(line([{"to": "u", "rate": 1}], {"border": 0}, 0, 100, nodes=51))
    x = np.linspace(0, 1, 51)
    assert values == pytest.approx(x * (1 - x) / 2, abs=1e-9)
    assert summary["steps"] < 400


def test_a_population_in_a_hostile_surround_settles_exactly_and_in_few_steps():
    flows = [{"to": "u", "rate": "15 * u"}, {"from": "u", "rate": "15 * u^2"}]
    values, summary = final(line(flows, {"border": 0}, 0.1, 40))

    def change(inner):
        return np.diff(np.pad(inner, 1), 2) * 40**2 + 15 * inner * (1 - inner)

    assert values[1:-1] == pytest.approx(root(change, np.ones(39)).x, rel=1e-6)
    assert summary["steps"] < 2000


def test_rates_too_fast_for_the_unsplit_step_stay_positive_and_balanced():
    scenario = line([{"from": "u", "rate": "500 * u"}], {"left": 1}, "x < 0.5", 1, step=0.1)
    _, summary = final(scenario)
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-12
