"""What every kind of transport must do, alone and together with the rest."""

import gc
import json
import re

import numpy as np
import pytest

import spatial
from epifield import InputError
from spatial._questions.analyse.unknowns import Unknowns
from spatial._simulation.trajectory import Trajectory
from spatial._solver.adjoint import Adjoint, total_cases
from spatial._solver.problem import Problem
from tests.spatial.test_raster_parameters import write
from tests.spatial.transport_cases import BARRIERS, BASE, CASES, ROAD, WATER

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")


@pytest.mark.parametrize("name", CASES)
def test_taylor_remainders_are_of_second_order(small, name):
    """First by a parameter of the flows, with the steps of a run, and then of the movement."""
    simulation = spatial.Simulation(small, CASES[name] | {"time.step": 0.25})
    steps = simulation.trajectory.advance(record=True)
    outcome = simulation.trajectory.outcome()
    assert outcome["minimum"] >= 0
    assert outcome["balance_error"] < 1e-11
    objective = total_cases(simulation.trajectory.problem.domain.size, 1.0)
    for parameter, value in (("transmission", 1.0), ("k", 0.7)):

        def gradient(change, parameter=parameter, value=value):
            simulation.reset({parameter: value + change})
            return Adjoint(steps, objective, [parameter]).gradient(simulation.trajectory.problem)

        first = gradient(0)
        slope = first.parameters[0, 0] @ simulation.trajectory.problem.domain.mass
        large, little = (gradient(size).value - first.value - size * slope for size in (4e-4, 2e-4))
        assert np.log2(large / little) == pytest.approx(2, abs=0.1)
        assert parameter == "k" or first.value == pytest.approx(outcome["cases"], rel=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_linear_part_is_the_derivative_of_the_rate(small, name):
    problem = spatial.Simulation(small, CASES[name]).trajectory.problem
    unknowns = Unknowns(problem, range(problem.system.size))
    random = np.random.default_rng(1)
    state = unknowns.unpack(random.uniform(0.01, 0.02, unknowns.size))
    direction = unknowns.unpack(random.uniform(-1e-8, 1e-8, unknowns.size))
    rates = np.zeros((2, *state.shape))
    for movement in problem.movements:
        movement.add_rate(rates[0], state + direction, 0.3)
        movement.add_rate(rates[1], state - direction, 0.3)
    expected = unknowns.pack(rates[0] - rates[1]) / 2
    found = unknowns.transport(state, 0.3) @ unknowns.pack(direction)
    assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


RUN_ALL = """
import json, sys, warnings
import spatial
from spatial._solver.adjoint import Adjoint, total_cases

warnings.simplefilter("ignore")
scenario, cases = json.loads(sys.argv[1])
found = {}
for name, overrides in cases.items():
    trajectory = spatial.Simulation(scenario, overrides).trajectory
    problem, steps = trajectory.problem, trajectory.advance(record=True)
    domain = problem.domain
    moments = domain.ranks.sum(trajectory.state[:3] @ (domain.mass * (1 + domain.points[:, 0])))
    found[name] = [len(steps), len(trajectory.check_mesh()[1]), *moments]
    # A gradient by k transposes other steps than that by care, if the rates are steady.
    parameters = ["care", "k"] if problem.movements[-1].takes_rates else ["k"]
    for parameter in parameters if "time.step" in overrides else []:
        gradient = Adjoint(steps, total_cases(domain.size, 0.5), [parameter]).gradient(problem)
        found[name].append(float(domain.ranks.sum(gradient.parameters[0, 0] @ domain.mass)))
if domain.ranks.is_root:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_runs_and_gradients_are_the_same_on_three_ranks(small, shell):
    cases = {name: case | {"time.step": 0.25, "time.end": 0.5} for name, case in CASES.items()}
    cases["automatic steps"] = CASES["ecological"]
    one, three = (
        json.loads(shell("python", "-c", RUN_ALL, json.dumps([small, cases]), ranks=ranks).stdout)
        for ranks in (1, 3)
    )
    for name in cases:
        assert three[name][:-1] == pytest.approx(one[name][:-1], rel=1e-10), name
        assert three[name][-1] == pytest.approx(one[name][-1], rel=1e-7), name


@pytest.mark.parametrize("name", ["all by N, with taxis", "velocity, outflow and Robin"])
def test_a_resumed_run_is_the_unbroken_one(small, simulate, tmp_path, name):
    small["time"]["step"] = 0.1
    spatial.run(small, tmp_path / "out", overrides=CASES[name] | {"time.end": 0.5})
    resumed = spatial.run(small, tmp_path / "out", overrides=CASES[name], resume=True)
    for field, expected in simulate(small, CASES[name]).frame().items():
        np.testing.assert_array_equal(resumed.frame()[field], expected)


@pytest.mark.parametrize("seed", range(6))
def test_any_step_and_peclet_number_keep_densities_positive_and_balanced(small, seed):
    random = np.random.default_rng(seed)
    speed, diffusion, step = 10 ** random.uniform([-1, -9, -2], [4, 3, 0])
    noise = {"noise": speed, "seed": seed}
    overrides = BASE | {
        "parameters": {"transmission": 1, "care": 0.1, "u": noise, "v": noise | {"seed": 9}},
        "diffusion": {"I": diffusion, "S": {"value": diffusion, "density": "max(u, 0)"}},
        "drift": {"I": {"velocity": ["u", "v"]}, "S": {"velocity": ["v * (1 + t)", "u"]}},
        "initial.I": "0.1 * (x < 5)",
        "time": {"end": 2 * step, "step": step, "every": step},
    }
    summary = spatial.Simulation(small, overrides).run().summary
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-11


def test_with_no_drift_and_an_even_density_it_is_plain_diffusion(small):
    plain = BASE | ROAD
    plain["diffusion.I"] = {"along": "90 * (1 + (t > 0.5))", "across": 2, "direction": "roads"}
    same = plain | {"diffusion.I.density": 3, "drift.I.velocity": [0, 0]}
    rates = []
    for overrides in (same, plain):
        trajectory = spatial.Simulation(small, overrides).trajectory
        rates.append(np.zeros_like(trajectory.state))
        trajectory.problem.movements[0].add_rate(rates[-1], trajectory.state, 0.7)
    assert rates[0] == pytest.approx(rates[1], abs=1e-13)
    assert rates[0].max() > 0.01


def test_people_who_mix_by_their_own_total_keep_it(small):
    mixing = {"value": 5, "density": "N"}
    overrides = BASE | {"diffusion": dict.fromkeys("SIR", mixing), "initial.I": "0.5 * (x < 9)"}
    results = spatial.Simulation(small, overrides).run()
    first, last = (sum(results.frame(index)[name] for name in "SIR") for index in (0, -1))
    assert last == pytest.approx(first, rel=1e-12)
    assert results.frame()["I"][results.points[:, 0] > 12].max() > 0.01


def test_a_raster_of_wind_moves_the_centre_of_a_cloud_at_its_speed(small, tmp_path):
    raster = write(tmp_path / "wind.tif", [np.full((4, 8), 2), np.full((4, 8), -1)], -5, 15, 5)
    overrides = BASE | {"mesh.size": 1, "initial": {"I": "exp(-(x - 12)^2 - (y - 7)^2)"}}
    overrides |= {f"parameters.{name}": {"raster": str(raster), "band": band}
                  for name, band in (("east", 1), ("north", 2))}  # fmt: skip
    overrides |= {"parameters.diffusion": 0.5, "drift.I.velocity": ["east", "north"]}
    overrides["output.integrals"] = {"by_x": "x * I", "by_y": "y * I"}
    series = spatial.Simulation(small, overrides).run().series
    centres = np.array([series["by_x"], series["by_y"]]) / series["I"]
    assert centres[:, -1] - centres[:, 0] == pytest.approx([2, -1], abs=0.01)


def test_another_run_assembles_nothing_and_leaves_no_cycle(small, monkeypatch):
    simulation = spatial.Simulation(small, CASES["all by N, with taxis"] | {"time.step": 0.5})
    model, domain = simulation.trajectory.problem.model, simulation.trajectory.problem.domain
    monkeypatch.setattr("dolfinx.fem.assemble_matrix", lambda *_: pytest.fail("assembled again"))
    other = model.with_values({"k": 0.9})
    gc.collect()
    gc.disable()
    try:
        Trajectory(Problem(other, domain)).advance()
        assert gc.collect() == 0
    finally:
        gc.enable()


@pytest.mark.slow
def test_viguerie_seird_spares_the_countryside():
    simulation = spatial.Simulation("viguerie-seird", {"mesh.refine": 0.4, "time.end": 30})
    results = simulation.run()
    assert results.summary["minimum"] >= 0
    assert results.summary["balance_error"] < 1e-10
    living = sum(results.field(name) for name in "SEIR").max(axis=0)
    assert not results.frame()["cases"][living < 190].any()
    assert results.summary["cases"] > 100 * 300


def test_drift_passes_an_open_barrier_and_stops_at_a_closed_one(small):
    def beyond(barriers):
        overrides = BASE | {"mesh.size": 0.7, "drift.I.velocity": [5, 0], "initial.S": 0}
        overrides |= {"initial.I": "max(4 - x, 0)", "output.integrals.beyond": "I * max(x - 8, 0)"}
        return spatial.Simulation(small, overrides | barriers).run().series["beyond"][-1]

    assert beyond(BARRIERS) == 0
    assert beyond(BARRIERS | {"barriers.permeability": "open"}) == pytest.approx(
        beyond({}), rel=0.02
    )


def test_a_river_carries_its_load_round_a_bend_at_its_speed_and_out_of_its_mouth():
    """A source s along a river with speed c gives the steady load s·(length upstream)/c."""
    scenario = {
        "model": {
            "compartments": ["W"],
            "infected": [],
            "on_lines": ["W"],
            "flows": [{"to": "W", "rate": "3 + 0 * W"}],
        },
        "diffusion": {"W": 1.0},
        "drift": {"W": {"speed": 6, "towards": {"x": -1, "y": 2}}},
        "boundaries": {"left": {"W": {"outflow": True}}},
        "mesh": {"shape": "rectangle", "bounds": [[0, 12], [0, 10]], "size": 1, "fine_size": 0.25},
        "time": {"end": 20, "every": 20},
    }
    scenario["mesh"] |= {"roads": [[[2, 8], [10, 8], [10, 2], [0, 2]]], "road_width": 1}
    simulation = spatial.Simulation(scenario)
    simulation.run()
    (x, y, _), load = simulation.points.T, simulation.state["W"]
    upper = (load > 0) & (y > 7) & (abs(x - 6) < 2)
    # Diffusion adds s·D/c² to the load.
    assert load[upper] == pytest.approx((x[upper] - 2) / 2 + 1 / 12, rel=0.01)
    assert upper.sum() > 3
    problem = simulation.trajectory.problem
    assert load[x == 0].max() == pytest.approx(problem.lines.ratio @ problem.domain.mass / 2)


def test_analyse_finds_the_state_that_taxis_towards_a_resource_settles_to(small, tmp_path):
    """F settles to x, and S to a multiple of exp(F). No flow of the infection holds F."""
    small["model"]["compartments"].append("F")
    small["model"]["flows"] += [{"to": "F", "rate": "x"}, {"from": "F", "rate": "F"}]
    small |= {"diffusion": {"S": 0.5}, "drift": {"S": {"up": "F", "sensitivity": 0.5}}}
    small |= {"mesh": {"shape": "interval", "bounds": [0, 1], "size": 0.02}, "initial": {"S": 1}}
    results = spatial.analyse(small, tmp_path / "out")
    expected = np.exp(results.points[:, 0]) / (np.e - 1)
    assert results.frame()["disease_free_S"] == pytest.approx(expected, rel=1e-4)
    assert results.summary["R0"] == pytest.approx(expected.max() / 0.15, rel=1e-4)


def test_the_periodic_growth_rate_in_a_tide_is_that_of_a_run(tmp_path):
    tide = {"parameters.flow": "0.3 + sin(2 * pi * t)", "mesh.size": 0.04, "output.figures": False}
    rate = spatial.analyse("river-sis", tmp_path / "out", overrides=tide).summary["growth_rate"]
    few = {"initial.I": 1e-9, "time": {"end": 6, "every": 1, "step": 0.02}}
    infected = spatial.Simulation("river-sis", tide | few).run().series["I"]
    assert rate == pytest.approx(np.log(infected[-1] / infected[-2]), abs=1e-3)


def test_compare_sweeps_a_drift(small, tmp_path):
    case = CASES["velocity, outflow and Robin"]
    swept = spatial.compare(small, tmp_path / "out", overrides=case | {"compare.sweep.k": [0, 2]})
    alone = spatial.Simulation(small, case | {"parameters.k": 2}).run().summary["cases"]
    assert swept.table("comparison")["cases"][-1] == pytest.approx(alone, rel=1e-12)


def test_optimise_gives_the_care_to_the_town_downwind(small, tmp_path):
    towns = [{"name": name, "x": x, "y": 6, "radius": 4, "population": 50} for name, x in
             (("West", 7), ("East", 23))]  # fmt: skip
    overrides = BASE | {"mesh.towns": towns, "initial.S": 1, "time.end": 2, "time.step": 0.25}
    overrides |= {"initial.I": "0.01 * exp(-(x - 15)^2 / 4)", "diffusion.I": "4 * N"}
    overrides["control"] = {"budget": 20, "care": {"max": 1}}
    for wind, downwind in ((4, "East"), (-4, "West")):
        overrides["drift.I.velocity"] = [wind, 0]
        table = spatial.optimise(small, tmp_path / downwind, overrides=overrides).table(
            "allocation"
        )
        care = dict(zip(table["place"], table["care"], strict=True))
        assert care[downwind] > 0.9 * sum(care.values())


@pytest.mark.parametrize(
    ("diffusion", "warning"),
    [
        (9, None),
        (1, r"drift of I: .* added \d+% .*refine by \d "),
        (0, "far more than its own"),
    ],
)
def test_a_mesh_too_coarse_for_a_drift_is_warned_of(small, tmp_path, diffusion, warning):
    overrides = BASE | {"drift.I.velocity": [2, 0], "parameters.diffusion": diffusion}
    for question in (spatial.run, spatial.analyse):
        summary = question(small, tmp_path / question.__name__, overrides=overrides).summary
        found = [message for message in summary["warnings"] if "drift" in message]
        assert len(found) == bool(warning)
        assert not warning or re.search(warning, found[0])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"drift.I.velocity": 1}, r"drift.I.velocity: on this mesh it is \[along x, along y\]"),
        ({"drift.I.velocity": ["1 / (x - 30)", 0]}, "drift.I.velocity: .* not finite .* x = 30"),
        ({"drift.I.velocity": ["wnid", 0]}, "drift.I.velocity: unknown name 'wnid'"),
        ({"drift.J.velocity": [1, 0]}, "drift: .*'J'"),
        ({"drift.I": [1, 0]}, "drift.I: should be a table"),
        ({"drift.I": {}}, "drift.I: give 'velocity', 'up', or"),
        ({"drift.I.sensitivity": 2}, "'sensitivity' goes with 'up'"),
        ({"drift.I.up": "log(R)"}, r"drift.I.up: is not finite \(-inf\) .* densities of R"),
        ({"drift.I.speed": 2}, "'speed' and 'towards' go together"),
        ({"drift.I": {"speed": 2, "towards": {"x": 0, "y": 0}}}, "I does not live on them"),
        ({"drift.I": {"speed": 2, "towards": {"x": 0}}}, "drift.I.towards: give one of"),
        ({"diffusion.I": "1 - 2 * S"}, r"diffusion.I: is negative \(-1.9\d+\) at x = .*, t = 0,"),
        ({"diffusion.I.density": "x - 1"}, "diffusion.I.density: .* negative"),
        ({"diffusion.I.density": "population"}, "the mesh has no 'population'"),
        ({"diffusion.I": {"density": 1}}, "diffusion.I.value: this key is required"),
        ({"diffusion.I": {"value": 1, "dencity": 1}}, "unknown key 'dencity'.*density"),
        ({"diffusion.I": {"value": [[2, 0], [0, 1]], "ecological": True}}, "needs one number"),
        ({"diffusion.I": {"along": "S", "across": 1, "direction": 0}}, "not change its shape"),
        ({"boundaries.left.I.outflow": True}, "outflow: I has no velocity"),
        ({"boundaries.left.I.permeability": -1}, "permeability: the value is negative"),
        ({"boundaries.left.I.outside": 1}, "'outside' goes with 'permeability'"),
        ({"boundaries.left.I": {"value": 1, "permeability": 1}}, "give either 'value' or"),
        ({"boundaries.lefft.I.permeability": 1}, "'lefft'.*left"),
        (
            ROAD | WATER | {"diffusion.W": 1, "boundaries.bottom.W.permeability": 1},
            "boundaries.bottom.W: no line ends on this part",
        ),
        (
            ROAD | WATER | {"drift.W": {"speed": 1, "towards": {"town": "Gao"}}},
            "drift.W.towards.town: .*'Gao'",
        ),
    ],
)
def test_bad_input_is_refused_before_the_solve(small, overrides, message):
    with pytest.raises(InputError, match=message):
        spatial.Simulation(small, BASE | overrides)


def test_a_diffusion_that_turns_negative_stops_the_run_and_says_where(small):
    simulation = spatial.Simulation(small, BASE | {"diffusion.I": "0.02 - I", "time.end": 4})
    with pytest.raises(InputError, match=r"diffusion.I: is negative .* t = 0\.\d+"):
        simulation.run()
