"""Events against SciPy's solutions with jumps, and against counts that are known exactly."""

import datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spatial
from epifield._errors import InputError

SPOT = {"x": 6, "y": 6, "radius": 3}
AREA = 360


@pytest.fixture
def even(small):
    """The same everywhere, and so an ODE."""
    small["initial"]["I"] = 0.01
    small["mesh"]["size"] = 3.0
    small["time"] |= {"end": 8.0, "tolerance": 1e-8}
    return small


def with_jumps(jumps, end=8.0, start=(1.0, 0.01, 0.0, 0.0)):
    """Return S, I, R and the cases at the end, as totals. `jumps` are (time, function)."""

    def rates(_, u):
        return [-u[0] * u[1], u[0] * u[1] - 0.15 * u[1], 0.15 * u[1], u[0] * u[1]]

    state, now = np.array(start), 0.0
    for time, jump in [*sorted(jumps, key=lambda pair: pair[0]), (end, lambda u: u)]:
        if time > now:
            state = solve_ivp(rates, (now, time), state, rtol=1e-11, atol=1e-14).y[:, -1]
        state, now = jump(state), time
    return AREA * state


def move(source, target, share=0.0, people=0.0, cases=False):
    def jump(state):
        state = state.copy()
        amount = people / AREA if source is None else share * state[source] + people / AREA
        for row, sign in ((source, -1), (target, 1), (3 if cases else None, 1)):
            if row is not None:
                state[row] += sign * amount
        return state

    return jump


def vaccinate(time, **keys):
    return {"time": time, "from": "S", "to": "R"} | (keys or {"share": 0.3})


SEVERAL = {
    "a campaign between frames": ([vaccinate(2.3)], [(2.3, move(0, 2, 0.3))]),
    "at the start, on a frame and at the end": (
        [vaccinate([8, 0, 3])],
        [(time, move(0, 2, 0.3)) for time in (0, 3, 8)],
    ),
    "a repeated cull": (
        [{"time": 0.1, "every": 0.7, "until": 2.2, "from": "I", "share": "care + t / 10"}],
        [(time, move(1, None, 0.15 + time / 10)) for time in (0.1, 0.8, 1.5, 2.2)],
    ),
    "two at one time, in their order": (
        [{"time": 2, "to": "S", "people": 90}, vaccinate(2)],
        [(2, move(None, 0, people=90)), (2, move(0, 2, 0.3))],
    ),
    "a seed is no case": ([{"time": 1.5, "people": 20}], [(1.5, move(0, 1, people=20))]),
    "a move into the infected is": (
        [{"time": [0, 1.5], "from": "S", "to": "I", "people": 20}],
        [(time, move(0, 1, people=20, cases=True)) for time in (0, 1.5)],
    ),
    "unless it is told otherwise": (
        [{"time": 1.5, "to": "I", "people": "100 * care", "infection": False}],
        [(1.5, move(None, 1, people=15))],
    ),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_matches_an_ode_with_jumps(even, name):
    even["events"], jumps = SEVERAL[name]
    simulation = spatial.Simulation(even)
    results = simulation.run()
    assert list(simulation.totals.values()) == pytest.approx(with_jumps(jumps), rel=2e-5)
    assert results.series["S"][-1] == pytest.approx(simulation.totals["S"], rel=1e-13)
    assert results.summary["balance_error"] < 1e-12
    assert not results.summary["warnings"]


def test_random_events_match_the_ode(even):
    random, simulation = np.random.default_rng(5), spatial.Simulation(even)
    for _ in range(10):
        events, jumps = [], []
        for _ in range(4):
            source, target = random.permutation([0, 1, 2, None])[:2]
            time = round(random.uniform(0, 8), random.integers(3))
            amount = {"people": 30.0} if source is None else {"share": random.uniform()}
            rows = {"from": source, "to": target}
            names = {key: "SIR"[row] for key, row in rows.items() if row is not None}
            events.append({"time": time, **names, **amount})
            jumps.append((time, move(source, target, **amount, cases=target == 1)))
        simulation.reset({"events": events})
        simulation.advance()
        assert list(simulation.totals.values()) == pytest.approx(with_jumps(jumps), rel=1e-4)
        assert simulation.trajectory.outcome()["balance_error"] < 1e-12


def test_a_later_seed_gives_the_same_epidemic_later(small):
    small["initial"]["I"], small["time"]["step"] = 0, 0.125
    simulation = spatial.Simulation(small | {"seeds": [{"people": 2, **SPOT}]})
    first = simulation.run()
    for delay in (0, 3):
        seed = {"time": delay, "people": 2, **SPOT}
        later = simulation.run({"seeds": [], "events": [seed], "time.end": 4 + delay})
        for name in ("I", "cases"):
            assert later.frame(-1)[name] == pytest.approx(first.frame(-1)[name], rel=1e-9)
        arrivals = later.frame(-1)["arrival_time"] - delay
        assert arrivals == pytest.approx(first.frame(-1)["arrival_time"], nan_ok=True, abs=1e-9)
        for key in ("warnings", "front_speed_error"):
            assert later.summary[key] == pytest.approx(first.summary[key])


def test_the_automatic_step_is_checked_anew_after_a_quiet_time(even):
    even["initial"]["I"], even["time"] = 0, {"end": 108, "every": 54}
    simulation = spatial.Simulation(even | {"events": [{"time": 100, "people": 3.6}]})
    simulation.advance()
    expected = with_jumps([], start=(0.99, 0.01, 0, 0))
    assert list(simulation.totals.values()) == pytest.approx(expected, rel=2e-3)


def test_the_peak_may_lie_just_before_a_cull(even):
    summary = spatial.Simulation(even).run({"events": [{"time": 4.4, "from": "I", "share": 1}]})
    assert summary.summary["peak_time"] == 4.4
    assert summary.summary["peak"] == pytest.approx(with_jumps([], end=4.4)[1], rel=1e-5)
    assert summary.summary["totals"]["I"] == 0


def test_dates_and_an_event_after_the_end(even):
    even["time"] |= {"start": "2020-03-01", "unit": "weeks", "end": "2020-03-27"}
    days = [datetime.date(2020, 3, 4), "2020-03-27", "2020-04-05"]
    simulation = spatial.Simulation(even | {"events": [vaccinate(days)]})
    with pytest.warns(UserWarning, match="events.0 does not happen at t = 5, which is after"):
        simulation.run()
    expected = with_jumps([(day / 7, move(0, 2, 0.3)) for day in (3, 26)], end=26 / 7)
    assert list(simulation.totals.values()) == pytest.approx(expected, rel=2e-5)


def test_more_than_are_present_takes_them_all_and_says_so(even):
    even["initial"]["I"] = 0
    even["events"] = [vaccinate([1, 2, 3], people=200), {"time": 1, "from": "I", "share": 0.5}]
    with pytest.warns(UserWarning, match="events"):
        summary = spatial.Simulation(even).run().summary
    assert summary["events"][0] == pytest.approx({"times": 3, "people": 360, "lacking": 240})
    assert summary["minimum"] == summary["totals"]["S"] == 0
    short, idle = summary["warnings"]
    assert "events.0.people: at t = 2 it asks for 200, but only 160 are in reach" in short
    assert idle == "events.1 did nothing: nobody was in I there."


def test_set_parameters_changes_later_events(even):
    even["parameters"]["coverage"] = 0.3
    simulation = spatial.Simulation(even | {"events": [vaccinate([2, 3.5], share="coverage")]})
    simulation.advance(2)
    simulation.advance(2)
    simulation.set_parameters({"coverage": 0.6})
    simulation.advance(3.5)
    simulation.advance()
    expected = with_jumps([(2, move(0, 2, 0.3)), (3.5, move(0, 2, 0.6))])
    assert list(simulation.totals.values()) == pytest.approx(expected, rel=2e-5)
    with pytest.raises(
        InputError, match=r"events.0.share: comes to 60, but a share is from 0 to 1"
    ):
        simulation.reset({"coverage": 60})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"share": None}, "events.0: give either 'share' or 'people'"),
        ({"people": 3}, "give either 'share' or 'people'"),
        ({"from": None}, "a 'share' needs 'from'"),
        ({"to": "S"}, "events.0: 'from' and 'to' must differ"),
        ({"to": "V"}, "events.0.to: .*no compartment 'V'"),
        ({"compartment": "I"}, "'compartment' is for a seed"),
        ({"share": -0.1}, "events.0.share: the value is negative"),
        ({"share": "x / 10"}, "events.0.share: comes to 3 at x = 30"),
        ({"share": "t / 2", "every": 1}, "comes to 1.5 at t = 3"),
        ({"share": "I / N"}, "events.0.share: cannot depend on 'I'"),
        ({"share": None, "people": "x"}, "events.0.people: should be one number"),
        ({"where": "x - 5"}, "events.0.where: .*negative"),
        ({"zones": ["North"]}, "events.0.zones: .*North"),
        ({"town": "A"}, "For a 'share', give 'towns'"),
        ({"share": None, "people": 1, **SPOT, "x": 99}, "events.0: .*outside the region"),
        ({"time": -1}, "events.0.time: -1.0 is before the start"),
        ({"time": "soon"}, "events.0.time: should be a number or a date"),
        ({"time": "2020-01-01"}, "events.0.time: a date needs time.start"),
        ({"time": [1, 2], "every": 1}, "twice at t = 2"),
        ({"until": 3}, "'until' goes with 'every'"),
        ({"until": 0.5, "every": 1}, "events.0.until: 0.5 is before"),
        ({"every": 1e-9}, "What goes on all the time is a flow"),
    ],
)
def test_bad_events_are_refused_before_the_run(even, keys, message):
    event = {key: value for key, value in (vaccinate(1) | keys).items() if value is not None}
    with pytest.raises(InputError, match=message):
        spatial.Simulation(even | {"events": [event]})
