"""People, vectors and water, against ODEs that are written out here."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spatial
from spatial._questions.fronts.kinetics import Kinetics
from spatial._questions.fronts.tracker import Tracker
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import EXAMPLES
from spatial._scenario.model import ParsedModel


def flows(*triples):
    return [dict(zip(("from", "to", "rate"), flow, strict=True)) for flow in triples]


CHOLERA = {
    "model": {
        "compartments": ["S", "I", "W", "R"],
        "infected": ["I", "W"],
        "populations": {"water": ["W"]},
        "flows": flows(
            (None, "S", "mu * 100"),
            ("S", "I", "(bW * W + bI * I) * S"),
            ("I", "R", "g * I"),
            (None, "W", "al * I"),
            ("W", None, "xi * W"),
            *((name, None, f"mu * {name}") for name in "SIR"),
        ),
    },
    "parameters": {"mu": 0.001, "bW": 2e-5, "bI": 0.002, "g": 0.25, "al": 10, "xi": 0.1},
    "diffusion": {"I": 1, "W": 0.1},
    "initial": {"S": 100, "I": "1 * (x < 3)"},
    "mesh": {"shape": "interval", "bounds": [[0, 200]], "size": 0.2},
    "time": {"end": 300},
    "output": {"figures": False},
}
VECTORS = {
    "model": {
        "compartments": ["Sv", "Iv", "S", "I"],
        "infected": ["Iv", "I"],
        "populations": {"mosquitoes": ["Sv", "Iv"]},
        "flows": flows(
            ("Sv", "Iv", "a * I / N * Sv"),
            ("Iv", None, "d * Iv"),
            ("Sv", None, "d * Sv"),
            (None, "Sv", "d * N_mosquitoes"),
            ("S", "I", "b * S / N_people * Iv"),
            ("I", "S", "care * I"),
        ),
    },
    "parameters": {"a": 0.05, "b": 0.03, "d": 0.04, "care": 0.1},
    "diffusion": {"Iv": 0.01, "I": 6},
    "initial": {"Sv": 20, "S": 1},
    "mesh": {"shape": "interval", "bounds": [[0, 20]], "size": 1},
    "time": {"end": 40, "every": 10},
    "output": {"figures": False},
}


def end_of(change, start, end):
    return solve_ivp(lambda _, u: change(*u), (0, end), start, rtol=1e-10, atol=1e-12).y[:, -1]


def test_water_is_not_counted_as_people(tmp_path):
    results = spatial.Simulation(CHOLERA).run()
    assert results.summary["cases"] == pytest.approx(6498, rel=0.01)
    highest = max(results.frame(k)["prevalence"].max() for k in range(len(results.times)))
    assert highest == pytest.approx(0.037, abs=5e-4)  # known to two digits
    assert results.summary["warnings"] == []
    for infected in (["I", "W"], ["I"]):
        given = {"model.infected": infected, "mesh.size": 10, "initial.I": 0}
        analysis = spatial.analyse(CHOLERA, tmp_path / str(len(infected)), overrides=given)
        assert analysis.summary["R0"] == pytest.approx(0.4 / 0.251, rel=1e-3)


def test_undeclared_water_keeps_its_numbers_with_a_warning(tmp_path):
    given = {"model.populations": None, "mesh.size": 10, "initial.I": 0}
    with pytest.warns(UserWarning, match="W seems to be shed"):
        summary = spatial.analyse(CHOLERA, tmp_path / "out", overrides=given).summary
    assert summary["R0"] == pytest.approx(1.376, rel=1e-3)


@pytest.mark.parametrize("shed", [0.01, 20])
def test_water_follows_its_ode_in_other_units(shed):
    def change(s, i, w, _):
        new = (3e-4 / shed * w + 0.002 * i) * s
        return [0.1 - new - 0.001 * s, new - 0.251 * i, shed * i - 0.1 * w, new]

    given = {"al": shed, "bW": 3e-4 / shed, "initial.I": 0.1, "mesh.size": 50, "time.end": 30}
    summary = spatial.Simulation(CHOLERA, given).run().summary
    found = [*(summary["totals"][name] for name in "SIW"), summary["cases"]]
    assert found == pytest.approx(200 * end_of(change, [100, 0.1, 0, 0], 30), rel=1e-3)
    assert summary["populations"]["water"]["cases"] is None
    assert summary["balance_error"] < 1e-11


@pytest.mark.parametrize("shed", [1e-9, 1e12])
def test_the_threshold_does_not_depend_on_the_unit_of_the_water(shed, tmp_path):
    given = {"parameters.al": shed, "parameters.bW": 3e-4 / shed, "initial.I": 0, "mesh.size": 20}
    summary = spatial.analyse(CHOLERA, tmp_path / "out", overrides=given).summary
    assert summary["R0"] == pytest.approx(0.5 / 0.251, rel=1e-6)
    rate = np.linalg.eigvals([[0.2 - 0.251, 0.03], [1, -0.1]]).max()
    assert summary["growth_rate"] == pytest.approx(rate, rel=1e-6)


def test_a_front_is_that_of_the_people():
    given = {"initial.I": "0.9 * (x < 2)", "time.end": 4, "time.every": 1, "front.origin": [0]}
    trajectory = spatial.Simulation(VECTORS, given).trajectory
    problem, state = trajectory.problem, trajectory.start
    state[problem.system.rows["Iv"][0]] = 5
    assert 1 <= Tracker(trajectory).measures()["front"](state, 0.0) <= 3
    change = Kinetics(problem.model).change(np.array([18, 2, 0.9, 0.1]))
    assert change == pytest.approx([-0.01, 0.01, -0.044, 0.044])


def test_hosts_and_vectors_follow_their_ode(tmp_path):
    def change(iv, i, *_):
        bitten, biting = 0.03 * (1 - i) * iv, 0.05 * i * (20 - iv)
        return [biting - 0.04 * iv, bitten - 0.1 * i, bitten, biting]

    iv, i, cases, vector_cases = end_of(change, [0, 0.01, 0, 0], 40)
    given = {"initial.S": 0.99, "initial.I": 0.01, "output.integrals.all": "N_mosquitoes - N"}
    simulation = spatial.Simulation(VECTORS, given)
    results = simulation.run()
    last, series = results.frame(), results.series
    assert last["prevalence"] == pytest.approx(i, rel=1e-3)
    assert last["prevalence_mosquitoes"] == pytest.approx(iv / 20, rel=1e-3)
    assert simulation.totals["cases"] == pytest.approx(20 * cases, rel=1e-3)
    assert simulation.totals["cases_mosquitoes"] == pytest.approx(20 * vector_cases, rel=1e-3)
    assert series["incidence_mosquitoes"][-1] == pytest.approx(i * (20 - iv), rel=1e-3)
    assert series["all"] == pytest.approx(380)
    peaks = [item["peak"] for item in results.summary["populations"].values()]
    assert peaks == pytest.approx([20 * i, 20 * iv], rel=1e-3)
    number = spatial.analyse(VECTORS, tmp_path / "out").summary["R0"]
    assert number == pytest.approx(np.sqrt(0.05 * 20 * 0.03 / (0.04 * 0.1)), rel=1e-3)


@pytest.mark.parametrize(
    ("seeded", "left"), [("I", {"Sv": 400, "S": 19.5}), ("Iv", {"Sv": 399.5, "S": 20})]
)
def test_a_seed_is_taken_from_its_own_species_with_no_new_key(seeded, left):
    given = {
        "model.populations": None,
        "parameters.N_people": "S + I",
        "parameters.N_mosquitoes": "Sv + Iv",
        "seeds": [{"x": 10, "radius": 2, "people": 0.5, "compartment": seeded}],
    }
    totals = spatial.Simulation(VECTORS, given).totals
    assert {name: totals[name] for name in left} == pytest.approx(left)


@pytest.fixture
def zoned(tmp_path):
    """Two zones of 100 km²: most people live in one, and most mosquitoes in the other."""

    def zone(name, x):
        ring = [[x, 0], [x + 10, 0], [x + 10, 10], [x, 10], [x, 0]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": shape}

    path = tmp_path / "zones.geojson"
    features = [zone("Town", 0), zone("Marsh", 10)]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return VECTORS | {
        "mesh": {"boundary": str(path), "zones": str(path), "crs": "plane", "size": 2.5},
        "initial": {
            "S": {"value": 1, "zones": {"Town": 9}},
            "Sv": {"value": 5, "zones": {"Marsh": 70}},
        },
        "seeds": [{"x": 5, "y": 5, "radius": 3, "people": 2}],
    }


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_zones_count_each_population_and_a_run_resumes(zoned, tmp_path):
    zoned["boundaries"] = {"border": {"Iv": {"inflow": 0.01}, "I": {"value": 0}}}
    zoned["time"] = zoned["time"] | {"step": 0.5}
    whole = spatial.run(zoned, tmp_path / "whole")
    zones, outcome = whole.table("zones"), whole.summary["populations"]["mosquitoes"]
    order = [list(zones["name"]).index(name) for name in ("Town", "Marsh")]
    assert zones["people"][order] == pytest.approx([900, 100], rel=1e-3)
    assert zones["N_mosquitoes"][order] == pytest.approx([500, 7000])
    assert whole.series["zone:Town:Sv"][0] == pytest.approx(500)
    assert zones["cases_mosquitoes"].sum() == pytest.approx(outcome["cases"])
    assert whole.summary["balance_error"] < 1e-11
    spatial.run(zoned, tmp_path / "parts", overrides={"time.end": 20})
    resumed = spatial.run(zoned, tmp_path / "parts", resume=True)
    assert resumed.summary["populations"] == whole.summary["populations"]
    assert list(resumed.table("zones")["N_mosquitoes"]) == list(zones["N_mosquitoes"])


def test_a_cull_of_vectors_balances():
    simulation = spatial.Simulation(VECTORS, {"initial.I": 0.01})
    simulation.advance(10)
    simulation.set_state({"Sv": 1.0})
    simulation.advance()
    assert simulation.results().summary["balance_error"] < 1e-11


def test_compare_and_optimise_count_people(zoned, tmp_path):
    run = spatial.Simulation(zoned).run().summary
    given = {"compare.variants": {"more": {"parameters.care": 0.2}}}
    table = spatial.compare(zoned, tmp_path / "compare", overrides=given).table("comparison")
    found = [table[title][0] for title in ("cases", "infected", "cases_mosquitoes")]
    wanted = [run["cases"], run["totals"]["I"], run["populations"]["mosquitoes"]["cases"]]
    assert found == pytest.approx(wanted, rel=1e-3)
    zoned["control"] = {"among": "zones", "budget": 1000, "starts": 1, "care": {"max": 0.5}}
    best = spatial.optimise(zoned, tmp_path / "best")
    assert sorted(best.table("allocation")["people"]) == pytest.approx([100, 900])
    assert best.table("comparison")["cases"][0] == pytest.approx(run["cases"], rel=1e-3)
    assert best.summary["cases"] < run["cases"]


@pytest.mark.parametrize("example", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_no_example_is_warned_of(example):
    assert scenario_warnings(ParsedModel(spatial.load(example))) == []
