import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

from structured._analysis.elasticities import elasticities
from structured._load.incubation import incubation
from structured._schemes import steady_equations

CONSTANT = {"influx": 3, "mortality": 0.1, "infected_mortality": 0.4, "transmission": 0.05}
PHI = stats.gamma(49, scale=0.007)


def totals_by_ode(times, alpha, birth=lambda t: 0):
    """With rates that do not depend on load, the totals obey (3.4) of the 2014 paper."""

    def slopes(t, state):
        susceptible, infected, _ = state
        cases = (alpha(t, susceptible) + 0.05 * infected) * susceptible
        growth = birth(t)
        return [3 + (growth - 0.1) * susceptible - cases, cases + (growth - 0.4) * infected, cases]

    return solve_ivp(slopes, times[[0, -1]], [10, 1, 0], t_eval=times, rtol=1e-10, atol=1e-12).y


@pytest.mark.parametrize(
    ("settings", "alpha", "birth"),
    [
        ({}, lambda t, s: 0, lambda t: 0),
        (
            {"contamination": 0.1, "seasonality": 0.8, "season_length": 3},
            lambda t, s: 0.1 * (1 + 0.8 * math.cos(2 * math.pi * t / 3)),
            lambda t: 0,
        ),
        ({"contamination": 0.3, "saturation": 0.5}, lambda t, s: 0.3 / (1 + s / 2), lambda t: 0),
        (
            {"contamination": "t / (20 + S^2)", "birth": "0.1 * sin(t)^2"},
            lambda t, s: t / (20 + s**2),
            lambda t: 0.1 * math.sin(t) ** 2,
        ),
    ],
)
@pytest.mark.parametrize(("scheme", "order"), [("characteristics", 2), ("upwind", 1)])
def test_totals_converge_to_those_of_the_ode(simulate, settings, alpha, birth, scheme, order):
    errors = []
    for step in (0.05, 0.025):
        run = simulate(
            "scrapie", **CONSTANT, **settings, scheme=scheme, time__end=10, time__step=step
        )
        exact = totals_by_ode(run.time, alpha, birth)
        errors.append(np.abs([run.S, run.I, run.cases] - exact).sum() / exact.sum())
        assert run.balance_error < 1e-12
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)
    assert errors[1] < 0.025**order


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_the_automatic_step_meets_its_tolerance(simulate, tolerance):
    run = simulate("scrapie", **CONSTANT, time__end=9.87, time__tolerance=tolerance)
    exact = totals_by_ode(run.time, lambda t, s: 0)[1]
    assert run.time[-1] == 9.87
    assert tolerance / 30 < np.abs(run.I - exact).sum() / exact.sum() < tolerance


def test_upwind_is_the_papers_scheme(simulate):
    edges, step = np.linspace(1, 3, 5), 0.25
    centres = edges[:-1] + 0.25
    run = simulate(
        "scrapie", min_load=1, max_load=3, transmission="0.1 * i", infected_mortality="i",
        initial_load="i", contamination=0.2, initial__I="4 - i", scheme="upwind",
        load__step=0.5, time__step=step, time__end=step, time__every=step,
    )  # fmt: skip
    force = 0.5 * (0.1 * centres) @ (4 - centres)
    susceptible = (10 * step + 10) / (1 + step * (0.39 + 0.2 + force))
    courant = 1.15 * step / 0.5 * edges
    matrix = np.diag(1 + courant[1:] + step * centres) - np.diag(courant[1:-1], -1)
    right = 4 - centres + step * centres / 4 * susceptible * force
    right[0] += step / 0.5 * 0.2 * susceptible
    assert run.S[-1] == pytest.approx(susceptible, rel=1e-13)
    assert run.frames[-1].people["I"] / 0.5 == pytest.approx(np.linalg.solve(matrix, right))


def test_stability_and_elasticities_are_those_of_the_ode(analysed, build):
    summary = analysed("scrapie", **CONSTANT)
    free, endemic = summary["equilibria"]
    assert summary["R0"] == pytest.approx(3.75, rel=1e-8)
    assert free["stability"] == "unstable"
    assert np.ravel(free["eigenvalues"]) == pytest.approx([1.1, 0, -0.1, 0], abs=1e-8)
    exact = np.linalg.eigvals([[-0.375, -0.4], [0.275, 0]])
    assert endemic["stability"] == "stable"
    assert endemic["eigenvalues"][0] == pytest.approx([exact[0].real, abs(exact[0].imag)])
    found = elasticities(build("scrapie", **CONSTANT), 0, summary["R0"])
    expected = {"influx": 1, "transmission": 1, "mortality": -1, "infected_mortality": -1}
    assert found == pytest.approx(dict.fromkeys(found, 0) | expected, abs=1e-5)


def test_the_endemic_profile_is_that_of_proposition_3_9(build, simulate):
    def hazard(load):  # ∫μ/(νi) di
        return 0.39 / 1.15 * (2 * np.log(load) - 1.0001 * np.log(load / np.sqrt(1 + load**2)))

    def profile(load):
        stayed = quad(lambda s: PHI.pdf(s) * np.exp(hazard(s) - hazard(load)), 0.01, min(load, 1))
        return 10 * (1 - 1 / 1.6776638) * stayed[0] / (1.15 * load)

    run = simulate("scrapie", time__end=60, time__step=0.02)
    cells = np.searchsorted(run.edges, [0.35, 0.5, 3, 500])
    loads = np.sqrt(run.edges[cells] * run.edges[cells + 1])
    exact = [profile(load) for load in loads]
    steady = steady_equations(build("scrapie"), 0, 8).findings().equilibria[1]
    assert steady.profiles(loads)["I"] == pytest.approx(exact, rel=1e-5)
    simulated = run.frames[-1].people["I"] / np.diff(run.edges)
    assert simulated[cells] == pytest.approx(exact, rel=2e-3)


def test_contamination_has_no_threshold_but_a_persistence_bound(analysed, simulate):
    summary = analysed("scrapie", contamination=0.05, influx=3)
    assert summary["R0"] is None and "contamination" in summary["why_not"]["R0"]
    bound = 0.05 * 3 * 0.39 / (0.78 * (0.39**2 + 0.05 * 0.39 + 0.04 * 3))
    assert summary["persistence_bound"] == pytest.approx(bound, rel=1e-9)
    final = simulate("scrapie", contamination=0.05, influx=3).I[-1]
    assert bound < final == pytest.approx(summary["equilibrium"]["I"], rel=1e-4)


def test_saturating_contamination_settles_where_analysis_says(analysed, simulate):
    run, totals = simulate("scrapie-saturating"), analysed("scrapie-saturating")["equilibrium"]
    assert {"S": run.S[-1], "I": run.I[-1]} == pytest.approx(totals, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "settings", "quantity", "reason"),
    [
        ("scrapie-seasonal", {}, "equilibrium", "changes with time"),
        ("scrapie", {"birth": 0.5}, "R0", "grows for ever"),
        ("scrapie", {"birth": 0.3, "infected_mortality": 0.2}, "R0", "sustains itself"),
        ("scrapie", {"max_load": 100}, "R_minus", "no outflow"),
        ("scrapie", {"transmission": "0.04 * i^0.1"}, "R_plus", "no upper bound"),
        ("scrapie", {"infected_mortality": 0.2}, "R_plus", "≥ mortality"),
        ("scrapie-saturating", {}, "persistence_bound", "in proportion to S"),
        ("scrapie-5", {}, "endemic", "R0 ≤ 1"),
    ],
)
def test_what_does_not_exist_is_explained(analysed, simulate, source, settings, quantity, reason):
    summary = analysed(source, **settings)
    assert summary[quantity] is None
    assert reason in summary["why_not"][quantity]
    assert simulate(source, **settings, time__end=2).I[-1] > 0


@pytest.mark.parametrize(("inflow", "gain"), [("flux", 1), ("density", 0.001 * 100)])
def test_flock_1_follows_its_closed_form(simulate, inflow, gain):
    run = simulate("flock-1", load__inflow=inflow)
    np.testing.assert_allclose(run.S, 100, rtol=1e-12)
    exact = gain * 2 / 0.03 * -np.expm1(-0.03 * run.time)
    assert np.abs(run.I - exact).sum() < 1e-4 * exact.sum()
    assert run.balance_error < 1e-12


def test_flock_2_dies_out_and_flock_3_spirals_in(analysed, simulate):
    assert analysed("flock-2")["equilibrium"] == {"S": 0, "I": 0}
    assert simulate("flock-2").S[-1] == pytest.approx(100 * math.exp(-0.065 * 91), rel=1e-4)
    summary, run = analysed("flock-3"), simulate("flock-3", time__step=0.5, time__every=1)
    assert summary["equilibrium"]["I"] == pytest.approx((0.02 - 0.0095) / 0.003)
    assert run.S[-1] == pytest.approx(summary["equilibrium"]["S"], rel=1e-4)
    peaks = np.flatnonzero((run.I[1:-1] > run.I[:-2]) & (run.I[1:-1] > run.I[2:]))
    frequency = summary["equilibria"][-1]["eigenvalues"][0][1]
    assert peaks[4] - peaks[3] == pytest.approx(2 * math.pi / frequency, abs=2)


def test_outflow_can_make_the_endemic_state_unstable(analysed):
    # Without outflow these are the neutral cycles of Lotka and Volterra.
    summary = analysed("flock-3", contamination=0)
    assert summary["equilibria"][-1]["stability"] == "unstable"
    assert summary["equilibrium"] is None
    assert analysed("flock-3", contamination=0, max_load=None, initial_load="i < 200")[
        "equilibria"
    ][-1]["eigenvalues"][0] == pytest.approx([0, math.sqrt(0.02 * 0.03)], abs=1e-9)


def test_incubation_times_and_survival(build):
    result = incubation(build("scrapie", infected_mortality=0.5))
    final = 0.01 + math.log(20) / 0.5
    assert result.summary["final_load"] == pytest.approx(final)
    assert result.summary["mean"] == pytest.approx(PHI.expect(lambda i: np.log(final / i)) / 1.15)
    times, loads = result.by_time["time"], result.by_load["load"]
    first = final * np.exp(-1.15 * times)
    assert result.by_time["density"] == pytest.approx(1.15 * first * PHI.pdf(first), abs=1e-9)
    assert result.by_time["cumulative"] == pytest.approx(PHI.sf(first), abs=1e-3)
    assert result.by_time["alive"] == pytest.approx(np.exp(-0.5 * times))
    assert result.by_load["paper_survival"] == pytest.approx(np.exp(-0.5 * (loads - 0.01)))
