"""Groups on the map, against SciPy, exact solutions and balances."""

import numpy as np
import pytest

import spatial
from epifield import InputError
from tests.spatial.grouped import (
    AGEING,
    AGES,
    AREA,
    CARE,
    MATRIX,
    SHARES,
    START,
    by_band,
    simulation,
    solved,
)
from tests.spatial.taylor import Study

SEED = {"x": 5, "y": 5, "radius": 6, "people": 12}
NO_FLOWS = {"model.flows": [], "groups.age.ageing": False, "parameters": {}, "contacts": {}}
UNEVEN = {"initial.I": "0.1 * (1 + cos(pi * x / 30))", "diffusion.I": "10 * care", "diffusion.S": 5}


def test_an_even_outbreak_is_scipys_by_band_and_in_total():
    results = simulation({"diffusion.I": "10 * care"}).run()
    end, exact = {name: values[-1] for name, values in results.series.items()}, solved()
    assert by_band(end) == pytest.approx(AREA * exact, rel=1e-5)
    assert by_band(results.frame())[..., 7] == pytest.approx(exact, rel=1e-5)
    for name, total in zip(("S", "I", "R", "cases"), exact.sum(axis=1), strict=True):
        assert end[name] == pytest.approx(AREA * total, rel=1e-5)
        assert results.frame()[name] == pytest.approx(total, rel=1e-5)
    new = 0.8 * exact[0] * (MATRIX @ (exact[1] / exact[:3].sum(axis=0)))
    assert by_band(end, ["incidence"])[0] == pytest.approx(AREA * new, rel=1e-5)
    summary = results.summary
    assert summary["totals"]["I"] == pytest.approx(end["I"])
    assert summary["groups"]["2_5"] == pytest.approx(
        {"people": 900, "total": AREA * exact[:3, 1].sum(), "cases": end["cases_2_5"]}, rel=1e-5
    )
    assert summary["balance_error"] < 1e-13
    assert summary["warnings"] == []


@pytest.mark.parametrize("ageing", [False, True])
def test_r0_is_that_of_the_next_generation_matrix(tmp_path, ageing):
    changes = {"model.flows": AGES["model"]["flows"][:2], "parameters.birth": None}
    changes |= {"groups.age.ageing": ageing, "diffusion.I": "care", "initial.I": 0}
    summary = spatial.analyse(AGES, tmp_path / "out", overrides=changes).summary
    infections = 0.8 * SHARES[:, None] * MATRIX / SHARES
    removal = np.diag(CARE) + ageing * (np.diag(AGEING) - np.diag(AGEING[:-1], -1))
    number = np.linalg.eigvals(infections @ np.linalg.inv(removal)).real.max()
    assert summary["R0"] == pytest.approx(number, rel=1e-8)
    assert ("the group 0_1 empties" in summary["notes"][0]) == ageing
    growth = np.linalg.eigvals(infections - removal).real.max()
    assert summary["growth_rate"] == pytest.approx(growth, rel=1e-8)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_steps_are_of_second_order():
    run = simulation(UNEVEN)
    ends = [by_band(run.run({"time.step": step}).frame()) for step in (1 / 16, 1 / 32, 1 / 64)]
    coarse, fine = np.abs(np.diff(ends, axis=0)).sum(axis=(1, 2, 3))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("seed", range(3))
def test_any_step_keeps_all_positive_and_balanced(seed):
    generator = np.random.default_rng(seed)
    run = simulation(UNEVEN, {"time.step": 1.0, "boundaries.left.S.value": 3.0})
    people = generator.lognormal(0, 3, len(run.points)) * (generator.random(len(run.points)) > 0.2)
    summary = run.run({"transmission": 10 ** generator.uniform(0, 4), "initial.S": people}).summary
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-12
    cases = [group["cases"] for group in summary["groups"].values()]
    assert sum(cases) == pytest.approx(summary["cases"], rel=1e-12)


@pytest.mark.slow
def test_each_band_diffuses_and_drifts_at_its_own_rate():
    line = {
        "mesh": {"shape": "interval", "bounds": [[-30, 30]], "size": 0.25},
        "time.tolerance": 1e-5,
    }
    moving = {"diffusion": {"I": "rate", "I_6plus": 0.5}, "drift.I.velocity": "rate - 1"}
    values = {"parameters": {"rate": {"groups": [1, 2, 3]}}, "initial": {"I": "exp(-x^2 / 2)"}}
    run = simulation(NO_FLOWS, line, moving, values)
    (bands,), x = by_band(run.run().frame(), ["I"]), run.points[:, 0]
    means = bands @ x / bands.sum(axis=1)
    assert means == pytest.approx([0, 2, 4], abs=1e-3)
    assert bands @ x**2 / bands.sum(axis=1) - means**2 == pytest.approx([5, 9, 3], rel=0.02)


def test_borders_and_barriers_by_band():
    run = simulation(
        NO_FLOWS,
        {"parameters": {"gap": {"groups": [0, 5, 5]}}, "initial": {}},
        {"mesh.barriers": [[[15, 0], [15, 10]]], "barriers.permeability": "gap"},
        {"diffusion.S": 50, "barriers.compartments.S_6plus": "closed"},
        {"boundaries.left": {"S": {"inflow": 2}, "S_2_5": {"inflow": 7}}, "time.step": 0.25},
    )
    run.advance()
    assert by_band(run.totals, ["S"])[0] == pytest.approx(20 * np.array([0.4, 7, 1]))
    beyond = by_band(run.state, ["S"])[0][:, run.points[:, 0] > 16]
    assert beyond.any(axis=1).tolist() == [False, True, False]


def test_seeds_take_from_all_bands_as_they_are_or_from_one():
    start = {"initial": {"S": 10, "S_0_1": 0}}
    run = simulation(start, {"seeds": [SEED, SEED | {"compartment": "I_6plus", "people": 1}]})
    assert by_band(run.totals, ["I"])[0] == pytest.approx([0, 4.5, 8.5])
    assert by_band(run.totals, ["S"])[0] == pytest.approx([0, 895.5, 1491.5])
    run.reset({"seeds": [SEED | {"compartment": "R"}]})
    assert by_band(run.totals, ["R"])[0] == pytest.approx(12 * SHARES)


def test_events_name_a_compartment_or_one_band():
    events = [
        {"time": 1, "from": "S", "to": "R", "share": {"groups": [0.9, 0.5, 0]}},
        {"time": 1, "from": "S", "to": "I", "people": 100},
        {"time": 1, "from": "R_2_5", "share": 0.5},
        {"time": 1, "to": "S", "people": 60},
    ]
    results, state = simulation({"events": events}).run(), solved(span=(0, 1))
    vaccinated = state[0] * [0.9, 0.5, 0]
    state += np.outer([-1, 0, 1, 0], vaccinated)
    state += np.outer([-1, 1, 0, 1], state[0] / state[0].sum() * 100 / AREA)
    state[2, 1] /= 2
    state[0] += 60 * SHARES / AREA
    assert by_band(results.frame())[..., 0] == pytest.approx(solved(state, (1, 2)), rel=1e-5)
    logged = results.summary["events"]
    assert [one["times"] for one in logged] == [1] * 4
    assert logged[0]["people"] == pytest.approx(AREA * vaccinated.sum(), rel=1e-5)
    assert results.summary["balance_error"] < 1e-13


def test_a_script_sets_totals_or_bands():
    run = simulation({"initial.I_6plus": 0.3})
    run.advance(1)
    saved, before = run.state, by_band(run.totals)
    run.set_state({"S": saved["S"] / 2, "I": 0, "I_0_1": 1})
    assert by_band(run.totals)[:2] == pytest.approx(np.array([before[0] / 2, [AREA, 0, 0]]))
    run.set_state(saved)
    assert by_band(run.totals) == pytest.approx(before)


def test_sizes_at_the_start_follow_an_array():
    run = simulation({"contacts.met.population": "initial"})
    for density in (3.0, 5.0):
        frame = run.run({"initial.S": np.full(len(run.points), density)}).frame()
        start = START.copy()
        start[0] = density * SHARES
        exact = solved(start, sizes=start.sum(axis=0))
        assert by_band(frame)[..., 0] == pytest.approx(exact, rel=1e-5)


@pytest.mark.slow
def test_gradients_through_mixing_seeds_and_events():
    events = [
        {"time": 0.5, "from": "S", "to": "R", "share": "care * dose / 10"},
        {"time": 1, "from": "S", "to": "I", "people": "50 * dose"},
    ]
    changes = {"seeds": [SEED | {"people": "first"}], "events": events, "parameters.first": 12}
    changes |= {
        "parameters.dose": 1,
        "parameters.mild": 1,
        "parameters.care.groups": ["mild", 2, 3],
    }
    study = Study(scenario=simulation(UNEVEN, changes).scenario)
    study.check({"transmission": 0.8, "first": 12.0, "dose": 1.0, "mild": 1.0})


def test_a_matrix_that_is_not_reciprocal_gets_a_note():
    with pytest.warns(UserWarning, match="contacts.met: is not reciprocal"):
        simulation({"contacts.met.reciprocal": None}).run()


def test_a_parameter_named_groups_keeps_its_meaning(small):
    small["parameters"]["groups"], small["diffusion"]["I"] = 2.0, "groups * diffusion"
    assert spatial.Simulation(small, {"groups": 3.0}).scenario.parameters["groups"] == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diffusion.I_7": 1}, "diffusion: .*'I_7'"),
        ({"model.flows.1.rate": "cure * I"}, r"model\.flows\.1\.rate: unknown name 'cure'"),
        ({"model.flows.1.rate": "care"}, r"model\.flows\.1\.rate: would take people"),
        ({"seeds": [SEED | {"people": "care"}]}, "seeds.0.people: 'care' differs by age"),
        ({"parameters.spare": {"groups": [1, 2, 3]}}, "parameters.spare: no formula uses"),
        ({"output.integrals.cases_2_5": "I"}, "has a column of this name"),
        ({"model.infection_age": {"compartment": "I", "step": 1, "oldest": 2}}, "only one"),
        ({"groups": None}, "no \\[groups\\]|needs ages or"),
        ({"groups": None, "contacts.met": {"of": "I", "total": "region"}}, r"no \[groups\]"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        spatial.load(AGES, changes)
