"""Events in zones and towns, with cohorts, lines and fixed values, and their gradients."""

import numpy as np
import pytest
from scipy.integrate import quad

import spatial
from epifield._errors import InputError
from spatial._solver.adjoint import Adjoint, total_cases

TOWN = {"name": "A", "x": 8, "y": 6, "radius": 4, "population": 100}
ROAD = {"mesh.roads": [[[2, 5], [28, 7]]], "mesh.road_width": 2, "mesh.towns": [TOWN]}
SPOT = {"x": 20, "y": 6, "radius": 3}
AMOUNTS = {"parameters.coverage": 0.3, "parameters.doses": 20.0}
EVENTS = [
    {"time": [0, 1.3, 4], "from": "S", "to": "R", "share": "coverage^2", "where": "x / 30"},
    {"time": 0, "every": 1.5, "from": "S", "to": "I", "people": "doses * care", **SPOT},
    {"time": 1.3, "from": "I", "people": "doses / 40", "where": "coverage * (x < 9) + 0.5"},
    {"time": 2, "to": "I", "people": "coverage * t", "where": "coverage^(x / 30)"},
    {"time": 2.6, "from": "S", "to": "R", "people": "1e3 * doses", "where": "coverage * (y > 7)"},
    {"time": 3, "from": "I", "to": "R", "share": {"times": [0, 2], "values": [0, "coverage"]}},
]
AGES = {
    "model.infection_age": {"compartment": "I", "step": 0.5, "oldest": 1.5},
    "model.flows.0.rate": "transmission * (a > 0.5) * S * I",
}
VECTORS = {
    "model.compartments": ["S", "I", "R", "Sv", "Iv"],
    "model.infected": ["I", "Iv"],
    "model.populations": {"vectors": ["Sv", "Iv"]},
    "model.flows": [
        {"from": "S", "to": "I", "rate": "transmission * S * Iv / N"},
        {"from": "I", "to": "R", "rate": "care * I"},
        {"from": "Sv", "to": "Iv", "rate": "Sv * I / N_people"},
    ],
    "initial.Sv": 3.0,
    "events": [
        *EVENTS,
        {"time": 0.7, "from": "Sv", "share": "coverage"},
        {"time": 0.7, "from": "Sv", "to": "Iv", "people": "doses"},
    ],
}
LINES = {
    **ROAD,
    "model.compartments": ["S", "I", "R", "T"],
    "model.infected": ["I", "T"],
    "model.on_lines": ["T"],
    "model.flows": [
        {"from": "S", "to": "I", "rate": "transmission * S * I"},
        {"from": "I", "to": "R", "rate": "care * I"},
        {"from": "T", "to": "I", "rate": "T"},
    ],
    "diffusion.T": 50,
    "events": [
        {"time": 1, "from": "S", "to": "T", "people": "doses / 10", "town": "A"},
        {"time": 1.5, "to": "T", "people": "doses / 10"},
        {"time": 2, "from": "T", "to": "R", "share": "coverage", "towns": ["a"]},
    ],
}
MODELS = {
    "plain": {},
    "fixed values": {"boundaries": {"left": {"I": {"value": 0.02}}}},
    "infection age": AGES,
    "vectors": VECTORS,
    "lines": LINES,
}


@pytest.mark.parametrize("model", MODELS)
def test_balance_and_taylor_remainder(small, model):
    overrides = {"mesh.size": 2.0, "events": EVENTS, **AMOUNTS, **MODELS[model]}
    simulation = spatial.Simulation(small, overrides)
    run, problem = simulation.trajectory, simulation.trajectory.problem
    schedule, outcome = run.advance(record=True), run.outcome()
    assert outcome["balance_error"] < 1e-12
    assert outcome["minimum"] >= 0
    values = {"coverage": 0.3, "doses": 20.0, "care": 0.15}
    objective = total_cases(problem.domain.size, 4.0)
    gradient, recomputed = (
        Adjoint(schedule, objective, list(values), memory=memory).gradient(problem)
        for memory in (1e9, 1)
    )
    assert gradient.value == pytest.approx(outcome["cases"], rel=1e-13)
    assert (gradient.parameters == recomputed.parameters).all()

    def cases(name, change):
        simulation.reset({name: values[name] * (1 + change)})
        simulation.trajectory.advance(schedule=schedule)
        return simulation.totals["cases"]

    for name, by_node in zip(values, gradient.parameters[:, 0], strict=True):
        slope = values[name] * by_node @ problem.domain.mass
        large, small = (cases(name, size) - gradient.value - size * slope for size in (4e-4, 2e-4))
        assert large / small == pytest.approx(4, abs=0.05)


@pytest.fixture
def zoned(small):
    """Three zones of unlike densities, in which nothing happens but the events."""
    edges = {"West": (0, 10), "Middle": (10, 18), "East": (18, 30)}
    zones = [
        {"name": name, "points": [[low, 0], [high, 0], [high, 12], [low, 12]]}
        for name, (low, high) in edges.items()
    ]
    small["mesh"] |= {"zones": zones, "towns": [TOWN]}
    small["initial"] = {"S": {"value": 1, "zones": {"Middle": 5, "East": "x / 12"}}}
    return small


@pytest.mark.parametrize(
    ("keys", "moved"),
    [
        ({"share": 0.6, "zones": ["middle"]}, 288),
        ({"share": 1, "zones": ["West", "Middle"]}, 600),
        ({"share": {"value": 0.1, "zones": {"West": 0.5}}, "zones": ["West", "Middle"]}, 108),
        ({"people": 77, "zones": ["West"]}, 77),
    ],
)
def test_a_share_of_a_zone_is_a_share_of_its_people(zoned, keys, moved):
    zoned["events"] = [{"time": 1, "from": "S", "to": "R", **keys}]
    results = spatial.Simulation(zoned).run()
    assert results.summary["totals"]["R"] == pytest.approx(moved, rel=1e-12)
    assert results.summary["events"][0]["people"] == pytest.approx(moved, rel=1e-12)
    x, immune = results.points[:, 0], results.frame(-1)["R"]
    assert not immune[x > 18.01].any()


def test_zones_tables_show_the_share_but_for_the_border(zoned):
    zoned["events"] = [{"time": 1, "from": "S", "to": "R", "share": 0.6, "zones": ["Middle"]}]
    missed = []
    for size in (1.0, 0.5):
        series = spatial.Simulation(zoned, {"mesh.size": size}).run().series
        missed.append(0.6 - series["zone:Middle:R"][-1] / 480)
    assert 0 < missed[0] < 0.02
    assert missed[0] / missed[1] == pytest.approx(2, abs=0.3)


def test_a_share_of_a_town_and_newcomers(zoned):
    zoned["events"] = [
        {"time": 1, "from": "S", "share": 0.5, "towns": ["A"]},
        {"time": 2, "to": "R", "people": 88.8},
    ]
    results = spatial.Simulation(zoned).run()
    removed = results.summary["events"][0]["people"]
    assert removed == pytest.approx(results.series["town:A:S"][0] / 2, rel=1e-12)
    assert results.frame(-1)["R"] == pytest.approx(results.frame(0)["S"] / 10, rel=1e-12)


@pytest.mark.parametrize(("time", "tolerance"), [(1.0, 1e-3), (1.02, 1e-3), (1.09, 3e-2)])
def test_the_seeded_begin_at_age_zero(small, time, tolerance):
    small["model"] |= {"infection_age": {"compartment": "I", "step": 0.1, "oldest": 3}}
    small["model"]["flows"] = [{"from": "I", "to": "R", "rate": "a / 2 * I"}]
    small |= {"parameters": {}, "diffusion": {}, "initial": {}}
    small["events"] = [
        {"time": time, "to": "I", "people": 10},
        {"time": 1.55, "from": "I", "share": 0.25},
    ]
    simulation = spatial.Simulation(small, {"mesh.size": 6, "time.end": 2})
    simulation.advance()
    expected = 7.5 * np.exp(-quad(lambda age: age / 2, 0, 2 - time)[0])
    assert simulation.totals["I"] == pytest.approx(expected, rel=tolerance)


def test_each_population_counts_its_own(small):
    events = [{"time": 4, "from": "Sv", "to": "Iv", "share": 0.1}]
    overrides = VECTORS | {"events": events, "initial.I": 0, "mesh.size": 3}
    totals = spatial.Simulation(small, overrides).run().summary["populations"]
    assert (totals["people"]["cases"], totals["vectors"]["cases"]) == pytest.approx((0, 108))


def test_people_go_onto_lines_by_number_only(small):
    simulation = spatial.Simulation(small, LINES | AMOUNTS | {"mesh.size": 2.0})
    simulation.advance(1)
    assert simulation.totals["T"] == pytest.approx(2, rel=1e-12)
    with pytest.raises(InputError, match="T lives on lines and S does not"):
        simulation.reset({"events": [{"time": 1, "from": "S", "to": "T", "share": 0.1}]})
