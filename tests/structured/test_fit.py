"""Fits to data that closed forms, or SciPy, give."""

import datetime
import json
import math
import signal
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import integrate, optimize, stats

import structured
from epifield import InputError
from epifield._scenario import read_toml
from structured._scenario import EXAMPLES

QUICK = {"fit.draws": 40, "output.figures": False}
MANY = 10**6
ODE = {
    "model": {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "transmission * S * I / N"},
            {"from": "I", "to": "R", "rate": "0.2 * I"},
        ],
    },
    "parameters": {"transmission": 0.3, "share": 0.5},
    "initial": {"S": 99_900, "I": 100},
    "time": {"unit": "days", "end": 10},
    "data": {"cases": {"reported": "share", "overdispersion": 0}},
    "priors": {"transmission": {"between": [0.1, 1]}, "share": {"between": [0.1, 1]}},
}


@pytest.fixture
def serology():
    scenario = read_toml(EXAMPLES / "serology.toml")
    del scenario["data"]["serology"]["table"]
    return scenario


@pytest.fixture
def fit(tmp_path):
    """Fit a scenario to columns of data."""

    def run(scenario, columns, **overrides):
        number = len(list(tmp_path.glob("*.csv")))
        pd.DataFrame(columns).to_csv(file := tmp_path / f"{number}.csv", index=False)
        overrides = QUICK | {key.replace("__", "."): value for key, value in overrides.items()}
        return structured.fit(scenario, tmp_path / f"fit{number}", data=file, overrides=overrides)

    return run


def modes(results):
    return {name: row["mode"] for name, row in results.summary["estimates"].items()}


def survey(ages, shares, tested=MANY, **more):
    return {"age": ages, "positive": np.rint(tested * np.array(shares)), "tested": tested, **more}


def weekly_cases(rates):
    """Return an SIR epidemic's new infections in each week, with a transmission for each."""
    state, found = [0.999, 0.001], []
    for rate in rates:

        def change(_, y, rate=rate):
            return [-rate * y[0] * y[1], (rate * y[0] - 0.2) * y[1]]

        later = integrate.solve_ivp(change, [0, 7], state, rtol=1e-10, atol=1e-14).y[:, -1]
        found.append(1e5 * (state[0] - later[0]))
        state = later
    return np.array(found)


def test_a_survey_gives_the_binomial_estimate_and_its_error(serology, fit):
    ages = np.arange(1.5, 30, 2)
    positive = np.random.default_rng(3).binomial(200, -np.expm1(-0.07 * ages))
    results = fit(serology, {"age": ages, "positive": positive, "tested": 200})

    def cost(force):
        return -stats.binom.logpmf(positive, 200, -np.expm1(-force * ages)).sum()

    best = optimize.minimize_scalar(cost, bounds=(0.01, 1), options={"xatol": 1e-10}).x
    information = np.sum(200 * ages**2 / np.expm1(best * ages))
    found = results.summary["estimates"]["force"]
    assert found["mode"] == pytest.approx(best, rel=2e-4)
    assert found["standard_error"] == pytest.approx(information**-0.5, rel=2e-3)
    assert results.summary["converged"] and not results.summary["notes"]
    table = results.table("fit")
    assert table["age_from"] == pytest.approx(ages)
    assert table["expected"] == pytest.approx(-200 * np.expm1(-found["mode"] * ages), rel=1e-4)
    assert structured.load(results.folder / "fitted.toml").parameters["force"] == found["mode"]
    with xarray.open_datatree(results.folder / "draws.nc") as tree:
        assert tree["posterior"]["force"].shape == (1, 40)


def test_dated_counts_fit_a_model_with_no_ages(fit):
    counts = np.random.default_rng(5).poisson(0.4 * weekly_cases([0.45] * 7))
    dates = [datetime.date(2030, 3, 4) + datetime.timedelta(weeks=week) for week in range(7)]
    results = fit(ODE, {"date": dates, "count": counts})

    def cost(logs):
        expected = math.exp(logs[1]) * weekly_cases([math.exp(logs[0])] * 7)
        prior = stats.norm.logpdf(logs, math.log(0.1) / 2, math.log(10) / 2 / 1.6449).sum()
        return -stats.poisson.logpmf(counts, expected).sum() - prior

    best = np.exp(optimize.minimize(cost, np.log([0.45, 0.4]), method="Nelder-Mead", tol=1e-6).x)
    for found, exact in zip(results.summary["estimates"].values(), best, strict=True):
        assert abs(found["mode"] - exact) < 0.5 * found["standard_error"]
    fitted = structured.load(results.folder / "fitted.toml")
    assert (fitted.time.start, fitted.time.end) == (dates[0], 49)
    assert "share" not in fitted.parameters


def test_a_window_refuses_a_rate_that_counts_from_time_0(fit):
    flows = [flow | {"rate": f"{flow['rate']} * (1 + t / 99)"} for flow in ODE["model"]["flows"]]
    scenario = ODE | {"model": ODE["model"] | {"flows": flows}}
    weeks = {"week": range(6), "count": [4, 9, 7, 20, 18, 40]}
    with pytest.raises(InputError, match=r"counts from time 0.*anew at t = 21"):
        fit(scenario, weeks, fit__window=21)


def test_counts_at_the_equilibrium_are_of_their_ages_and_period(serology, fit):
    edges = np.array([0, 5, 10, 20, 110])
    counts = np.rint(-np.diff(np.exp(-0.15 * edges)) * 1e6 / 12)
    serology["data"] = {"cases": {"period": "month", "overdispersion": 0}}
    columns = {"age": ["0-4", "5-9", "10-19", "20+"], "cases": counts}
    results = fit(serology, columns, parameters__births=1e6)
    assert modes(results) == pytest.approx({"force": 0.15}, rel=2e-4)
    assert results.table("fit")["expected"] == pytest.approx(counts, rel=1e-3)


@pytest.mark.slow
def test_groups_and_bands_in_a_model_that_counts_days(serology, fit):
    serology |= {"groups": {"sex": {"names": ["female", "male"], "shares": [0.5, 0.5]}}}
    serology |= {"time": {"unit": "days"}, "initial": {"S": 1}}
    serology["parameters"] = {"births": 10, "hers": 0.1, "his": 0.1}
    serology["parameters"]["force"] = {"groups": ["hers / 365.25", "his / 365.25"]}
    serology["priors"] = {name: {"between": [0.01, 1]} for name in ("hers", "his")}
    edges = np.array([0, 5, 15, 40])
    shares = [1 + np.diff(np.exp(-rate * edges)) / rate / np.diff(edges) for rate in (0.2, 0.05)]
    sexes = ["Female"] * 3 + ["Male"] * 3
    results = fit(serology, survey(["0-4", "5-14", "15-39"] * 2, np.ravel(shares), sex=sexes))
    assert modes(results) == pytest.approx({"hers": 0.2, "his": 0.05}, rel=1e-4)
    assert list(results.table("fit")["group"]) == [sex.lower() for sex in sexes]


@pytest.mark.slow
def test_a_survey_at_a_stated_time_is_of_a_run(serology, fit):
    """The infection came 10 years ago, so the older have all been exposed as long."""
    serology |= {"initial": {"S": "1000 + 0 * a"}, "structure": {"by": "age", "max": 40}}
    ages = np.array([2.0, 5, 8, 15, 30])
    columns = survey(ages, -np.expm1(-0.08 * np.minimum(ages, 10)), 10_000)
    assert modes(fit(serology, columns, data__serology__at=10))["force"] == pytest.approx(
        0.08, 1e-3
    )


@pytest.mark.slow
def test_cells_are_halved_until_they_bias_no_estimate(serology, fit):
    ages = np.array([0.1, 0.3, 0.6, 1, 2])
    results = fit(serology, survey(ages, -np.expm1(-1.5 * ages), 10**8))
    found = results.summary["estimates"]["force"]
    assert results.summary["step_bias"] <= 0.5 and results.summary["cells"] > 40
    assert abs(found["mode"] - 1.5) < 0.5 * found["standard_error"]


@pytest.mark.slow
def test_an_endemic_transmission_comes_from_the_mean_force(serology, fit):
    """With transmission·I/N for its force, an SI model has force = transmission·prevalence."""
    serology["model"]["flows"][1]["rate"] = "force * S * I / N"
    serology["initial"], ages = {"S": 1000, "I": 1000}, np.array([2.0, 5, 10, 20])
    prevalence = 1 + np.expm1(-0.1 * 110) / (0.1 * 110)
    results = fit(serology, survey(ages, -np.expm1(-0.1 * ages)))
    assert modes(results) == pytest.approx({"force": 0.1 / prevalence}, rel=1e-4)


@pytest.mark.slow
def test_bands_of_age_groups_by_week(fit):
    scenario = ODE | {"groups": {"age": {"ages": [0, 20, 60], "shares": [0.2, 0.5, 0.3]}}}
    scenario["groups"]["age"]["ageing"] = False
    scenario["contacts"] = {"met": {"of": "I", "matrix": [[0.2, 0.5, 0.3]] * 3}}
    flows = [{"from": "S", "to": "I", "rate": "transmission * S * met"}, ODE["model"]["flows"][1]]
    scenario["model"] = ODE["model"] | {"flows": flows}
    counts = np.rint(0.4 * np.outer([0.2, 0.8], weekly_cases([0.45] * 6))).ravel()
    columns = {"age": np.repeat(["0-19", "20+"], 6), "week": [*range(6)] * 2, "count": counts}
    assert modes(fit(scenario, columns)) == pytest.approx(
        {"transmission": 0.45, "share": 0.4}, 3e-3
    )
    with pytest.raises(InputError, match="the ages 0 to 10 are not whole bands"):
        fit(scenario, columns | {"age": np.repeat(["0-9", "10+"], 6)})


@pytest.mark.slow
def test_a_parameter_may_vary_in_time(fit):
    rates = [0.5, 0.5, 0.3, 0.3]
    varies = {"by": "time", "deviation": 0.5, "every": 14}
    columns = {"week": range(4), "count": np.rint(weekly_cases(rates))}
    results = fit(ODE, columns, priors__transmission__varies=varies, parameters__share=1)
    assert results.table("varying")["mode"] == pytest.approx([0.5, 0.3], rel=3e-3)
    run = structured.run(results.folder / "fitted.toml", results.folder.parent / "run")
    assert run.summary["cases"] == pytest.approx(weekly_cases(rates).sum(), rel=3e-3)


@pytest.mark.slow
def test_a_miss_along_the_ages_is_told_and_drawn(serology, fit):
    ages = np.arange(0.5, 60)
    results = fit(serology, survey(ages, 0.9 * -np.expm1(-0.2 * ages), 20), output__figures=True)
    assert "plainly misses" in " ".join(results.summary["warnings"])
    assert {file.name for file in results.folder.glob("*.png")} == {"fit.png", "estimates.png"}


SURVEY = survey([1, 2], [0.1, 0.2])
COUNTS = {"age": ["0-4", "5-9"], "cases": [3, 4]}


@pytest.mark.parametrize(
    ("columns", "overrides", "message"),
    [
        (SURVEY | {"age": [1, 200]}, {}, "has data at 200, but the model's ages run from 0 to 110"),
        (SURVEY, {"parameters__force": 0.2}, "no parameter is unknown"),
        (SURVEY, {"priors__forse": {"between": [1, 2]}}, "Did you mean 'force'"),
        (SURVEY, {"priors__force__varies": {"by": "zone", "deviation": 1}}, 'by "time" alone'),
        (SURVEY, {"priors__force__varies": {"by": "time", "deviation": 1}}, "equilibrium alone"),
        (SURVEY, {"data__serology__of": "I / N * a"}, "unknown name 'a'"),
        (SURVEY, {"data__serology__at": -1}, "before the model's start"),
        (SURVEY, {"fit__window": 5}, "the data have no times"),
        (SURVEY | {"time": [1, 2]}, {"data__serology__at": 1}, "is for a table with no times"),
        (SURVEY, {"structure": None, "initial": {"S": 1}}, "is by age, and the model is not"),
        (COUNTS, {"data__serology__kind": "counts"}, "Say how long they were counted for"),
        (COUNTS, {"data__serology": {"of": "I", "period": 1}}, 'only "cases" rise'),
    ],
)
def test_bad_input_is_refused_before_any_folder(
    serology, fit, tmp_path, columns, overrides, message
):
    with pytest.raises(InputError, match=message):
        fit(serology, columns, **overrides)
    assert not (tmp_path / "fit0").exists()


@pytest.mark.parametrize("example", ["scrapie", "sil"])
def test_the_papers_models_are_refused(example, fit):
    with pytest.raises(InputError, match="cannot be fitted"):
        fit(example, SURVEY)


@pytest.mark.slow
def test_a_stopped_fit_resumes(start, shell, tmp_path):
    command = sys.executable, "-m", "structured", "fit", "serology", "--set", "output.figures=false"
    process, folder = (
        start(*command, "--set", "fit.draws=100000"),
        tmp_path / "results/serology-fit",
    )
    while not (folder / "best.json").exists():
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    assert "Go on with --resume" in process.communicate(timeout=60)[1]
    assert (folder / "fitted.toml").exists() and not (folder / "summary.json").exists()
    other = shell(*command, "--resume", "--set", "parameters.births=5", code=2)
    assert "parameters: differs" in other.stderr
    assert "synthetic-serology.csv" in shell(*command, "--resume", "--set", "fit.draws=40").stdout
    found = json.loads((folder / "summary.json").read_text())["estimates"]["force"]
    assert abs(found["mode"] - 0.12) < 2 * found["standard_error"]


@pytest.mark.regions
def test_rubella_in_the_uk(regions, tmp_path):
    file = regions.parent / "outbreaks" / "rubella_uk" / "rubella_uk_1986_87.csv"
    results = structured.fit("serology", tmp_path / "out", data=file, overrides=QUICK)
    found = results.summary["estimates"]["force"]
    assert found["mode"] == pytest.approx(0.104378, rel=1e-3)
    assert found["standard_error"] == pytest.approx(0.002284, rel=0.05)
