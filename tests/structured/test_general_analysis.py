"""Thresholds and equilibria of general models, against closed forms and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, fsolve

from structured._general.analysis.report import report
from structured._general.analysis.search import Search
from structured._general.analysis.sensitivity import Sensitivity

DEATHS = [f"{name}>: 0.02 * {name}" for name in "SIR"]


@pytest.mark.parametrize(
    ("coverage", "expected"),
    [
        (0, (14.992303, 0.2142856, 136.98626, 4.666647)),
        (0.8, (3.169889, 0.0498945, 31.89603, 14.944796)),
    ],
)
def test_age_seir_has_its_reference_values(general, coverage, expected):
    found = general.analyse("age-seir", coverage=coverage)
    values = found["R0"], found["force_of_infection"], found["endemic"]["I"]
    assert (*values, found["mean_age_at_infection"]) == approx(expected, rel=1e-6)
    assert [one["stability"] for one in found["equilibria"]] == ["unstable", "stable"]


def seir_offspring(rate, transmission, coverage):
    """The infections that one brings about in age-seir, discounted at a rate."""

    def infectious_time(age):
        left, onset, recovery = 70 - age, 45 + rate, 73 + rate
        return 45 / 28 * (np.expm1(-recovery * left) / recovery - np.expm1(-onset * left) / onset)

    infants, rest = (
        quad(infectious_time, 0, 1)[0],
        quad(infectious_time, 1, 70, points=[69, 69.9])[0],
    )
    return transmission / 70 * (infants + (1 - coverage) * rest)


@pytest.mark.parametrize("transmission", [20, 73.5, 4000])
def test_growth_rate_and_least_coverage_solve_lotkas_equation(build, transmission):
    search = Search(build("age-seir", transmission=transmission))
    found = report(search)
    rate = brentq(lambda rate: seir_offspring(rate, transmission, 0) - 1, -44, 1000)
    assert found.summary["growth_rate"] == approx(rate, rel=1e-6)
    assert (found.summary["endemic"] is None) == (rate < 0)
    least = Sensitivity(search, found.findings).least_coverage("coverage")
    if rate < 0:
        assert least == 0
    else:
        assert seir_offspring(0, transmission, least) == approx(1, rel=1e-6)


@pytest.mark.parametrize("growth", [0.3, 0.05, 2])
@pytest.mark.parametrize("top", [10, 12])
def test_size_growth_solves_lotkas_equation(general, growth, top):
    def offspring(rate):
        return 0.02 * (
            100 / (rate + 0.2) - 180 / (rate + 0.2 + growth) + 81 / (rate + 0.2 + 2 * growth)
        )

    rate = brentq(lambda rate: offspring(rate) - 1, -0.199, 5)
    found = general.analyse("size-growth", growth=growth, structure__max=top)
    assert found["population_growth_rate"] == approx(rate, rel=1e-6)
    assert growth != 0.3 or rate == approx(0.2928011, rel=1e-6)


def test_measles_with_maternal_immunity_waning_and_two_doses(general):
    flows = [
        ">M: 1000",
        "M>S: 4 * M",
        "S>I: 400 * S * I / N",
        "I>R: 36 * I",
        "R>S: 0.01 * R",
        "V>S: 0.03 * V",
    ]
    events = [{"age": [0.75, 5], "from": "S", "to": "V", "share": 0.5}]
    scenario = general.model(
        "M S I R V", "I", flows, structure={"by": "age", "max": 60}, events=events
    )

    def totals(force):
        def change(_, y):
            m, s, i, r, v = y[:5]
            back = 0.01 * r + 0.03 * v
            return [
                -4 * m,
                4 * m + back - force * s,
                force * s - 36 * i,
                36 * i - 0.01 * r,
                -0.03 * v,
                *y[:5],
            ]

        y = np.array([1000.0] + [0] * 9)
        for span in ((0, 0.75), (0.75, 5), (5, 60)):
            y = solve_ivp(change, span, y, "LSODA", rtol=1e-10, atol=1e-10).y[:, -1]
            y[[1, 4]] += np.array([-0.5, 0.5]) * y[1]
        return y[5:]

    force = brentq(lambda force: 400 * totals(force)[2] / 60_000 - force, 0.01, 3)
    found = general.analyse(scenario)
    assert list(found["endemic"].values()) == approx(totals(force), rel=1e-6)


@pytest.mark.parametrize("structure", [None, {"by": "age", "max": 10, "open": True}])
@pytest.mark.parametrize("birth", [0.05, 0.02, 0.01])
def test_a_growing_population_has_an_equilibrium_of_shares(general, structure, birth):
    flows = [f">S: {birth} * N", "S>I: 3 * S * I / N", "I>R: I", *DEATHS]
    scenario = general.model("S I R", "I", flows, initial={"S": 990, "I": 10})
    found = general.analyse(scenario | ({"structure": structure} if structure else {}))
    number = 3 / (1 + birth)
    assert found["population_growth_rate"] == approx(birth - 0.02, abs=1e-9)
    assert (found["R0"], found["growth_rate"]) == approx((number, 3 - 1.02))
    assert found.get("R0_of_numbers", number) == approx(3 / 1.02)
    assert found["equilibrium"]["I"] == approx(1000 * birth * (number - 1) / 3)
    pair = np.roots([1, birth * number, birth * (3 - 1 - birth)])
    assert (
        found["equilibria"][1]["eigenvalues"][:2].count(
            approx([pair[0].real, abs(pair[0].imag)], rel=1e-5)
        )
        == 1
    )


def test_births_that_depend_on_the_state_and_pass_on_infection(general):
    births = "0.1 * (15 < a < 45) * {} * (1 - N / 5000)"
    flows = [
        f">S: {births.format('(S + 0.8 * I)')}",
        f">I: {births.format('0.2 * I')}",
        "S>I: 0.2 * S * I / N",
        "S>: 0.01 * S",
        "I>: 0.04 * I",
    ]
    found = general.analyse(
        general.model("S I", "I", flows, structure={"by": "age", "max": 70}, initial={"S": 10})
    )
    net = 10 * (np.exp(-0.15) - np.exp(-0.45))
    assert found["disease_free"]["S"] == approx(5000 * (1 - 1 / net))

    def mismatch(unknown):
        force, infected_share, crowding = unknown

        def profile(age):
            healthy = (1 - infected_share) * np.exp(-(0.01 + force) * age)
            caught = force * ((1 - infected_share) * np.exp(-0.04 * age) - healthy) / (force - 0.03)
            return np.array([healthy, infected_share * np.exp(-0.04 * age) + caught])

        alive, fertile = (
            [quad(lambda a, k=k: profile(a)[k], *span)[0] for k in (0, 1)]
            for span in ((0, 70), (15, 45))
        )
        rates = 0.1 * crowding * np.array([sum(fertile), 0.2 * fertile[1]])
        return [0.2 * alive[1] / sum(alive) - force, rates[0] - 1, rates[1] - infected_share]

    force, _, crowding = fsolve(mismatch, [0.1, 0.2, 0.7], xtol=1e-12)
    assert found["force_of_infection"] == approx(force)
    assert sum(found["endemic"].values()) == approx(5000 * (1 - crowding))


def test_a_disease_that_holds_a_growing_population(general):
    flows = [">S: 0.05 * N", "S>I: 0.001 * S * I", "S>: 0.02 * S", "I>: 0.5 * I"]
    found = general.analyse(general.model("S I", "I", flows, initial={"S": 100, "I": 1}))
    assert found["endemic"] == approx({"S": 500, "I": 0.03 * 500 / 0.45})


@pytest.mark.parametrize(("waning", "endemic"), [(0, None), (0.1, {"S": 400, "I": 200, "R": 400})])
def test_a_closed_population_keeps_its_size(general, waning, endemic):
    flows = ["S>I: 5e-4 * S * I", "I>R: 0.2 * I", f"R>S: {waning} * R"]
    found = general.analyse(general.model("S I R", "I", flows, initial={"S": 999, "I": 1}))
    assert (found["R0"], found["growth_rate"]) == approx((2.5, 0.3))
    assert found["endemic"] == (endemic and approx(endemic))


def test_a_backward_bifurcation_has_two_endemic_states(general):
    flows = ["S>I: 0.8 * (1 + 4 * I / N) * S * I / N", "I>S: I"]
    found = general.analyse(general.model("S I", "I", flows, initial={"S": 1}))
    assert [one["stability"] for one in found["equilibria"]] == ["stable", "unstable", "stable"]
    roots = np.sort(np.roots([-3.2, 2.4, -0.2]))
    assert [one["totals"]["I"] for one in found["equilibria"][1:]] == approx(roots)


@pytest.mark.parametrize(("immune", "stability"), [(2, "stable"), (20, "unstable")])
def test_immunity_of_fixed_length_brings_oscillations(general, immune, stability):
    scenario = general.model(
        "S I R",
        "I",
        ["S>I: 3 * S * I", "I>R: I"],
        structure={"by": "time", "max": immune, "compartments": ["R"]},
        events=[{"age": immune, "from": "R", "to": "S", "share": 1}],
        initial={"S": 1},
    )
    endemic = general.analyse(scenario)["equilibria"][1]
    infected = (2 / 3) / (1 + immune)
    assert (endemic["totals"]["I"], endemic["stability"]) == (approx(infected), stability)
    value = complex(*endemic["eigenvalues"][0])
    assert value + 3 * infected * (1 + (1 - np.exp(-value * immune)) / value) == approx(0, abs=1e-5)


def test_vectors_without_ages_and_hosts_with_them(general):
    flows = [
        ">S: 20",
        "S>I: 0.5 * S * W / N",
        "I>S: 4 * I",
        ">V: 3e4",
        "V>W: 60 * V * I / N",
        "V>: 10 * V",
        "W>: 10 * W",
    ]
    scenario = general.model("S I V W", "I W", flows, structure={"by": "age", "max": 50})
    scenario["model"]["populations"] = {"flies": ["V", "W"]}
    duration = 0.25 * (1 - 0.25 / 50)
    assert general.analyse(scenario)["R0"] == approx(np.sqrt(0.5 / 10 * 60 * 3 * duration))


def test_the_papers_age_model_can_be_stated(general):
    fertility = "0.05 * sin(pi * (a - 15) / 30)^2 * (15 < a < 45)"
    flows = [
        ">S: 100 * exp(-a / 20)",
        ">S: f * (S + 0.7 * (I + L))",
        {"to": "I", "rate": "f * 0.3 * (I + L)", "infection": False},
        "S>I: 2e-6 * exp(-a / 40) * S * (I + L)",
        "I>L: 0.15 * I", "L>I: 0.1 * L", "S>: mu * S", "I>: (mu + 0.05) * I", "L>: (mu + 0.12) * L",
    ]  # fmt: skip
    parameters = {"f": fertility, "mu": "0.01 + 1e-5 * a^2"}
    found = general.analyse(
        general.model(
            "S I L", "I L", flows, structure={"by": "age", "max": 80}, parameters=parameters
        )
    )
    assert (found["R0"], found["growth_rate"]) == approx((1.4888746, 0.0503924), rel=1e-6)
    assert found["endemic"] == approx({"S": 91215.080, "I": 5670.346, "L": 3497.375}, rel=1e-6)


def test_the_papers_load_model_can_be_stated(general):
    flows = [
        ">S: 10",
        {"from": "S", "to": "I", "rate": "0.04 * S * I", "entry": "x^48 * exp(-x / 0.007)"},
        "S>: 0.39 * S",
        "I>: 0.39 * (2 - 1.0001 / (1 + x^2)) * I",
    ]
    structure = {"by": "load", "min": 0.01, "max": 1e5, "growth": "1.15 * x", "open": True}
    found = general.analyse(general.model("S I", "I", flows, structure=structure))
    assert (found["R0"], found["growth_rate"]) == approx((1.6776638, 0.4660272), rel=1e-6)
    assert found["endemic"] == approx({"S": 15.283768, "I": 6.607222}, rel=1e-6)


def test_two_sexes_infect_each_other_in_turn(general):
    scenario = general.model(
        "S I",
        "I",
        [">S: 100", "S>I: chance * partners * S", "I>S: 2 * I"],
        structure={"by": "age", "max": 40},
        groups={"sex": {"names": ["female", "male"], "shares": [0.4, 0.6]}},
        contacts={"partners": {"of": "I", "matrix": [[0, 6], [4, 0]]}},
        parameters={"chance": {"groups": [0.9, 0.5]}},
    )
    found = general.analyse(scenario)
    assert found["R0"] == approx(np.sqrt(0.9 * 6 * 0.5 * 4) * 0.5 * (1 - 0.5 / 40))
    assert found["disease_free"]["S_female"] == approx(1600)


def test_imported_cases_leave_no_disease_free_state(general):
    flows = [">S: 1", "S>I: (0.01 + 0.001 * I) * S", "S>: 0.02 * S", "I>: 0.1 * I"]
    found = general.analyse(general.model("S I", "I", flows))
    infected = brentq(lambda i: (0.01 + 0.001 * i) / (0.03 + 0.001 * i) - 0.1 * i, 0, 10)
    assert (found["R0"], found["disease_free"]) == (None, None)
    assert found["equilibrium"]["I"] == approx(infected)


def test_a_resource_sets_the_growth(general):
    flows = [">U: 0.05 * food * x * U", "U>: 0.2 * U", ">F: 1", "F>: F + 0.01 * food * x * U"]
    structure = {"by": "size", "min": 1, "max": 10, "growth": "food * (10 - x)"}
    scenario = general.model(
        "U F", "", flows, structure=structure, parameters={"food": "F"}, initial={"U": 1, "F": 1}
    )
    scenario["model"]["populations"] = {"algae": ["F"]}
    food = brentq(lambda food: 0.05 * food * (10 / 0.2 - 9 / (0.2 + food)) - 1, 0.01, 1)
    assert general.analyse(scenario)["equilibrium"] == approx({"U": 25 * (1 - food), "F": food})
