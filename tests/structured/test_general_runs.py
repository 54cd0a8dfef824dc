"""Runs of general models, against exact solutions and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

from structured._general.analysis.linear import Linear
from structured._general.analysis.search import Search
from structured._general.discrete.edges import halved
from structured._general.evaluation import Evaluator
from structured._general.run.refinement import simulate

AGES = {"by": "age", "max": 10}


def ode(change, start, times, **options):
    span = times[0], times[-1]
    return solve_ivp(change, span, start, "DOP853", times, rtol=1e-11, atol=1e-12, **options).y.T


@pytest.mark.parametrize(
    "structure",
    [None, AGES | {"open": True}, {"by": "time", "max": 60}],
    ids=["none", "age", "time"],
)
def test_rates_that_ignore_the_structure_give_the_plain_equations(general, structure):
    scenario = general.model(
        "S E I R",
        "E I",
        ["S>E: contact * S * I / N", "E>I: 0.5 * E", "I>R: 0.3 * I / (1 + I / 200)"],
        parameters={"contact": "0.9 * (1 + 0.3 * cos(t)) * (1 - 0.5 * (t > 12.3))"},
        initial={"S": 999, "I": 1},
        events=[{"time": 20, "from": "S", "to": "R", "share": 0.4}],
        time={"end": 30, "every": 10, "unit": "year"},
    )
    course = general.run(scenario | ({"structure": structure} if structure else {}))

    def change(time, y):
        cases = 0.9 * (1 + 0.3 * np.cos(time)) * (1 - 0.5 * (time > 12.3)) * y[0] * y[2] / 1000
        recovery = 0.3 * y[2] / (1 + y[2] / 200)
        return [-cases, cases - 0.5 * y[1], 0.5 * y[1] - recovery, recovery]

    first = ode(change, [999, 0, 1, 0], [0, 10, 20])
    first[-1] += 0.4 * first[-1, 0] * np.array([-1, 0, 0, 1])
    exact = np.vstack([first, ode(change, first[-1], [20, 30])[1:]])
    assert course.totals == approx(exact, rel=course.error)
    assert course.error < 1e-4


def test_a_short_pulse_is_not_stepped_over(general):
    scenario = general.model(
        "S", "", [">S: exp(-((t - 61.7) / 0.01)^2)"], time={"every": 100}, initial={"S": 0.01}
    )
    assert general.run(scenario).totals[-1] == approx(0.01 + 0.01 * np.sqrt(np.pi), rel=1e-5)


def test_the_order_along_the_axis_is_three(build, general):
    """u = exp(−t·a + t²/2)·u₀(a − t) where the initial people are, with the mortality a."""
    scenario = general.model(
        "U", "", ["U>: a * U"], structure=AGES, initial={"U": "exp(-4 * (a - 3)^2)"}
    )
    search, ages = Search(build(scenario)), np.linspace(2, 8, 601)
    exact = np.exp(-2 * ages + 2 - 4 * (ages - 5) ** 2)
    errors = []
    for level in range(3):
        edges, steps = halved(np.linspace(0, 10, 41), level), halved(np.linspace(0, 2, 21), level)
        course = simulate(search, edges, np.array([2.0]), steps, [])
        errors.append(np.abs(course.equations.density(course.states[0], "U", ages) - exact).mean())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == approx([3, 3], abs=0.5)


def test_the_order_in_time_is_four(build, general):
    search = Search(
        build(general.model("U", "", [">U: cos(t)^2 * U * (1 - U)"], initial={"U": 0.1}))
    )
    exact = 1 / (1 + 9 * np.exp(-2 - np.sin(8) / 4))
    ends = [
        simulate(search, np.array([0.0, 1]), np.array([4.0]), np.linspace(0, 4, count + 1), [])
        for count in (16, 32)
    ]
    errors = [abs(course.totals[0, 0] - exact) for course in ends]
    assert np.log2(errors[0] / errors[1]) == approx(4, abs=0.3)


def test_vaccination_at_an_age_from_a_date_and_a_campaign(general):
    events = [
        {"age": 1, "time": "2002-01-01", "from": "S", "to": "V", "share": 0.8},
        {"time": 3, "from": "S", "to": "V", "share": 0.5, "where": "4 <= a < 6"},
        {"time": 4, "from": "S", "people": 30, "where": "a > 8"},
    ]
    time = {"start": "2000-01-01", "end": 5, "every": 1}
    course = general.run(
        general.model(
            "S V", "", [">S: 100"], structure=AGES, initial={"S": 1000}, events=events, time=time
        )
    )
    vaccinated = 80 * (5 - 731 / 365.25) + 100
    assert course.people("V")[-1] == approx(vaccinated, rel=1e-6)
    assert course.people("V", [0, 5])[-1] == approx([vaccinated - 100, 100], rel=1e-4)
    assert course.outcomes["events.2"].people == approx(30)


@pytest.mark.slow
def test_mortality_that_blows_up_at_the_top_age(general):
    scenario = general.model(
        "U", "", [">U: 1", "U>: 2 * U / (10 - a)"], structure=AGES, time={"end": 11, "every": 11}
    )
    assert general.run(scenario).totals[-1] == approx(10 / 3, rel=1e-5)


@pytest.mark.slow
def test_a_load_that_falls_leaves_at_the_lower_end(general):
    structure = {"by": "load", "min": 1, "max": 100, "growth": "-x"}
    flows = [{"to": "I", "rate": 1, "entry": 100}, {"to": "I", "rate": 2, "entry": 10}]
    course = general.run(
        general.model("I", "I", flows, structure=structure, time={"end": 7, "every": 7})
    )
    assert course.totals[-1] == approx(np.log(100) + 2 * np.log(10), rel=1e-5)


@pytest.mark.slow
def test_time_since_infection_gives_the_final_size(general):
    structure = {"by": "time", "max": 12, "open": False}
    flows = ["S>I: 2 * a * exp(-a) * S * I / 1000"]
    scenario = general.model(
        "S I",
        "I",
        flows,
        structure=structure,
        initial={"S": 1000, "I": "1 * (a < 1)"},
        time={"end": 60, "every": 60},
    )
    left = general.run(scenario).people("S")[-1]

    def remaining(age):
        return 2 * ((1 + age) * np.exp(-age) - 13 * np.exp(-12)) / 1000

    assert np.log(1000 / left) == approx(
        remaining(0) * (1000 - left) + quad(remaining, 0, 1)[0], rel=1e-5
    )


def test_an_outbreak_is_that_of_its_bands_where_nobody_has_time_to_age(general):
    contacts = np.array([[8.0, 3.0], [1.0, 4.0]])
    school = np.array([[5.0, 0.0], [0.0, 0.0]])
    matrices = [
        {"matrix": contacts.tolist(), "groups": [0, 20]},
        {"matrix": school.tolist(), "groups": [0, 20], "weight": "open"},
    ]
    scenario = general.model(
        "S I R",
        "I",
        ["S>I: 50 * met * S", "I>R: 300 * I"],
        structure={"by": "age", "max": 80},
        contacts={"met": {"of": "I", "matrices": matrices, "reciprocal": True}},
        parameters={"open": {"times": [0, 0.02], "values": [1, 0]}},
        initial={"S": "100 + 0 * a", "I": 8},
        time={"end": 0.06, "every": 0.02, "unit": "hour"},
    )

    def change(time, y):
        susceptible, infected = y.reshape(2, 2)
        sizes, matrix = np.array([2002, 6006]), contacts + school * (time < 0.02)
        matrix = (matrix + matrix.T * sizes / sizes[:, None]) / 2
        cases = 50 * susceptible * (matrix @ (infected / sizes))
        return [*-cases, *(cases - 300 * infected)]

    course = general.run(scenario)
    exact = ode(change, [2000, 6000, 2, 6], course.times)
    assert course.people("I", [0, 20]) == approx(exact[:, 2:], rel=1e-5)
    assert course.flow(course.routes("S", "I"), [0, 20]) == approx(
        exact[0, :2] - exact[:, :2], rel=1e-5
    )


def test_a_run_from_the_endemic_state_stays_there(general):
    start = dict.fromkeys("SEIR", "endemic")
    course = general.run(
        "age-seir", coverage=0.8, time__end=1, **{f"initial__{k}": v for k, v in start.items()}
    )
    assert course.people("I") == approx(31.89603, rel=1e-5)


@pytest.mark.slow
def test_a_long_run_ends_at_the_equilibrium(general):
    course = general.run("age-seir", time__every=10)
    assert course.people("I")[-1] == approx(136.98626, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_random_rough_models_stay_positive_and_balanced_at_any_step(build, general, seed):
    random = np.random.default_rng(seed)
    rate, age = (
        (lambda: f"{10 ** random.uniform(-1, 1.5):.3g}"),
        (lambda: f"{random.uniform(1, 9):.2f}"),
    )
    scenario = general.model(
        "S I R",
        "I",
        [
            f">S: {rate()} * (a > {age()}) * N / (1 + N)",
            f"S>I: {rate()} * S * I",
            f"I>R: {rate()} * (a < {age()}) * I",
            f"R>S: {rate()} * R",
        ],
        structure=AGES,
        initial={"S": f"1 * (a > {age()})", "I": f"1 * (a < {age()})"},
        events=[{"age": float(age()), "from": "S", "to": "R", "share": 1}],
    )
    search, times = Search(build(scenario)), np.array([0.0, 2])
    course = simulate(search, np.union1d(np.arange(11), search.model.knots), times, times, [])
    assert course.minimum >= 0
    assert course.balance_error < 1e-12


def test_the_linearisation_is_the_derivative_of_the_rates(build, general):
    structure = {"by": "size", "max": 4, "growth": {"S": "(3 - x) / (1 + W)", "I": "1"}}
    events = [
        {"size": 1, "from": "S", "to": "I", "share": 0.3},
        {"size": [1, 4], "from": "I", "to": "W", "share": 0.5},
    ]
    flows = [
        ">S: x * N * exp(-W)",
        "S>I: S * I * x",
        "I>W: I / (1 + S)",
        {"from": "I", "to": "S", "rate": "I", "entry": 2},
    ]
    scenario = general.model("S I W", "I", flows, structure=structure, events=events)
    scenario["model"]["populations"] = {"water": ["W"]}
    equations = Search(build(scenario)).on_cells(np.arange(5.0), 3)[0]
    state, nudge = np.random.default_rng(0).uniform(size=(2, equations.size))
    jacobian = Linear.at(equations, state, equations.rates(0, state).environment).dense()
    up, down = (equations.rates(0, state + sign * 1e-6 * nudge).change for sign in (1, -1))
    assert jacobian @ nudge == approx((up - down) / 2e-6, abs=1e-6)


def test_an_evaluator_is_smooth_in_rates_and_ages(build, general):
    scenario = general.model(
        "S I",
        "I",
        [">S: 100", "S>I: force * S"],
        structure=AGES,
        parameters={"force": 0.3, "due": 2},
        events=[{"age": "due", "from": "S", "share": 0.5}],
        initial={"S": "endemic", "I": "endemic"},
        time={"end": 2},
    )
    evaluator = Evaluator(build(scenario), [0, 2])

    def exact(force, due):
        return 100 / force * (1 - np.exp(-force * due) / 2 - np.exp(-10 * force) / 2)

    for name, change in (("force", (1e-5, 0)), ("due", (0, 1e-5))):
        ends = [
            dict(zip(("force", "due"), np.add((0.3, 2), sign * np.array(change)), strict=True))
            for sign in (1, -1)
        ]
        found = [evaluator.course({name: end[name]}).people("S")[-1] for end in ends]
        assert np.diff(found) == approx(np.diff([exact(**end) for end in ends]), rel=1e-4)
    point = evaluator.equilibrium({"force": 0.5})
    assert point.equations.density(point.state, "S", [1, 3]) == approx(
        [100, 50] * np.exp([-0.5, -1.5])
    )


def test_a_stiff_model_takes_long_steps(build, general):
    flows = ["A>B: 1e6 * A", "B>A: 3e6 * B", "B>C: 2 * B"]
    scenario = general.model("A B C", "", flows, initial={"A": 1}, time={"end": 9, "every": 3})
    course = Evaluator(build(scenario)).course()
    assert course.minimum >= 0
    assert course.balance_error < 1e-14 * course.counts.max()  # the flows dwarf the totals
    matrix = np.array([[-1e6, 3e6, 0], [1e6, -3e6 - 2, 0], [0, 2, 0]])
    assert course.totals[-1] == approx(expm(9 * matrix)[:, 0], rel=1e-6)
    assert len(course.steps) < 500


def test_age_bands_age_and_have_the_threshold_of_their_pyramid(general):
    scenario = general.model(
        "S I",
        "I",
        ["S>I: met * S", "I>S: I"],
        groups={"age": {"ages": [0, 10], "shares": [0.4, 0.6]}},
        contacts={"met": {"of": "I", "matrix": [[3, 0], [0, 1]]}},
        initial={"S": 100},
        time={"end": 5, "every": 5},
    )
    assert general.run(scenario).people("S_0_9")[-1] == approx(40 * np.exp(-0.5), rel=1e-5)
    assert general.analyse(scenario)["R0"] == approx(3 / 1.1)
