"""Models as users write them: those of the manual, and the examples on real countries."""

import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spatial
from epifield import InputError, load_results
from spatial._scenario.checks import age_warnings
from spatial._scenario.model import ParsedModel

MANUAL = (Path(__file__).parents[2] / "docs" / "your-model.md").read_text(encoding="utf-8")
SEIR, BOUNDARIES, _, AGED, _ = re.findall(r"```toml[^\n]*\n(.*?)```", MANUAL, re.DOTALL)


def seir(times, start, transmission=0.6):
    def change(_, u):
        new = transmission * u[0] * u[2] / u.sum()
        return -new, new - 0.25 * u[1], 0.25 * u[1] - 0.2 * u[2], 0.2 * u[2]

    return solve_ivp(change, times[[0, -1]], start, t_eval=times, rtol=1e-10, atol=1e-12).y


def test_the_manuals_seir_on_two_ranks_is_scipys(shell, tmp_path):
    assert len(SEIR.splitlines()) < 30
    (tmp_path / "seir.toml").write_text(SEIR)
    command = sys.executable, "-m", "spatial", "run", "seir.toml", "--out", "seir"
    shell(*command, "--set", "output.figures=false", ranks=2)
    results = load_results(tmp_path / "seir")
    assert results.summary["ranks"] == 2
    for name, exact in zip("SEIR", seir(results.series["time"], [99, 0, 1, 0]), strict=True):
        assert results.series[name] / 800 == pytest.approx(exact, rel=5e-4, abs=1e-6)


def test_a_lockdown_begins_on_its_date(simulate):
    lockdown = {"times": ["2030-03-01", "2030-03-14"], "values": [0.6, 0.1]}
    given = {"time.start": "2030-03-01", "time.unit": "days", "parameters.transmission": lockdown}
    totals = simulate(tomllib.loads(SEIR), given).summary["totals"]
    before = seir(np.array([0, 13]), [99, 0, 1, 0])[:, -1]
    exact = seir(np.array([13, 60]), before, 0.1)[:, -1]
    assert list(totals.values()) == pytest.approx(800 * exact, rel=5e-4)


def test_an_unknown_name_is_refused_before_meshing(monkeypatch, tmp_path):
    monkeypatch.setattr(
        "spatial._simulation.simulation.obtain_mesh", lambda *_: pytest.fail("it meshed")
    )
    with pytest.raises(InputError, match=r"flows\.2\.rate: unknown name 'recovry'.*recovery"):
        spatial.run(tomllib.loads(SEIR.replace("recovery * I", "recovry * I")), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_manuals_inflow_brings_in_its_people(simulate):
    scenario = tomllib.loads(SEIR + BOUNDARIES)
    totals = simulate(scenario, {"boundaries.right": None}).summary["totals"]
    assert sum(totals.values()) == pytest.approx(800 * 100 + 0.5 * 20 * 10)
    results = simulate(scenario)
    assert not results.frame()["I"][results.points[:, 0] == 40].any()


def test_the_manuals_infection_age_is_a_chain_of_two_stages(simulate):
    # With X = ∫e⁻ᵃ·i and Y = ∫a·e⁻ᵃ·i, the force of infection Y follows ordinary equations.
    def change(_, u):
        s, i, x, y = u
        return -s * y, s * y - 0.1 * i, s * y - 1.1 * x, x - 1.1 * y

    scenario = tomllib.loads(AGED) | {"initial": {"S": 3, "I": 0.01}, "time": {"end": 8}}
    results = simulate(scenario, {"mesh": {"shape": "interval", "bounds": [0, 1], "size": 0.5}})
    exact = solve_ivp(change, (0, 8), [3, 0.01, 0.01, 0], rtol=1e-9, atol=1e-12).y[:2, -1]
    assert list(results.summary["totals"].values()) == pytest.approx(exact, rel=0.02)


def test_a_rate_that_outlasts_the_cohorts_is_warned_of():
    def warnings(oldest):
        scenario = spatial.load(
            "latent-front",
            {
                "parameters.infectivity": "transmission * a * exp(-a / delay)",
                "model.infection_age.oldest": oldest,
            },
        )
        return age_warnings(ParsedModel(scenario))

    assert "flows.2.rate still changes" in warnings(0.5)[0]
    assert not warnings(2.5)


@pytest.mark.slow
def test_seird_counts_its_dead_and_bends_at_the_lockdown(simulate):
    results = simulate("seird")
    totals, series = results.summary["totals"], results.series
    assert totals["D"] / (totals["D"] + totals["R"]) == pytest.approx(0.01)
    assert results.summary["minimum"] >= 0 and results.summary["balance_error"] < 1e-10
    before, early, late = np.interp([56, 70, 105], series["time"], series["E"] + series["I"])
    assert early > before and late < early
    assert not results.summary["warnings"]


@pytest.mark.slow
def test_travellers_bring_the_epidemic_to_far_towns(simulate):
    moving = simulate("mali-travellers").summary
    staying = simulate("mali-travellers", {"parameters.departure": 0}).summary
    assert moving["minimum"] >= 0 and moving["balance_error"] < 1e-10
    assert moving["totals"]["T"] > 0 and staying["totals"]["T"] == 0
    assert moving["arrival_times"]["Mopti"] is not None
    assert staying["arrival_times"]["Mopti"] is None
