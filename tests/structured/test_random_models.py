"""In seeded random models, runs follow R₀, stay non-negative and lose nobody."""

import math

import numpy as np
import pytest

from structured._schemes import steady_equations


def random_load(rng):
    u = rng.uniform
    mortality = u(0.2, 0.6)
    rates = {
        "min_load": u(0.05, 1), "load_growth": u(0.2, 2), "influx": u(1, 50),
        "mortality": mortality, "birth": rng.choice([0, u(0, 0.8) * mortality]),
        "infected_mortality": f"mortality + {u(0, 1)} * i / ({u(1, 9)} + i)",
        "transmission": f"level * (0.2 + {u(0, 2)} * (i > {u(1, 4)}))", "level": 1,
        "initial_load": f"i^{u(1, 6)} * exp(-i / {u(0.2, 0.6)})",
    }  # fmt: skip
    if rng.random() < 0.5:
        rates["max_load"] = u(20, 200)
    return {"model": "load", "parameters": rates}


def random_age(rng):
    u = rng.uniform
    top = u(8, 15)
    rates = {
        "max_age": top,
        "mortality": f"{u(0.05, 0.2)} + {rng.choice([0, u(0.5, 2)])} / (max_age - a)",
        "fertility": f"{u(0, 0.2)} * ({u(1, 2)} < a < {u(4, 6)})",
        "recruitment": f"{u(10, 99)} * exp(-a / {u(1, 9)})",
        "transmission": "level", "level": 1,
        "contacts": f"0.3 + exp(-(a - sigma - {u(-2, 2)})^2 / {u(9, 30)})",
        "vertical": u(0, 1), "disease_mortality": f"{u(0, 0.1)} * a",
        "lost_disease_mortality": u(0, 1), "treatment": u(0, 1), "dropout": u(0, 1),
        "return_rate": u(0, 1),
    }  # fmt: skip
    return {"model": "age", "parameters": rates}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("draw", [random_load, random_age])
def test_a_small_outbreak_grows_or_decays_as_r0_says(analysed, build, simulate, draw, seed):
    rng = np.random.default_rng(seed)
    scenario, target = draw(rng), rng.uniform(1.1, 2) ** (-1) ** seed
    level = target / steady_equations(build(scenario), 0, 8).reproduction_number()
    summary = analysed(scenario, level=level)
    assert summary["R0"] == pytest.approx(target, rel=1e-6)
    assert (summary["growth_rate"] > 0) == (summary["endemic"] is not None) == (target > 1)
    assert summary["equilibria"][0]["stability"] == ("unstable" if target > 1 else "stable")
    if summary.get("R_minus") is not None:
        assert summary["R_minus"] <= target <= summary["R_plus"]
    run = simulate(scenario, level=level, initial__I=1e-60, time__end=60, time__step=0.05)
    rate = math.log(run.I[-1] / run.I[-11]) / 6
    assert rate == pytest.approx(summary["growth_rate"], rel=0.01)
    assert run.minimum >= 0 and run.balance_error < 1e-10


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("draw", "scheme"),
    [(random_load, "characteristics"), (random_load, "upwind"), (random_age, "characteristics")],
)
def test_any_step_is_positive_and_conservative(simulate, draw, scheme, seed):
    rng = np.random.default_rng(100 + seed)
    scenario = draw(rng)
    if scenario["model"] == "load":
        scenario["parameters"] |= {"contamination": rng.uniform(0, 3), "saturation": rng.random()}
    run = simulate(
        scenario, scheme=scheme, level=10 ** rng.uniform(-3, 4), initial__I=50,
        time__end=20, time__step=10 ** rng.uniform(-1.3, 1),
    )  # fmt: skip
    assert run.minimum >= 0 and run.balance_error < 1e-10
    assert all(people.min() >= 0 for frame in run.frames for people in frame.people.values())
    assert np.all(np.diff(run.cases) >= 0)
