"""`Simulation`: runs in memory, in pieces, with changes, and with values from Python."""

import gc
import json
import math
import re
import tracemalloc
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest

import spatial
from epifield import InputError, load_results

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


@pytest.fixture
def decay(small):
    """Nobody is infected anew, so the infected go as exp(−∫care) in total."""
    small["parameters"]["transmission"] = 0.0
    small["initial"]["I"] = 0.5
    small["time"]["tolerance"] = 1e-9
    return spatial.Simulation(small)


def assert_same(one, other, tolerance=0.0):
    assert list(one.series) == list(other.series)
    for title, column in one.series.items():
        np.testing.assert_allclose(other.series[title], column, rtol=tolerance, atol=0)
    assert one.frame().keys() == other.frame().keys()
    for name, field in one.frame().items():
        np.testing.assert_allclose(other.frame()[name], field, rtol=tolerance, atol=0)


def test_a_run_in_memory_is_that_of_the_command_and_writes_nothing(simulate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = {"mesh.refine": 0.3, "time.end": 30, "output.integrals.cared": "care * I"}
    simulation = spatial.Simulation("two-towns", overrides)
    simulation.run({"transmission": 0.0})
    memory = simulation.run()
    assert memory.folder is None and not list(tmp_path.iterdir())
    folder = simulate("two-towns", overrides)
    assert_same(folder, memory, 1e-12)
    assert {**memory.summary, "seconds": 0} == {**folder.summary, "seconds": 0}
    np.testing.assert_allclose(memory.table("towns")["cases"], folder.table("towns")["cases"])


@pytest.mark.parametrize(
    ("changes", "in_full"),
    [
        (
            {"care": np.float64(0.4), "diffusion": 1},
            {"parameters.care": 0.4, "parameters.diffusion": 1},
        ),
        ({"care": "0.01 * x", "time.end": 2}, {"parameters.care": "0.01 * x", "time.end": 2}),
        ({"initial.S": 2}, {"initial.S": 2}),
    ],
)
def test_changes_give_what_a_new_scenario_does_and_last_one_run(small, simulate, changes, in_full):
    simulation = spatial.Simulation(small)
    first = simulation.run()
    assert_same(simulate(small, in_full), simulation.run(changes), 1e-12)
    assert_same(first, simulation.run())


def test_advancing_from_frame_to_frame_is_one_run(small):
    small["time"] |= {"end": 1.0, "every": 0.1}
    simulation = spatial.Simulation(small)
    whole = simulation.run()
    simulation.reset()
    for frame in (0, 3, 3, 7):
        simulation.advance(0.1 * frame)
    early = simulation.results()
    simulation.advance()
    assert_same(whole, simulation.results())
    assert simulation.results().summary["steps"] == whole.summary["steps"]
    assert len(early.times) == 8 and early.summary["stopped_at"] == 0.7


def test_changes_between_frames_follow_the_exact_solution(decay):
    decay.advance(1.3)
    assert decay.time == 1.3
    decay.set_parameters({"care": 0.6})
    decay.advance(2.5)
    decay.set_state({"I": 3 * decay.state["I"], "S": lambda x, t: t + 0 * x[0]})
    decay.advance()
    exact = 3 * 0.5 * math.exp(-0.15 * 1.3 - 0.6 * 2.7)
    np.testing.assert_allclose(decay.state["I"], exact, rtol=1e-6)
    assert decay.totals["S"] == pytest.approx(2.5 * 360)
    summary = decay.results().summary
    assert summary["balance_error"] < 1e-12 and summary["cases"] == 0
    assert len(summary["changes"]) == 2


def test_an_observer_sees_each_frame_once_and_may_intervene(decay):
    seen = []

    def more_care_later(simulation):
        seen.append(simulation.time)
        if simulation.time == 2:
            simulation.set_parameters({"care": 1.0})

    decay.advance(1, [more_care_later])
    decay.advance(observers=[more_care_later])
    assert seen == [0, 1, 2, 3, 4]
    assert decay.totals["I"] == pytest.approx(180 * math.exp(-0.3 - 2), rel=1e-6)


def test_arrays_and_functions_give_what_the_formula_does(small):
    from dolfinx import fem

    simulation = spatial.Simulation(small)

    def rising(x):
        return 0.1 + 0.01 * x[0] + 0.02 * x[1]

    function = fem.Function(simulation.space)
    function.interpolate(rising)
    for key in ("care", "diffusion", "initial.S"):
        expected = simulation.run({key: "0.1 + 0.01 * x + 0.02 * y"})
        for value in (rising, rising(simulation.points.T), function):
            assert_same(expected, simulation.run({key: value}), 1e-9)
    assert_same(expected, spatial.Simulation(small, {"initial.S": rising}).run(), 1e-9)


def test_an_array_that_the_caller_changes_later_has_no_effect(small):
    care = np.full(len(spatial.Simulation(small).points), 0.3)
    simulation = spatial.Simulation(small, {"care": care})
    care[:] = 5
    assert_same(simulation.run({"care": "0.3"}), simulation.run(), 1e-12)


def test_fields_are_dolfinx_functions_on_its_mesh(small):
    import ufl
    from dolfinx import fem

    simulation = spatial.Simulation(small)
    results = simulation.run()
    infected = simulation.function("I")
    total = fem.assemble_scalar(fem.form(infected * ufl.dx(simulation.mesh)))
    assert total == pytest.approx(results.summary["totals"]["I"], rel=1e-12)
    np.testing.assert_array_equal(simulation.state["I"], results.frame()["I"])
    np.testing.assert_array_equal(simulation.points, results.points)
    with pytest.raises(ValueError, match="read-only"):
        simulation.state["I"][0] = 1


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda s: s.run({"cair": 0.2}), "no parameter 'cair'.*care"),
        (lambda s: s.run({"care": np.ones(3)}), r"parameters.care: .* nodes.*\(3,\)"),
        (lambda s: s.run({"care": -1}), "negative"),
        (lambda s: s.run({"mesh.size": 2}), "mesh.size: would change the mesh"),
        (lambda s: s.run({"diffusion.I": np.ones(3)}), "only a whole parameter"),
        (lambda s: s.run(0.2), "as a dict"),
        (lambda s: s.run(observers=print), "list of functions"),
        (lambda s: s.advance(5), "time.end = 4"),
        (lambda s: s.advance(math.nan), "not between"),
        (lambda s: (s.advance(2), s.advance(1)), "present time, 2"),
        (lambda s: s.set_parameters({"time.end": 9}), "not a parameter"),
        (lambda s: s.set_state({"E": 1}), "set_state.*'E'"),
        (lambda s: s.set_state({"I": -s.state["S"]}), "set_state: I.*negative"),
        (lambda s: (s.set_parameters({"care": 1}), s.run()), "would drop"),
        (lambda s: s.function("J"), "'J'"),
    ],
)
def test_bad_input_is_named_and_leaves_the_simulation_usable(decay, act, message):
    with pytest.raises(InputError, match=message):
        act(decay)
    decay.reset()
    assert decay.run().summary["totals"]["I"] == pytest.approx(180 * math.exp(-0.6), rel=1e-6)


def test_a_parameter_that_shapes_the_mesh_is_refused(small):
    small["parameters"]["ratio"] = 4.0
    small["diffusion"]["I"] = [["ratio * diffusion", 0], [0, "diffusion"]]
    simulation = spatial.Simulation(small)
    simulation.reset({"diffusion": 2.0})
    with pytest.raises(InputError, match=r"ratio: would change the mesh, .* diffusion tensor"):
        simulation.run({"ratio": 9.0})


def test_a_parameter_of_the_initial_state_warns_when_set_in_a_run(small):
    small["parameters"]["people"], small["initial"]["S"] = 1.0, "people"
    with pytest.warns(UserWarning, match="initial state depends"):
        spatial.Simulation(small).set_parameters({"people": 2})


def test_a_warning_is_given_once_but_stays_in_every_summary(small):
    simulation = spatial.Simulation(small, {"diffusion": 0.05})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = [simulation.run({"transmission": rate}) for rate in (1.0, 2.0, 3.0)]
    assert len({run.summary["warnings"][0] for run in runs}) == 3
    assert [(item.filename, "too coarse" in str(item.message)) for item in caught] == [
        (__file__, True)
    ]


def test_saved_results_open_and_keep_a_scenario_only_if_it_repeats_them(small, simulate, tmp_path):
    simulation = spatial.Simulation(small)
    results = simulation.run({"care": 0.3})
    simulation.run({"care": lambda x: 0.3}).save(tmp_path / "python")
    results.save(tmp_path / "plain")
    assert_same(results, load_results(tmp_path / "plain"), 1e-12)
    assert_same(results, simulate(tmp_path / "plain/scenario.toml"), 1e-12)
    with meshio.xdmf.TimeSeriesReader(tmp_path / "plain/fields.xdmf") as reader:
        assert reader.num_steps == 5
    assert (tmp_path / "python/view.py").exists()
    assert not (tmp_path / "python/scenario.toml").exists()


def test_memory_does_not_grow_with_the_runs(small):
    simulation = spatial.Simulation(small, {"time.end": 1, "time.step": 1})
    used = []
    tracemalloc.start()
    for batch in range(3):
        for run in range(20):
            simulation.run({"care": 0.01 * run, "diffusion": 1 + batch + run / 20})
        gc.collect()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    one_field = 8 * len(simulation.points)
    assert used[2] - used[1] < 20 * one_field / 2


ENSEMBLE = """
import json, sys, spatial
from mpi4py import MPI

world = MPI.COMM_WORLD
team = world.rank // 2
simulation = spatial.Simulation(sys.argv[1], comm=world.Split(team))
# The teams make different numbers of calls, so any use of the world would hang.
for _ in range(1 + team):
    simulation.reset({"care": 0.1 + 0.2 * team + 0.01 * simulation.points[:, 0]})
    simulation.advance(2)
    simulation.set_state({"S": simulation.state["S"] / 2})
    simulation.advance()
found = world.gather(simulation.results().frame()["I"].tolist())
if world.rank == 0:
    print(json.dumps(found))
"""


def test_an_ensemble_on_sub_communicators_gives_the_serial_results(small, toml, shell):
    done = shell("python", "-c", ENSEMBLE, toml(small), ranks=3, timeout=150)
    simulation = spatial.Simulation(small)
    for found, care in zip(json.loads(done.stdout), (0.1, 0.1, 0.3), strict=True):
        simulation.reset({"care": f"{care} + 0.01 * x"})
        simulation.advance(2)
        simulation.set_state({"S": simulation.state["S"] / 2})
        simulation.advance()
        np.testing.assert_allclose(found, simulation.state["I"], rtol=1e-8)


def test_a_loop_of_commands_warns_once(small, toml, shell):
    loop = (
        "import spatial\n"
        "for rate in (1, 2):\n"
        "    changes = {'parameters.diffusion': 0.05, 'parameters.transmission': rate}\n"
        "    spatial.run('scenario.toml', overrides=changes)"
    )
    toml(small)
    assert shell("python", "-c", loop).stderr.count("<string>:4: UserWarning: The mesh is") == 1


def test_a_command_is_a_question_and_an_entry_in_the_table(small, toml, tmp_path, shell):
    """The example of docs/architecture.md."""
    page = (Path(spatial.__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
    question, entry = re.findall(r"```py\n(.*?)```", page, re.DOTALL)[:2]
    (tmp_path / "peak").mkdir()
    (tmp_path / "peak/__init__.py").touch()
    imports = "from spatial._questions.question import *\nfrom spatial._questions.text import *\n"
    (tmp_path / "peak/question.py").write_text(imports + question)
    script = (
        "import sys, spatial._cli, spatial._questions\n"
        "from spatial._commands.table import COMMANDS, Command\n"
        "spatial._questions.__path__.append('.')\n"
        f"COMMANDS.update({{{entry}}})\n"
        "sys.exit(spatial._cli.main())"
    )
    assert "at t = 4" in shell("python", "-c", script, "peak", toml(small)).stdout
    assert len(load_results(tmp_path / "results/scenario-peak").table("incidence")["time"]) == 5
