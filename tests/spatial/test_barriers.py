"""Crossing barriers, against exact solutions and against the same lattice without a barrier."""

import meshio
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import brentq

import spatial
from epifield import InputError, load_results
from spatial._domain.domain import Domain
from spatial._domain.store import open_mesh, store_mesh
from spatial._parallel.ranks import Ranks
from spatial._scenario.model import ParsedModel
from spatial._solver.adjoint import Adjoint, total_cases
from spatial._solver.clock import Clock
from spatial._solver.controller import Controller
from spatial._solver.problem import Problem
from tests.spatial.lattices import edges_along, lattice, laying_barriers

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")

RIVER = {"points": [[10, 0], [10, 12]], "class": "river"}
FENCE = {"points": [[4, 6], [24, 6]], "class": "fence"}
TRAVELLERS = {
    "model.compartments": ["S", "I", "R", "T"],
    "model.infected": ["I", "T"],
    "model.on_lines": ["T"],
    "model.lines": "bottom",
    "model.flows": [
        {"from": "S", "to": "I", "rate": "transmission * S * I"},
        {"from": "I", "to": "R", "rate": "care * I"},
        {"from": "I", "to": "T", "rate": "I"},
        {"from": "T", "to": "I", "rate": "T"},
    ],
    "diffusion.T": 30,
}
EVERYTHING = TRAVELLERS | {
    "mesh.barriers": [RIVER, FENCE],
    "diffusion.S": "1 + x / 30",
    "barriers.permeability": {"river": "open * (t < 1.5) + 0.02 * y + 0.1", "other": 300},
    "barriers.compartments.S": {"fence": "0.1 * t"},
}


@pytest.fixture(autouse=True)
def lattices(monkeypatch, tmp_path):
    monkeypatch.setattr("spatial._domain.meshing.cache_folder", lambda _: tmp_path)
    monkeypatch.setattr("meshes._build.build_mesh", laying_barriers)


@pytest.fixture
def river(small):
    small["mesh"]["barriers"] = [RIVER]
    return small


def slowest_decay(left, right, diffusion, permeability):
    """With u = A·cos kx on one slab and B·cos k(L − x) on the other, D·k/P = cot ka + cot kb."""

    def mismatch(k):
        return diffusion * k / permeability - 1 / np.tan(k * left) - 1 / np.tan(k * right)

    return diffusion * brentq(mismatch, 1e-9, np.pi / max(left, right) - 1e-9) ** 2


def measured_decay(results, field="I"):
    excess = np.ptp(results.field(field), axis=1)
    return np.log(excess[-2] / excess[-1]) / (results.times[-1] - results.times[-2])


SLABS = {
    "model": {"compartments": ["I"], "infected": []},
    "diffusion": {"I": 2.0},
    "initial": {"I": "1 + cos(pi * x / 5)"},
    "mesh": {"shape": "rectangle", "bounds": [[0, 5], [0, 1]], "barriers": [[[2, 0], [2, 1]]]},
    "time": {"end": 12, "every": 2, "step": 0.002},
}


@pytest.mark.parametrize("permeability", [0.4, 5.0, "open"])
def test_two_slabs_decay_at_the_exact_rate_to_second_order(simulate, permeability):
    exact = 2 * (np.pi / 5) ** 2
    if permeability != "open":
        exact = slowest_decay(2, 3, 2.0, permeability)
    runs = [
        simulate(SLABS, {"barriers.permeability": permeability, "mesh.size": size})
        for size in (0.5, 0.25, 0.125)
    ]
    errors = np.abs([measured_decay(results) / exact - 1 for results in runs])
    assert errors[-1] < 1e-3
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.15)


def test_classes_that_run_together_are_in_series(tmp_path):
    mesh = lattice(5, 1, 0.25)
    line = edges_along(mesh, (2, 0), (2, 1))
    mesh.barriers = {"river": line, "fence": line[::-1, ::-1]}
    for given, together in (({"river": 0.6, "fence": 1.2}, 0.4), ({"river": "open"}, 0)):
        problem = problem_on(mesh, SLABS, {"barriers.permeability": given}, tmp_path)
        state = np.zeros((problem.rows, problem.domain.size))
        west = problem.domain.cell_dofs[problem.domain.cells.points[:, 0] < 2]
        state[0, west], change = 1.0, np.zeros_like(state)
        problem.movements[0].add_rate(change, state, 0.0)
        assert (change * (1 - state) @ problem.domain.mass)[0] == pytest.approx(together)


def test_a_line_crosses_by_the_same_rule(simulate):
    line = {"model.on_lines": ["I"], "model.lines": "bottom", "mesh.size": 0.125}
    results = simulate(SLABS, line | {"barriers.permeability": 0.4})
    excess = np.ptp(results.field("I")[:, results.points[:, 1] == 0], axis=1)
    rate = np.log(excess[-2] / excess[-1]) / 2
    assert rate == pytest.approx(slowest_decay(2, 3, 2.0, 0.4), rel=1e-3)


def problem_on(mesh, scenario, overrides, folder):
    store_mesh(mesh, folder / "own.h5")
    model = ParsedModel(spatial.load(scenario, overrides))
    return Problem(model, Domain(open_mesh(folder / "own.h5"), Ranks.world()))


def test_a_road_corridor_crosses_by_the_same_rule(tmp_path):
    mesh = lattice(5, 1, 0.125)
    mesh.barriers = {"river": edges_along(mesh, (2, 0), (2, 1))}
    mesh.road_classes, mesh.cell_road_class = ["road"], np.zeros(len(mesh.cells), dtype=np.int32)
    mesh.road_tensor = np.tile([1.0, 0.0, 0.0], (len(mesh.cells), 1))
    # Along x this is 0.75 + (2 − 0.25).
    across = [[0.75, 0], [0, 0.25]]
    keys = {"diffusion.I": {"along": 2, "across": across, "direction": "roads"}}
    problem = problem_on(mesh, SLABS, keys | {"barriers.permeability": 0.4}, tmp_path)
    operator, factor = problem.movements[0].operator(0.0)
    rates = np.sort(np.linalg.eigvals(operator.network.matrix(0, -factor)[:, :]).real)
    assert rates[1] == pytest.approx(slowest_decay(2, 3, 2.5, 0.4), rel=1e-3)


def test_a_line_on_a_barrier_is_refused(tmp_path):
    mesh = lattice(5, 1, 0.5)
    mesh.road_edges = edges_along(mesh, (2, 0), (2, 1))
    mesh.barriers = {"river": mesh.road_edges}
    with pytest.raises(InputError, match="a line runs on a barrier"):
        problem_on(mesh, SLABS, {"model.on_lines": ["I"]}, tmp_path)


def east(results, field="I"):
    return results.field(field)[:, results.points[:, 0] > 10]


def test_not_given_is_closed_but_for_a_gap(simulate, river):
    river["initial"]["I"] = "0.01 * (x < 8)"
    assert east(simulate(river)).max() == 0
    assert east(simulate(river, TRAVELLERS)).max() == 0
    bridged = [[[10, 0], [10, 5]], [[10, 7], [10, 12]]]
    assert east(simulate(river, {"mesh.barriers": bridged})).max() > 0.01


def test_a_border_opens_on_a_date_and_for_one_compartment(simulate, river):
    river["initial"] |= {"I": "0.01 * (x < 8)", "R": "1 * (x < 8)"}
    river["diffusion"]["R"] = 3
    river["parameters"]["border"] = {"times": [0, 2], "values": [0, 0.5]}
    river["barriers"] = {"permeability": "closed", "compartments": {"R": {"River": "border"}}}
    results = simulate(river)
    assert east(results).max() == 0
    assert (east(results, "R").max(axis=1) > 0).tolist() == [False] * 3 + [True] * 2


@pytest.mark.parametrize("permeability", ["open", 1e9])
def test_open_is_no_barrier_and_no_stiffer(simulate, small, tmp_path, permeability):
    keys = {"time.step": 0.01}
    barriers = {"mesh.barriers": [RIVER, FENCE], "barriers.permeability": permeability}
    plain, opened = simulate(small, keys), simulate(small, keys | barriers)
    assert opened.summary["totals"] == pytest.approx(plain.summary["totals"], rel=1e-6)
    scenarios = [spatial.load(small, given) for given in (keys, keys | barriers)]
    problems = [problem_on(laying_barriers(s.mesh), s, None, tmp_path) for s in scenarios]
    fastest = [[d.operator(0.0)[0].network.fastest for d in p.movements] for p in problems]
    assert fastest[1] == pytest.approx(fastest[0])


def test_open_tends_to_no_barrier_where_the_banks_react_differently(simulate, small):
    """At the crossing, the two banks' nodes have different lengths of line to their areas."""

    def difference(size):
        keys = TRAVELLERS | {"time.step": 0.01, "mesh.size": size}
        barriers = {"mesh.barriers": [RIVER], "barriers.permeability": "open"}
        plain, opened = simulate(small, keys), simulate(small, keys | barriers)
        return abs(opened.summary["totals"]["T"] / plain.summary["totals"]["T"] - 1)

    assert difference(0.5) < difference(1.0) / 3 < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_any_permeability_keeps_people_and_signs(simulate, small, seed):
    river, fence = 10 ** np.random.default_rng(seed).uniform(-3, 6, 2)
    permeability = {"river": f"{river} * (1 + sin(y + t))", "fence": fence}
    summary = simulate(small, EVERYTHING | {"barriers.permeability": permeability}).summary
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-10


def test_resuming(simulate, small, tmp_path):
    keys = EVERYTHING | {"time.step": 0.05}
    spatial.run(small, tmp_path / "parts", overrides=keys | {"time.end": 1})
    resumed = spatial.run(small, tmp_path / "parts", overrides=keys, resume=True)
    assert resumed.field("I") == pytest.approx(simulate(small, keys).field("I"), abs=1e-12)


@pytest.mark.slow
def test_three_ranks_agree_with_one(simulate, small, shell, toml, tmp_path):
    path = toml(small)
    mesh = laying_barriers(spatial.load(small, EVERYTHING).mesh)
    store_mesh(mesh, tmp_path / "own.h5")
    script = (
        "import pathlib, spatial, spatial._domain.store as store\n"
        "import spatial._simulation.simulation as run\n"
        "run.obtain_mesh = lambda *_: store.open_mesh(pathlib.Path('own.h5').absolute())\n"
        f"spatial.run({str(path)!r}, 'three', overrides={EVERYTHING!r})"
    )
    shell("python", "-c", script, ranks=3, timeout=120)
    three, one = load_results(tmp_path / "three"), simulate(small, EVERYTHING)
    assert three.summary["ranks"] == 3
    for name in "SIRT":
        assert three.field(name) == pytest.approx(one.field(name), abs=1e-10, nan_ok=True)


def test_analyse_finds_the_exact_threshold(tmp_path):
    """With u = 0 at the far end, the slabs' modes are cos kx and sin k(5 − x)."""
    flows = [{"to": "I", "rate": "3 * I", "infection": True}, {"from": "I", "rate": "I"}]
    keys = {"model.infected": ["I"], "model.flows": flows, "boundaries.right.I.value": 0}
    keys |= {"barriers.permeability": 0.4, "mesh.size": 0.125, "output.figures": False}
    k = brentq(lambda k: 2 * k / 0.4 - 1 / np.tan(2 * k) + np.tan(3 * k), 1e-6, np.pi / 6 - 1e-6)
    summary = spatial.analyse(SLABS, tmp_path / "out", overrides=keys).summary
    assert summary["R0"] == pytest.approx(3 / (1 + 2 * k**2), rel=1e-4)


def test_the_adjoint_has_a_taylor_remainder_of_second_order(small, tmp_path):
    scenario = spatial.load(small, EVERYTHING)
    problem = problem_on(laying_barriers(scenario.mesh), scenario, None, tmp_path)
    domain, controller = problem.domain, Controller(problem, record=True)
    controller.run(problem.initial_state(), Clock())
    adjoint = Adjoint(controller.taken, total_cases(domain.size, 4.0), ["care"])
    gradient = adjoint.gradient(problem)
    slope = gradient.parameters[0, 0] @ (domain.mass * domain.points[:, 0])

    def remainder(size):
        keys = {"parameters.care": f"0.15 + {size} * x"}
        moved = Problem(ParsedModel(spatial.load(scenario, keys)), domain)
        state = moved.initial_state()
        Controller(moved, schedule=controller.taken).run(state, Clock())
        return moved.totals(state)[moved.cases_row] - gradient.value - size * slope

    remainders = np.abs([remainder(size) for size in (4e-4, 2e-4, 1e-4)])
    assert np.log2(remainders[:-1] / remainders[1:]) == pytest.approx([2, 2], abs=0.05)


@pytest.mark.filterwarnings("ignore")
def test_theory_claims_a_speed_only_if_the_barriers_are_always_open(simulate, river):
    river["front"] = {"direction": [1, 0]}
    summary = simulate(river, {"barriers.permeability": "open * (t < 2)"}).summary
    assert summary["least_speed"] is None
    assert "barriers" in " ".join(summary["front_notes"])
    summary = simulate(river, {"barriers.permeability": "open"}).summary
    assert summary["least_speed"] == pytest.approx(2 * np.sqrt(4 * 0.85), rel=5e-3)


def test_barriers_are_drawn_and_are_no_border(simulate, river):
    keys = {"mesh.barriers": [RIVER, FENCE], "output.figures": True, "output.animation": False}
    folder = simulate(river, keys).folder

    def lengths(name):
        overlay = meshio.read(folder / "overlays" / f"{name}.vtu")
        sides = np.diff(overlay.points[overlay.cells_dict["line"]], axis=1)
        return np.linalg.norm(sides, axis=2).ravel(), overlay.cell_data

    assert lengths("border")[0].sum() == pytest.approx(84)
    sides, data = lengths("barriers")
    assert np.bincount(data["class"][0], sides) == pytest.approx([12, 20])
    pictures = [imread(path)[..., :3] for path in folder.rglob("*.png")]
    teal = np.array([0x0A, 0x8F, 0x9E]) / 255
    assert max((np.abs(picture - teal).max(axis=2) < 0.02).sum() for picture in pictures) > 500


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"barriers.permeability": -1}, "barriers.permeability: the value is negative"),
        ({"barriers.permeability": "y - 3"}, r"barriers.permeability: .* negative .* x = 10"),
        ({"barriers.permeability": "2 - t"}, r"barriers.permeability: .* negative .* t = "),
        ({"barriers.permeability": {"rivr": 1}}, r"permeability.rivr: .*river"),
        ({"barriers.permeability": {"river": 1, "River": 2}}, "given twice"),
        ({"barriers.permeability": "I"}, "cannot depend on 'I'"),
        ({"barriers.compartments.S": 1}, "S does not diffuse"),
        ({"barriers.permeability": 1, "mesh.barriers": "none"}, "the mesh has none"),
    ],
)
def test_bad_input(simulate, river, keys, message):
    with pytest.raises(InputError, match=message):
        simulate(river, keys)
