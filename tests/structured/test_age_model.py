import math
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from structured._analysis.elasticities import elasticities
from structured._schemes import characteristics
from structured._transport.galerkin import Space

# No rate depends on age and hardly anybody reaches the top, so the totals obey an ODE.
AGELESS = {
    "max_age": 60, "mortality": 0.5, "fertility": 0.2, "recruitment": "300 * exp(-a)",
    "contacts": 1, "transmission": 0.002,
}  # fmt: skip


def ageless_slopes(_, state):
    susceptible, in_care, lost = state
    cases = (0.002 * susceptible + 0.3 * 0.2) * (in_care + lost)
    return np.array([
        300 + 0.2 * sum(state) - 0.5 * susceptible - cases,
        cases - 0.7 * in_care + 0.1 * lost,
        0.15 * in_care - 0.72 * lost,
    ])  # fmt: skip


def test_totals_converge_to_those_of_the_ode(simulate):
    errors = []
    for step in (0.1, 0.05):
        run = simulate("sil", **AGELESS, initial__I=5, time__end=15, time__step=step)
        exact = solve_ivp(ageless_slopes, (0, 15), [1000, 5, 0], t_eval=run.time, rtol=1e-10).y
        errors.append(np.max(np.abs([run.S, run.I, run.L] - exact).sum(1) / exact.sum(1)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] < 2e-3
    np.testing.assert_allclose(run.infected_newborns, 0.06 * (run.I + run.L))
    np.testing.assert_allclose(run.uninfected_newborns, 0.2 * run.S + 0.14 * (run.I + run.L))


def test_the_endemic_state_and_its_eigenvalues_are_those_of_the_ode(analysed):
    endemic = analysed("sil", **AGELESS)["equilibria"][1]
    state = np.array(list(endemic["totals"].values()))
    assert ageless_slopes(0, state) == pytest.approx([0, 0, 0], abs=1e-7)
    jacobian = [ageless_slopes(0, state + d) - ageless_slopes(0, state - d) for d in np.eye(3)]
    exact = max(np.linalg.eigvals(np.array(jacobian) / 2), key=lambda z: z.real)
    # A mode that decays nearly as fast as μ still feels the top age, which the ODE lacks.
    assert endemic["leading_real_part"] == pytest.approx(exact.real, abs=5e-3)


def test_a_run_returns_to_the_endemic_state_by_its_leading_eigenvalue(analysed, simulate):
    real, imaginary = analysed("sil")["equilibria"][1]["eigenvalues"][0]
    changes = np.diff(simulate("sil", time__end=900, time__every=20, time__step=0.25).I[30:])
    recurrence = np.linalg.lstsq(np.column_stack([changes[1:-1], changes[:-2]]), changes[2:])[0]
    rate = np.log(np.roots([1, *-recurrence])[0]) / 20
    assert [rate.real, abs(rate.imag)] == pytest.approx([real, imaginary], rel=2e-3)


def test_a_kernel_with_a_kink_has_its_exact_threshold(analysed):
    # Everyone is susceptible, S = 1, and infectious for 1/d ≪ 1. The kernel exp(−|a − σ|) on
    # [0, 2] has the eigenvalue 2/(1 + ω²) with ω·tan ω = 1.
    omega = brentq(lambda w: w * math.tan(w) - 1, 0.1, 1.5)
    scenario = {
        "model": "age",
        "parameters": {
            "max_age": 2, "mortality": 0, "recruitment": "1e4 * exp(-1e4 * a)",
            "disease_mortality": 1e4, "transmission": "1e4 * exp(-abs(a - sigma))",
        },
    }  # fmt: skip
    assert analysed(scenario)["R0"] == pytest.approx(2 / (1 + omega**2), rel=2e-4)


@pytest.mark.parametrize(
    ("kernel", "is_factored"),
    [
        ("5 * exp(-(a - sigma - 5)^2 / 200)", True),
        ("4 * (a < 20.3) * (sigma > 20.3) + 2 * (a > 20.3) * (sigma < 20.3)", True),
        ("6 * exp(-abs(a - sigma) / 10 - a / 50)", False),
    ],
)
def test_full_kernels_settle_where_analysis_says(build, analysed, simulate, kernel, is_factored):
    assert (build("sil", contacts=kernel).kernel.products is not None) == is_factored
    run = simulate("sil", contacts=kernel, time__end=450, time__step=0.2)
    totals = analysed("sil", contacts=kernel)["endemic"]
    assert {"S": run.S[-1], "I": run.I[-1], "L": run.L[-1]} == pytest.approx(totals, rel=3e-4)


@pytest.mark.parametrize("kernel", ["a * sigma^2 + (a > 40)", "abs(a - sigma) * a"])
def test_the_kernel_goes_from_age_sigma_to_age_a(build, kernel):
    model = build("sil", transmission=1, contacts=kernel)
    space = Space(model.panels, 0, 8)
    left, right = model.kernel.on_space(space)
    a = space.nodes
    exact = a * 80**3 / 3 + 80 * (a > 40) if "^" in kernel else a * (a**2 + (80 - a) ** 2) / 2
    assert left @ right.sum(axis=1) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("power", [1, 2.5])
def test_mortality_may_blow_up_at_the_top_age(analysed, simulate, power):
    settings = {"mortality": f"{power} / (max_age - a)", "recruitment": 1, "fertility": 0}
    # S′ = 1 − c·S/(80 − a) has the total 80²/(2(c + 1)).
    summary, total = analysed("sil", **settings), 80**2 / (2 * (power + 1))
    assert summary["disease_free"]["S"] == pytest.approx(total, rel=1e-8)
    assert summary["life_expectancy"] == pytest.approx(80 / (power + 1), rel=1e-8)
    run = simulate("sil", **settings, initial__S=0, initial__I=0, time__end=100)
    assert run.S[-1] == pytest.approx(total, rel=1e-4)
    assert run.minimum >= 0 and run.balance_error < 1e-12


def test_mortality_may_overflow(simulate):
    run = simulate("sil", mortality="0.01 * exp(10 / (80 - a))", time__end=20, time__step=0.5)
    assert run.minimum >= 0 and run.balance_error < 1e-12


def test_mali_grows_and_has_no_threshold(analysed, simulate):
    summary = analysed("sil-mali")
    assert summary["R0"] is None and "no steady size" in summary["why_not"]["R0"]
    assert summary["life_expectancy"] == pytest.approx(58.7, abs=0.5)
    run = simulate("sil-mali", initial__I=0, time__end=250, time__step=0.5)
    assert run.S[0] == pytest.approx(21.714e6, rel=1e-4)
    assert run.uninfected_newborns[0] / run.S[0] == pytest.approx(0.041, abs=2e-4)
    rate = math.log(run.S[-1] / run.S[-61]) / 30
    assert rate == pytest.approx(summary["population_growth_rate"], rel=1e-3)


def test_the_disease_can_hold_a_growing_population_steady(analysed, simulate):
    growing = {"fertility": "0.1 * (15 < a < 45)", "initial__S": 1e5}
    run = simulate("sil", **growing, time__end=600, time__step=0.2)
    totals = analysed("sil", **growing)["equilibrium"]
    assert {"S": run.S[-1], "I": run.I[-1], "L": run.L[-1]} == pytest.approx(totals, rel=3e-4)
    harmless = analysed("sil", **growing, disease_mortality=0, lost_disease_mortality=0)
    assert "stops the population" in harmless["why_not"]["endemic"]


def test_vertical_transmission_can_sustain_itself(analysed, simulate):
    settings = AGELESS | {"fertility": 1, "vertical": 1, "transmission": 0, "treatment": 0}
    summary = analysed("sil", **settings, initial__S=10)
    assert summary["vertical_reproduction"] == pytest.approx(1 / 0.55)
    assert "vertical transmission sustains itself" in summary["why_not"]["R0"]
    run = simulate("sil", **settings, initial__S=10, time__end=5)
    assert run.I[-1] == pytest.approx(1000 * math.exp(0.45 * 5), rel=1e-4)


def test_elasticities_at_a_bound(build, analysed):
    # With p = 1 only smaller values exist. R₀ = βS₀/(μ + d₁ − p·f) when nobody is lost.
    settings = AGELESS | {"vertical": 1, "dropout": 0}
    found = elasticities(build("sil", **settings), 0, analysed("sil", **settings)["R0"])
    assert found["vertical"] == pytest.approx(0.2 / 0.35, abs=1e-5)
    assert found["mortality"] == pytest.approx(-0.5 / 0.3 - 0.5 / 0.35, abs=1e-5)
    assert found["dropout"] == 0


def test_grouped_contacts_take_memory_linear_in_the_cells(build):
    model, peaks = build("sil-mali"), []
    for cells in (5_000, 20_000):
        tracemalloc.start()
        characteristics(model, 105 / cells).advance(0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert 3 < peaks[1] / peaks[0] < 4.5
