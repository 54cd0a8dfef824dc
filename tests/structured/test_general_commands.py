"""General models through the public functions: results, notes and refusals."""

import numpy as np
import pytest
from pytest import approx

import structured
from epifield import InputError, RunError
from structured._output.text import describe

QUIET = {"output.figures": False}
AGES = {"by": "age", "max": 50}
SIS = [">S: 10", "S>I: 3 * S * I / N", "I>S: I"]


@pytest.mark.slow
def test_an_outbreak_with_a_closure_has_the_shared_results(tmp_path):
    changes = {"time.every": 14, "output.bands": [0, 15]}
    results = structured.run("school-closure", tmp_path, overrides=changes)
    summary, series = results.summary, results.series
    assert summary["error_estimate"] < 1e-4
    assert (summary["minimum"], summary["balance_error"]) == (0, approx(0, abs=1e-12))
    assert list(series) == ["time", "S", "E", "I", "R", "incidence", "cases"]
    assert series["S"][0] == approx(21_713_835.5)
    assert np.trapezoid(results.frame(-1)["R"], results.points[:, 0]) == approx(
        series["R"][-1], 1e-3
    )
    assert results.table("bands")["cases"][-2:].sum() == approx(summary["cases"])
    assert results.table("flows")["model.flows.0"] == approx(series["cases"])
    assert "age" in results.to_xarray().coords
    assert {path.name for path in tmp_path.glob("*.png")} == {"totals.png", "surfaces.png"}
    assert "most infected" in describe(summary)
    assert structured.load(tmp_path / "scenario.toml") == structured.load("school-closure", changes)


def test_an_analysis_has_profiles_coverage_and_a_bifurcation(tmp_path):
    sweep = {"parameter": "coverage", "from": 0.8, "to": 1, "points": 2}
    results = structured.analyse("age-seir", tmp_path, overrides={"bifurcation": sweep})
    summary = results.summary
    assert summary["bifurcation"]["thresholds"] == approx([summary["critical_coverage"]])
    assert summary["elasticities"]["transmission"] == approx(1)
    assert results.table("profiles")["force_of_infection_endemic"] == approx(0.2142856, rel=1e-6)
    assert "critical_coverage" in describe(summary)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["two-sexes", "size-growth"])
@pytest.mark.parametrize("command", [structured.run, structured.analyse])
def test_the_examples_are_drawn_and_saved(tmp_path, example, command):
    results = command(example, tmp_path)
    assert results.summary.get("error_estimate", 0) < 1e-4
    assert list(tmp_path.glob("*.png"))
    assert structured.load(tmp_path / "scenario.toml") == structured.load(example)


def test_a_plain_model_with_groups_events_and_a_function(general, tmp_path):
    scenario = general.model(
        "S I",
        "I",
        ["S>I: contact * S * I / N", "I>S: I"],
        groups={"sex": {"names": ["f", "m"], "shares": [0.25, 0.75]}},
        parameters={"contact": lambda t: 2.0, "spare": 1},
        initial={"S": 1000},
        events=[{"time": 1, "people": 8}, {"time": 30, "from": "I_m", "people": 1e4}],
        time={"end": 30, "every": 1},
    )
    results = structured.run(scenario, tmp_path, overrides=QUIET)
    assert results.series["I_f"][[0, 1, -1]] == approx([0, 2, 125])
    assert results.series["cases_f"] == approx(results.series["cases"] / 4)
    assert results.summary["events"][1]["people"] == approx(375)
    notes = " ".join(results.summary["notes"])
    for told in ("spare: no formula", "do not infect each other", "events.1: too few"):
        assert told in notes


def test_a_given_step_is_kept_and_its_error_stated(general, tmp_path):
    scenario = general.model(
        "U", "", [">U: U"], initial={"U": 1}, time={"end": 10, "every": 10, "step": 2}
    )
    summary = structured.run(scenario, tmp_path, overrides=QUIET).summary
    error = abs(summary["totals"]["U"] / np.exp(10) - 1)
    assert summary["steps"] == 5
    assert error < summary["error_estimate"] < 3 * error


def test_tables_by_age_and_sex(general, write, tmp_path):
    people = write("Age,PopFemale,PopMale\n0-9,100,300\n10+,400,200\n")
    deaths = write("age,sex,rate\n0,F,0.1\n10,F,0.1\n0,M,0.2\n10,M,0.2\n", "deaths.csv")
    scenario = general.model(
        "U",
        "",
        ["U>: mortality * U"],
        structure=AGES | {"open": True},
        groups={"sex": ["female", "male"]},
        parameters={"mortality": {"table": deaths}},
        initial={"U": {"table": people}},
        time={"end": 1, "every": 1},
    )
    totals = structured.run(scenario, tmp_path / "out", overrides=QUIET).summary["totals"]
    assert [totals["U_female"], totals["U_male"]] == approx(500 * np.exp([-0.1, -0.2]))


@pytest.mark.parametrize(
    ("flows", "tables", "message"),
    [
        (["S>I: 0.1"], {}, "flows.0.rate: is the whole flow, so it must be proportional to S"),
        (["S>I: (a - 3) * S"], {}, "flows.0.rate: must be finite and not negative"),
        (["S>I: x * S"], {}, "unknown name 'x'"),
        ([">S: 1 - N"], {}, "write max"),
        ([{"to": "S", "rate": 1, "entry": 60}], {}, "entry: 60 is outside the ages"),
        (SIS, {"events": [{"age": 1, "from": "S", "to": "I", "share": 80}]}, "Write 0.6 for 60%"),
        (SIS, {"events": [{"from": "S", "share": 1}]}, "give a 'time', or an 'age'"),
        (SIS, {"structure": {"by": "size", "max": 1}}, "needs its 'growth'"),
        (SIS, {"parameters": {"c": {"matrix": "c.csv"}}}, r"goes under \[contacts\]"),
        (SIS[1:], {"initial": {"S": "endemic"}}, "no endemic equilibrium"),
        (SIS, {"initial": {"S": {"table": "bundled:mali-population"}}}, "would be lost"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(general, tmp_path, flows, tables, message):
    scenario = general.model("S I", "I", flows, **{"structure": AGES, "initial": {"S": 9}} | tables)
    with pytest.raises(InputError, match=f"^scenario: .*{message}"):
        structured.run(scenario, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_flow_that_empties_its_source_stops_the_run(general, tmp_path):
    with pytest.raises(RunError, match="still takes from S"):
        structured.run(general.model("S", "", ["S>: 3"], initial={"S": 1}), tmp_path)
