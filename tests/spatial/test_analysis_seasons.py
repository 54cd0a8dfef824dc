"""The periodic R₀ and growth rate, against Floquet multipliers from SciPy."""

import math
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import spatial
from epifield import InputError, load_results
from spatial._questions.analyse.period import find_cycle
from spatial._questions.analyse.threshold import reproduction_number

SQUARE = {"times": [0, 0.3, 1, 1.3, 2, 2.3], "values": [2, 0.5] * 3}


def problem_of(overrides):
    return spatial.Simulation("seasonal-seis", overrides).trajectory.problem


def analysed(folder, overrides, scenario="seasonal-seis"):
    return spatial.analyse(scenario, folder, overrides={"output.figures": False} | overrides)


def floquet(matrix, period=1.0):
    """Return R₀ and the growth rate of du/dt = matrix(t, weight of new infections)·u."""
    size = len(matrix(0, 1))

    def rate(weight):
        def slope(t, u):
            return (matrix(t, weight) @ u.reshape(size, size)).ravel()

        end = solve_ivp(slope, (0, period), np.eye(size).ravel(), "DOP853", rtol=1e-7, atol=1e-14)
        return math.log(abs(np.linalg.eigvals(end.y[:, -1].reshape(size, size))).max()) / period

    return brentq(lambda number: rate(1 / number), 0.5, 5, xtol=1e-6), rate(1)


def seis(transmission):
    return lambda t, weight: np.array([[-12, weight * transmission(t)], [12, -12]])


def test_the_example_has_its_reference_values(tmp_path):
    summary = analysed(tmp_path, {}).summary
    assert (summary["rates"], summary["period"], summary["warnings"]) == ("periodic", 1, [])
    assert summary["R0"] == pytest.approx(1.006451, rel=1e-4)
    assert summary["growth_rate"] == pytest.approx(0.0383116, rel=1e-3)
    assert summary["totals"]["S"] == pytest.approx(1000)


def test_a_season_that_whole_years_would_hide(tmp_path, simulate):
    given = {"parameters.transmission": 10.8, "time.end": 4, "time.every": 1}
    results = analysed(tmp_path / "out", given)
    number, rate = floquet(seis(lambda t: 10.8 * (1 + 0.8 * math.cos(2 * math.pi * t))))
    assert number < 1 and results.summary["R0"] == pytest.approx(number, rel=1e-4)
    assert results.summary["growth_rate"] == pytest.approx(rate, rel=1e-3)
    assert results.series["R0"][[0, 5]] == pytest.approx([1.62, 0.18])
    infected = simulate("seasonal-seis", given).series["I"]
    assert math.log(infected[-1] / infected[-2]) == pytest.approx(rate, rel=0.01)


@pytest.mark.slow
def test_a_hot_spot_that_travels_with_seasonal_diffusion(tmp_path):
    given = {
        "parameters.season": "1 + amplitude * cos(pi * t - x / 3)",
        "parameters.diffusion": "20 * (1.5 + sin(2 * pi * t))",
        "mesh.size": 2.5,
    }
    x, one = np.linspace(0, 10, 5), np.eye(5)
    second = (np.eye(5, k=1) + np.eye(5, k=-1) - 2 * one) / 2.5**2
    second[0, 1] = second[-1, -2] = 2 / 2.5**2

    def matrix(t, weight):
        own = 20 * (1.5 + math.sin(2 * math.pi * t)) * second - 12 * one
        new = weight * 13.2 * np.diag(1 + 0.8 * np.cos(math.pi * t - x / 3))
        return np.block([[own, new], [12 * one, own]])

    summary = analysed(tmp_path, given).summary
    assert summary["period"] == 2
    assert [summary["R0"], summary["growth_rate"]] == pytest.approx(floquet(matrix, 2), rel=1e-3)


@pytest.mark.slow
def test_seasonal_births_move_the_disease_free_state(tmp_path):
    given = {
        "parameters.influx": "1 + 0.9 * cos(t)",
        "parameters.transmission": "1 + 0.8 * sin(t)",
        "initial": {"S": 0.3},
        "mesh.size": 250,
    }
    # S = 2 + 0.9·(cos t / 2 + sin t) / 1.25, and with one infected compartment R₀ is a mean.
    summary = analysed(tmp_path, given, "front-1d").summary
    assert summary["R0"] == pytest.approx(2 + 0.8 * 0.72 / 2, rel=1e-3)
    assert summary["totals"]["S"] == pytest.approx(1000, rel=1e-3)


def square_number():
    def multiplier(number):
        high, low = (seis(lambda _, b=b: 13.2 * b)(0, 1 / number) for b in (2, 0.5))
        return np.linalg.eigvals(expm(0.7 * low) @ expm(0.3 * high)).real.max() - 1

    return brentq(multiplier, 0.5, 2)


@pytest.mark.parametrize(
    "given",
    [
        {"parameters.season": SQUARE, "time.end": 3},
        {"parameters.season": "0.5 + 1.5 * (mod(t, 1) < 0.3)", "time.end": 0.5},
        {"parameters.season": {"times": [0, 0.3], "values": [2, 0.5]}, "analyse.period": 1},
    ],
)
def test_school_terms_from_a_table_a_formula_or_the_key(given):
    problem = problem_of(given | {"parameters.onset": "12 + 0 * amplitude"})
    assert reproduction_number(problem) == pytest.approx(square_number(), rel=1e-4)


@pytest.mark.parametrize(
    ("season", "period"),
    [
        ("sin(pi * t / 3)^2", 3),
        ("2 + cos(pi * t) * sin(2 * pi * t / 3)", 6),
        ("1 + cos(2 * pi * t / 365.25)", 365.25),
        ("1 + (mod(floor(7 * t), 7) > 4)", 1),
        ("t - floor(t)", 1),
        ({"times": [0, 2, 4, 6, 8], "values": [1, 2, 1, 2, 1], "interpolation": "linear"}, 4),
        ("2 + cos(t) + cos(sqrt(2) * t)", None),
        ("(1 + cos(2 * pi * t)) * exp(-t / 100)", None),
        ("(1 + cos(2 * pi * t)) * (1 - (t > 9.99))", None),
        ("(1 + cos(t)) * (1 - t / 11)", None),
        (SQUARE, None),
    ],
)
def test_the_period_is_found_only_where_there_is_one(season, period):
    given = {"parameters.season": season, "parameters.onset": "12 + 0 * amplitude"}
    cycle = find_cycle(problem_of(given))
    assert (cycle and cycle.period) == pytest.approx(period)


def test_a_stated_period_is_checked(tmp_path):
    with pytest.raises(InputError, match=r"analyse\.period: should be above 0"):
        analysed(tmp_path / "bad", {"analyse.period": 0})
    with pytest.warns(UserWarning, match="do not repeat exactly after 0.1"):
        analysed(tmp_path / "wrong", {"analyse.period": 0.1})


@pytest.mark.slow
def test_two_ranks_agree_and_say_so(shell, tmp_path):
    command = sys.executable, "-m", "spatial", "analyse", "seasonal-seis", "--out", "two"
    said = shell(*command, "--set", "output.figures=false", ranks=2).stdout
    assert "over many periods a small outbreak grows" in said
    assert load_results(tmp_path / "two").summary["R0"] == pytest.approx(1.006451, rel=1e-4)
