"""No pulse in a rate is stepped over. Each here vaccinates four fifths, at every node."""

import math

import pytest

import spatial

BY_ZONE = {"value": 33, "zones": {"B": 62}}
PULSES = {
    "a day by zone": ("(t >= date) * (t < date + 1)", BY_ZONE),
    "a minute, as a distance": ("1440 * (abs(t - date) < 1 / 2880)", 123.456),
    "moving": ("where(t > date and t <= date + 0.5, 2, 0)", "20 + 29 * x"),
    "smooth": ("exp(-((t - date) / 0.01)^2) / (0.01 * sqrt(pi))", 201.3),
    "smooth, as a product": ("exp(-(t - date) * (t - date) / 1e-4) / (0.01 * sqrt(pi))", BY_ZONE),
    "smooth and moving": ("5 / cosh(10 * (t - date))^2", "20 + 29 * x"),
    "two sigmoids": ("5 / (1 + exp(90 * (date - t))) - 5 / (1 + exp(90 * (date + 0.2 - t)))", 77.7),
    "a tent": ("20 * max(0, 1 - 20 * abs(t - date))", BY_ZONE),
    "every 73 days": ("2 * (mod(t - date, 73) < 0.1)", BY_ZONE),
    "every 73 days, smooth": ("exp(-((mod(t, 73) - date) / 0.02)^2) / (0.1 * sqrt(pi))", 33),
}


def campaign(rate, date=0):
    return {
        "model": {
            "compartments": ["S", "V"],
            "infected": [],
            "flows": [{"from": "S", "to": "V", "rate": f"strength * ({rate}) * S"}],
        },
        "parameters": {"strength": math.log(5), "date": date},
        "initial": {"S": 100},
        "mesh": {
            "shape": "rectangle",
            "bounds": [[0, 10], [0, 1]],
            "size": 1,
            "zones": [{"name": "B", "points": [[5, 0], [10, 0], [10, 1], [5, 1]]}],
        },
        "time": {"end": 365},
    }


@pytest.mark.filterwarnings("ignore:The mesh", "ignore:.*zone")
@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_counts_in_full(name):
    results = spatial.Simulation(campaign(*PULSES[name])).run()
    error = abs(results.frame(-1)["S"] / 20 - 1).max()
    assert error < 0.005
    assert abs(results.summary["totals"]["S"] / 200 - 1) < results.summary["time_error"] + 1e-6
    assert not any("time.step" in text for text in results.summary["warnings"])


@pytest.mark.filterwarnings("ignore")
def test_a_fixed_step_takes_the_mean_over_jumps_that_differ_by_place():
    scenario = campaign("(t >= date) * (t < date + 1)", "20 + 29 * x")
    results = spatial.Simulation(scenario, {"strength": 0.01, "time.step": 7.3}).run()
    assert results.frame(-1)["S"] == pytest.approx(100 * math.exp(-0.01), rel=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("rate", "given", "key"),
    [
        ("abs(t - date - S) < 0.1", 0, "model.flows.0.rate"),
        ("exp(-(t - date * V)^2)", 1, "model.flows.0.rate"),
        ("date", lambda x, t: 1.0 * (abs(t - 50) < 1), "parameters.date"),
        (
            "date > 0.99",
            {"times": [0, 50, 99], "values": [0, 1, 0], "interpolation": "linear"},
            "rate",
        ),
    ],
)
def test_a_pulse_that_cannot_be_foreseen_is_told(rate, given, key):
    simulation = spatial.Simulation(campaign(rate), {"date": given, "strength": 0.01})
    assert any(key in text and "time.step" in text for text in simulation.run().summary["warnings"])
    assert not any(
        "time.step" in text for text in simulation.run({"time.step": 5}).summary["warnings"]
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "rate", ["(2 + sin(t)) / (1 + S)", "1 - exp(-t * V)", "min(t, V) * (V < 9)"]
)
def test_ordinary_rates_in_time_get_no_such_warning(rate):
    summary = spatial.Simulation(campaign(rate), {"strength": 0.01, "time.end": 20}).run().summary
    assert not any("foresee" in text for text in summary["warnings"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["inflow", "value"])
def test_a_pulse_on_the_border_counts_in_full(kind):
    """An inflow stays inside. A value g, held for a time τ, leaves g·τ·(1 − x/L) in ∫u dt."""
    pulse = "100 * (t > 40 + 7 * y) * (t < 40.01 + 7 * y)"
    right = {"right": {"u": {"value": 0}}} if kind == "value" else {}
    scenario = {
        "model": {
            "compartments": ["u", "seen"],
            "infected": [],
            "flows": [{"to": "seen", "rate": "u"}],
        },
        "diffusion": {"u": 0.1},
        "boundaries": {"left": {"u": {kind: pulse}}} | right,
        "mesh": {"shape": "rectangle", "bounds": [[0, 1], [0, 1]], "size": 0.5},
        "time": {"end": 100},
    }
    totals = spatial.Simulation(scenario).run().summary["totals"]
    assert totals["u" if kind == "inflow" else "seen"] == pytest.approx(
        1 if kind == "inflow" else 0.5, rel=0.005
    )


@pytest.mark.filterwarnings("ignore")
def test_a_brief_yearly_pulse_counts_once_a_year_in_R0(tmp_path):
    given = {
        "parameters.season": "1 + 0.3 * exp(-((mod(t, 1) - 0.3) / 1e-4)^2) / (1e-4 * sqrt(pi))",
        "parameters.onset": 1e7,
        "output.figures": False,
    }
    summary = spatial.analyse("seasonal-seis", tmp_path / "out", overrides=given).summary
    assert summary["period"] == 1
    assert summary["R0"] == pytest.approx(1.1 * 1.3, rel=2e-3)
