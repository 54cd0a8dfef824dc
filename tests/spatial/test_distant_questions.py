"""Contact at a distance and travel in the analysis, the adjoint and the other questions."""

import json
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import spatial
from epifield._scenario import to_table
from spatial._questions.analyse import many_places
from spatial._questions.analyse.disease_free import disease_free_state, rate_of_change
from spatial._questions.analyse.threshold import Threshold, reproduction_number
from spatial._solver.adjoint import Adjoint, total_cases
from tests.spatial.distant import KINDS, ZONED, finished, orders, zoned
from tests.spatial.test_travel import CONTACT, MIGRATION, PATTERN, PEOPLE

pytestmark = pytest.mark.filterwarnings("ignore:.*[Tt]he mesh")
QUIET = {"output.figures": False}
AGES = {"model.infection_age": {"compartment": "I", "step": 0.5, "oldest": 1.5}}
VECTORS = {
    "model.compartments": ["S", "I", "R", "Sv", "Iv"],
    "model.infected": ["I", "Iv"],
    "model.populations": {"vectors": ["Sv", "Iv"]},
    "model.flows": [
        {"from": "S", "to": "I", "rate": "force * S"},
        {"from": "I", "to": "R", "rate": "care * I"},
        {"from": "Sv", "to": "Iv", "rate": "Sv * ill"},
        {"from": "Iv", "to": "Sv", "rate": "Iv"},
    ],
    "contacts.force.of": "contact * Iv / 500 / N",
    "contacts.ill": {"of": "I / N", "reach": 3},
    "initial.Sv": 1000,
}
CASES = {name: [changes] for name, changes in KINDS.items()} | {
    "infection age": [KINDS["kernel"], AGES, {"contacts.force.of": "contact * (a > 0.5) * I / N"}],
    "cohorts that travel": [KINDS["all together"], AGES],
    "two populations": [KINDS["commuting"], VECTORS],
    "fixed value": [KINDS["kernels"], {"boundaries": {"left": {"I": {"value": 0}}}}],
    "fast migration": [KINDS["migration"], {"parameters.share": 9.0}],
}


def problem_of(scenario, changes=None):
    return spatial.Simulation(scenario, changes).trajectory.problem


def island_infections(commuting):
    mixing = commuting * PATTERN + np.diag(1 - commuting * PATTERN.sum(axis=1))
    return (PEOPLE[:, None] * mixing * CONTACT / (PEOPLE @ mixing)) @ mixing.T


def radius(matrix):
    return np.linalg.eigvals(matrix).real.max()


def test_islands_has_the_reference_number(tmp_path):
    results = spatial.analyse("islands", tmp_path / "out", overrides=QUIET)
    assert results.summary["R0"] == pytest.approx(2.463236, rel=1e-3)
    infections = island_infections(0.02)
    assert results.summary["R0"] == pytest.approx(radius(infections) / 0.2, rel=1e-5)
    assert results.summary["growth_rate"] == pytest.approx(radius(infections) - 0.2, rel=1e-5)
    assert results.summary["warnings"] == []


def test_seasonal_commuting_has_the_periodic_number():
    def multiplier(number):
        def change(time, flow):
            infections = island_infections(0.25 + 0.2 * np.cos(2 * np.pi * time / 20))
            return ((infections / number - 0.2 * np.eye(3)) @ flow.reshape(3, 3)).ravel()

        return radius(
            solve_ivp(change, (0, 20), np.eye(3).ravel(), rtol=1e-9).y[:, -1].reshape(3, 3)
        )

    seasons = {"commuting": "0.25 + 0.2 * cos(2 * pi * t / 20)", "mesh.size": 10}
    expected = brentq(lambda number: multiplier(number) - 1, 1, 3)
    assert reproduction_number(problem_of("islands", seasons)) == pytest.approx(expected, rel=2e-4)


def test_births_that_are_limited_by_a_total_settle():
    """Births of 1 per km² stop when the zone holds 240 people, and deaths are 0.5 a head."""
    births = [{"to": "S", "rate": "1 - zone / 240"}, {"from": "S", "rate": "0.5 * S"}]
    changes = {"contacts.zone": {"of": "N", "total": "zones"}, "parameters.people": 0.3}
    changes["model.flows"] = ZONED["model"]["flows"] + births
    problem = problem_of(zoned(KINDS["kernel"], changes))
    assert disease_free_state(problem, 0.0).state[0] == pytest.approx(1, rel=1e-7)


def test_migration_settles_before_its_number_is_found():
    rates = 0.1 * (PATTERN - np.diag(PATTERN.sum(axis=1))).T
    problem = problem_of("islands", MIGRATION | {"commuting": 0.1})
    settled = problem.nodes.zones @ (problem.domain.mass * disease_free_state(problem, 0).state[0])
    assert settled / settled.sum() == pytest.approx(np.array([8, 4, 1]) / 13, rel=1e-6)
    expected = radius(np.diag(CONTACT) @ np.linalg.inv(0.2 * np.eye(3) - rates))
    assert reproduction_number(problem) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("case", [*KINDS, "two populations"])
def test_the_growth_rate_is_that_of_the_rates_themselves(case):
    """The Jacobian is dense here, and comes from differences of the nonlinear rates."""
    uneven = {"parameters.contact": "0.4 + x / 30", "mesh.size": 4}
    problem = problem_of(zoned(*CASES[case], uneven))
    state, rows = disease_free_state(problem, 0.0).state, problem.system.infected_rows
    columns = []
    for nudge in 1e-9 * np.eye(len(rows) * problem.domain.size):
        tried = state.copy()
        tried[rows] = nudge.reshape(len(rows), -1)
        columns.append(rate_of_change(problem, tried, 0.0)[rows].ravel() / 1e-9)
    threshold = Threshold(problem, state, 0.0)
    assert threshold.growth()[0] == pytest.approx(radius(np.array(columns)), rel=1e-6)
    if case in ("kernel", "totals", "commuting"):
        assert threshold.reproduction_number() == pytest.approx(1 + threshold.growth()[0] / 0.3)


@pytest.mark.parametrize("case", ["commuting", "migration"])
def test_the_method_for_many_places_agrees_with_the_direct_one(case, monkeypatch):
    problem = problem_of(
        zoned(*CASES[case], {"parameters.contact": "0.4 + x / 30", "mesh.size": 4})
    )
    threshold = Threshold(problem, disease_free_state(problem, 0.0).state, 0.0)
    number, (rate, mode) = threshold.reproduction_number(), threshold.growth()
    monkeypatch.setattr(many_places, "_LEAST_PLACES", 0)
    monkeypatch.setattr(many_places, "_LEAST_LINKS_A_PLACE", 0)
    monkeypatch.setattr("spatial._questions.analyse.linearised.dominant", None)
    assert threshold.reproduction_number() == pytest.approx(number, rel=1e-6)
    found_rate, found_mode = threshold.growth()
    assert found_rate == pytest.approx(rate, rel=1e-6)
    assert found_mode / found_mode.max() == pytest.approx(mode / mode.max(), abs=1e-4)


def test_empty_land_and_infection_age_leave_the_number_of_an_even_model():
    empty = {"parameters.people.zones.East": 0, "initial.I": 0}
    changes = {"contacts.force.of": "contact * I", "contacts.all": {"of": "N", "reach": "reach"}}
    changes["model.flows.0.rate"] = "S * force / all"
    problem = problem_of(zoned(KINDS["kernel"], empty, changes))
    assert reproduction_number(problem) == pytest.approx(1 / 0.3, rel=1e-6)
    assert 3 < reproduction_number(problem_of(zoned(KINDS["kernel"], empty))) < 1 / 0.3
    aged = problem_of(zoned(*CASES["infection age"]))
    assert reproduction_number(aged) == pytest.approx(np.exp(-0.15) / 0.3, rel=5e-3)


@pytest.mark.parametrize("case", CASES)
def test_taylor_remainder_is_of_second_order_in_each_parameter(case):
    simulation = spatial.Simulation(zoned(*CASES[case], {"time.end": 1.5}))
    run = simulation.trajectory
    steps, problem = run.advance(record=True), run.problem
    cases, numbers = run.outcome()["cases"], problem.model.parameters.numbers
    objective = total_cases(problem.domain.size, problem.model.end)
    slopes = Adjoint(steps, objective, list(numbers)).gradient(problem).parameters[:, 0]

    def remainder(name, slope, size):
        simulation.reset({name: numbers[name] * (1 + size)})
        simulation.trajectory.advance()
        return abs(simulation.trajectory.outcome()["cases"] - cases - size * numbers[name] * slope)

    for name, slope in zip(numbers, slopes @ problem.domain.mass, strict=True):
        remainders = [remainder(name, slope, size) for size in (2e-3, 1e-3)]
        assert orders(remainders) == pytest.approx([2], abs=0.06), name


def test_optimise_can_spend_on_cutting_travel(tmp_path):
    """The optimum is no worse than any of a grid of ways to spend the same budget."""
    lever = {"parameter": "commuting", "max": 0.9, "cost": 1}
    changes = {"time.end": 20, "time.step": 1, "mesh.size": 10, "parameters.commuting": 0.2}
    control = {"budget": 20 * 60_000, "among": "zones", "prevention": lever}
    changes |= {"parameters.contact.zones": {"A": 0.25, "B": 0.6, "C": 0.15}}
    best = spatial.optimise(
        "islands", tmp_path / "out", overrides=changes | QUIET | {"control": control}
    )

    def cases(cut_in_b):
        cuts = {"A": (60_000 - 30_000 * cut_in_b) / 1e5, "B": cut_in_b}
        left = {"value": 0.2, "zones": {zone: 0.2 * (1 - cut) for zone, cut in cuts.items()}}
        return finished("islands", changes | {"parameters.commuting": left}).outcome()["cases"]

    assert best.summary["converged"]
    assert best.summary["cases"] <= 1.0001 * min(map(cases, np.linspace(0, 0.9, 4)))


def test_control_and_compare_see_commuting(tmp_path):
    changes = QUIET | {"mesh.size": 10, "time.end": 5, "control.care.parameter": "recovery"}
    summary = spatial.control("islands", tmp_path / "control", overrides=changes).summary
    assert summary["least_care_for_R0"] == pytest.approx(radius(island_infections(0.02)), rel=1e-4)
    assert summary["max_infection_rate"] == pytest.approx(0.99 * 0.5 + 0.01 * 0.3, rel=1e-4)
    changes["compare.variants"] = {"none": {"travel": {"ferries": {"scale": "0 * commuting"}}}}
    table = spatial.compare("islands", tmp_path / "compare", overrides=changes).table("comparison")
    assert table["cases"][1] == pytest.approx(10 * 0.5 / 0.3 * np.expm1(1.5), rel=2e-3)
    assert table["cases"][0] < 0.999 * table["cases"][1]


ON_RANKS = """
import json, sys
import spatial
from spatial._movement.distant import between_places, kernel_solver
from spatial._questions.analyse import many_places
from spatial._questions.analyse.threshold import reproduction_number
from spatial._solver.adjoint import Adjoint, total_cases

found = []
for shared in (False, True):
    if shared:
        kernel_solver._MOST_ON_ONE_RANK = between_places._WORTH_SHARING = 0
    run = spatial.Simulation(sys.argv[1]).trajectory
    steps, problem = run.advance(record=True), run.problem
    objective = total_cases(problem.domain.size, problem.model.end)
    slopes = Adjoint(steps, objective, ["reach", "leak", "share"]).gradient(problem).parameters
    found += [*run.outcome()["totals"].values(), *(place.cases for place in run.places())]
    found += problem.ranks.sum(slopes[:, 0] @ problem.domain.mass).tolist()
steady = spatial.Simulation(sys.argv[1], {"travel.work.scale": 0.3})
for least in (1000, 0):
    many_places._LEAST_PLACES = many_places._LEAST_LINKS_A_PLACE = least
    found.append(reproduction_number(steady.trajectory.problem))
if problem.ranks.is_root:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_all_kinds_together_agree_across_ranks(shell, toml):
    scenario = toml(to_table(zoned(KINDS["all together"], {"time.end": 1})))
    one, two = (
        json.loads(shell(sys.executable, "-c", ON_RANKS, scenario, ranks=ranks, timeout=120).stdout)
        for ranks in (None, 2)
    )
    assert two == pytest.approx(one, rel=1e-8)
    assert two[:9] == pytest.approx(one[:9], rel=1e-11)
