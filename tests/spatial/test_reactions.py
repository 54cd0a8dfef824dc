"""Flows against SciPy and closed forms, from uniform data; and random models."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epifield import RunError

UNIT_LINE = {"shape": "interval", "bounds": [0, 1], "size": 0.25}


def uniform(flows, initial, end, infected=("I",), **time):
    return {
        "model": {
            "compartments": list(initial),
            "infected": [name for name in infected if name in initial],
            "flows": [
                {key: part for key, part in zip(("from", "to", "rate"), flow, strict=True) if part}
                for flow in flows
            ],
        },
        "initial": initial,
        "mesh": UNIT_LINE,
        "time": {"end": end, **time},
    }


@pytest.mark.parametrize(("alpha", "beta"), [(1.0, 0.15), (0.3, 0.2), (2.5, 3.0)])
def test_final_size_without_diffusion(simulate, alpha, beta):
    flows = [("S", "I", f"{alpha} * S * I"), ("I", None, f"{beta} * I")]
    summary = simulate(uniform(flows, {"S": 1.0, "I": 0.01}, 600)).summary
    final = brentq(lambda s: np.log(s) + alpha / beta * (1.01 - s), 1e-12, 1)
    assert summary["totals"]["S"] == pytest.approx(final, rel=5e-4)
    assert summary["cases"] == pytest.approx(1 - summary["totals"]["S"], abs=1e-13)
    assert summary["balance_error"] < 1e-13


@pytest.mark.parametrize("incubation", [0.2, 30, 1e4, 1e9])
def test_stiff_seir_matches_scipy(simulate, incubation):
    flows = [
        ("S", "E", "0.6 * S * I / N"),
        ("E", "I", f"{incubation} * E"),
        ("I", "R", "0.2 * I"),
    ]
    start = {"S": 990.0, "E": 5.0, "I": 5.0, "R": 0.0}
    results = simulate(uniform(flows, start, 40, infected=("E", "I")))

    def slopes(_, u):
        infection, onset = 0.6 * u[0] * u[2] / 1000, incubation * u[1]
        return [-infection, infection - onset, onset - 0.2 * u[2], 0.2 * u[2]]

    times = results.series["time"]
    exact = solve_ivp(slopes, (0, 40), [*start.values()], "Radau", times, rtol=1e-9, atol=1e-10).y
    for name, curve in zip(start, exact, strict=True):
        assert results.series[name] == pytest.approx(curve, abs=2.0)
    assert results.summary["minimum"] >= 0
    assert results.summary["balance_error"] < 1e-12
    assert results.summary["steps"] < 5000


def test_fast_exchange_written_as_a_difference_settles_with_long_steps(simulate):
    scenario = uniform([("A", "B", "1e7 * (A - 3 * B)")], {"A": 0.0, "B": 4.0}, 5, step=1)
    summary = simulate(scenario).summary
    assert summary["totals"] == pytest.approx({"A": 3, "B": 1}, rel=1e-6)
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-14


def test_empty_land_stays_empty(simulate, small):
    small["model"]["flows"][0]["rate"] = "transmission * S * I / (S + I + R)"
    small["initial"] = {"S": "x < 15", "I": "0.01 * (x < 5)"}
    results = simulate(small, {"parameters.diffusion": 0})
    far = results.points[:, 0] >= 15
    assert not any(results.frame()[name][far].any() for name in ("S", "I", "prevalence"))
    assert results.summary["cases"] > 0


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("I^1.5 + I^(1 + 0 * S)", lambda i: i**1.5 + i),
        ("min(I, 0.3) + max(I - 0.5, 0)", lambda i: min(i, 0.3) + max(i - 0.5, 0)),
        ("tanh(I) + log(1 + I) + abs(sin(I))", lambda i: np.tanh(i) + np.log1p(i) + np.sin(i)),
        ("where(I > 0.5, 2 * I - 0.5, I)", lambda i: 2 * i - 0.5 if i > 0.5 else i),
        ("1 - exp(-I)", lambda i: 1 - np.exp(-i)),
    ],
)
def test_functions_of_the_state_are_compiled_as_written(simulate, formula, function):
    results = simulate(uniform([("I", "S", formula)], {"S": 0.0, "I": 1.0}, 1, tolerance=1e-9))
    exact = solve_ivp(lambda _, u: [-function(u[0])], (0, 1), [1], rtol=1e-11, atol=1e-12)
    assert results.summary["totals"]["I"] == pytest.approx(exact.y[0, -1], rel=1e-5)


@pytest.mark.parametrize("rate", ["I^2", "sqrt(0.5 - I)"])
def test_blow_up_and_nan_are_errors(simulate, rate):
    with pytest.raises(RunError, match="at t = "):
        simulate(uniform([(None, "I", rate)], {"I": 1.0}, 2))


@pytest.mark.filterwarnings("ignore:The mesh")
@pytest.mark.parametrize("seed", range(6))
def test_random_models_stay_positive_and_balanced_at_any_step(simulate, seed):
    random = np.random.default_rng(seed)
    names = ["A", "B", "C", "D"]
    flows = [(None, "A", 0.3), ("D", None, "0.2 * D")]
    for _ in range(6):
        source, target, catalyst = random.permutation(names)[:3].tolist()
        shape = random.choice(["1", catalyst, f"{catalyst} / N", "(1 + sin(x + t))"])
        flows.append((source, target, f"{10 ** random.uniform(-1, 7)} * {source} * {shape}"))
    initial = {name: f"max(sin({random.uniform(0.2, 2)} * x * y), 0)" for name in names}
    scenario = uniform(flows, initial, 2, infected=("B",), step=10 ** random.uniform(-1.5, 0))
    scenario["mesh"] = {"shape": "disc", "bounds": [[-4, 4], [-4, 4]], "size": 0.6}
    scenario["diffusion"] = {name: 10 ** random.uniform(-2, 7) for name in names[:3]}
    summary = simulate(scenario).summary
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-12
