"""Contact at a distance: kernels and totals, against exact solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.special import k0

import spatial
from epifield._errors import InputError
from spatial._questions.compare.variants import list_variants
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.model import ParsedModel
from tests.spatial.distant import FORCE, KINDS, finished, orders, zoned

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
LINE = {"shape": "interval", "bounds": [0, 10], "size": 0.25}


def gathered(contact, mesh, density, **tables):
    """Return the points, and a contact's values at the start."""
    scenario = {
        "model": {
            "compartments": ["u", "w"],
            "infected": [],
            "flows": [{"to": "w", "rate": "near"}],
        },
        "contacts": {"near": {"of": "u", **contact}},
        "initial": {"u": density},
        "mesh": mesh,
        "time": {"end": 1},
    }
    run = spatial.Simulation(scenario | tables).trajectory
    values = run.problem.evaluate(run.problem.system.flows[0].rate, run.state, 0.0)
    return run.problem.domain, run.state[0], values


def test_kernels_damp_a_wave_as_they_should_to_second_order():
    kernels = [{"reach": 0.7, "weight": 0.9}, {"reach": 5, "weight": 0.1}]
    wave = 0.3 * np.pi
    factor = 0.9 / (1 + (0.7 * wave) ** 2) + 0.1 / (1 + (5 * wave) ** 2)

    def error(size):
        domain, _, mean = gathered({"kernels": kernels}, LINE | {"size": size}, "1 + cos(0.3*pi*x)")
        return np.abs(mean - 1 - factor * np.cos(wave * domain.points[:, 0])).max()

    assert orders([error(size) for size in (0.5, 0.25, 0.125)]) == pytest.approx([2, 2], abs=0.05)


def test_a_stretched_kernel_is_a_bessel_function_in_its_own_metric():
    mesh = {"shape": "rectangle", "bounds": [[-40, 40], [-25, 25]], "size": 0.5}
    reach = {"along": 4, "across": 1.5, "direction": 30}
    squared = "((x * sqrt(3) + y) / 8)^2 + ((y * sqrt(3) - x) / 3)^2"
    domain, u, mean = gathered({"reach": reach}, mesh, f"exp(-({squared}) / (2 * 0.3^2))")
    turn = np.exp(-1j * np.pi / 6) * (domain.points @ [1, 1j])
    distance = np.hypot(turn.real / 4, turn.imag / 1.5)
    ring = (distance > 2) & (distance < 4)
    exact = (u @ domain.mass) * np.exp(0.3**2 / 2) * k0(distance[ring]) / (2 * np.pi * 4 * 1.5)
    assert mean[ring] == pytest.approx(exact, rel=0.02)
    assert mean @ domain.mass == pytest.approx(u @ domain.mass, rel=1e-12)
    assert mean.min() > 0


def test_a_reach_follows_the_roads():
    mesh = {"shape": "rectangle", "bounds": [[0, 60], [-20, 20]], "size": 2, "road_width": 4}
    reach = {"along": 30, "across": 2, "direction": "roads"}
    seed = "exp(-((x - 10)^2 + y^2) / 4)"
    domain, _, mean = gathered({"reach": reach}, mesh | {"roads": [[[0, 0], [60, 0]]]}, seed)
    on_road, beside = (
        np.linalg.norm(domain.points - at, axis=1).argmin() for at in ([28, 0], [10, 18])
    )
    assert mean[on_road] > 300 * mean[beside] > 0


@pytest.mark.parametrize("permeability", [None, 0.8, "open"])
def test_a_barrier_passes_what_its_permeability_allows(permeability):
    """With u = 1 on the left half, the mean on the right is a·cosh((10 − x)/ℓ)."""
    mesh = {"shape": "rectangle", "bounds": [[0, 10], [0, 1]], "size": 0.2}
    mesh["barriers"] = [[[5, 0], [5, 1]]]
    mesh["zones"] = [{"name": "Left", "points": [[0, 0], [5, 0], [5, 1], [0, 1]]}]
    contact = {"reach": 2, "permeability": permeability}
    domain, _, mean = gathered(contact, mesh, {"value": 0, "zones": {"Left": 1}})
    resistance = {None: np.inf, 0.8: 1 / 0.8, "open": 0}[permeability]
    size = 1 / (2 * np.cosh(2.5) + resistance * 2 * np.sinh(2.5))
    x = domain.points[:, 0]
    assert mean[x > 5.1] == pytest.approx(size * np.cosh((10 - x[x > 5.1]) / 2), rel=0.005, abs=0)


def test_nothing_reaches_across_water():
    contact = {"of": FORCE, "reach": 100}
    run = finished("islands", {"contacts.force": contact, "travel": None})
    assert [place.cases > 0 for place in run.places()] == [True, False, False]


def test_totals_count_the_people_of_a_zone_or_the_region():
    mesh = zoned(KINDS["kernel"]).mesh.model_dump(exclude_none=True)
    people = {"value": 1.0, "zones": {"Mid": 3.0, "East": 0.5}}
    domain, _, total = gathered({"total": "zones"}, mesh, people)
    for middle, expected in ((5, 120), (15, 360), (25, 60)):
        assert total[abs(domain.points[:, 0] - middle) < 4.9] == pytest.approx(expected, rel=1e-12)
    assert gathered({"total": "region"}, mesh, people)[2] == pytest.approx(540, rel=1e-12)


@pytest.mark.parametrize("held", [False, True], ids=["split", "beside a fixed value"])
def test_second_order_in_time_with_diffusion(held):
    """SciPy integrates the same nodes' equations, with a dense kernel."""
    changes = {
        "mesh.size": 0.5,
        "mesh.bounds": [0, 10],
        "front": None,
        "diffusion.I": 0.5,
        "parameters.transmission": "2 + sin(3 * t)",
        "initial.I": "0.1 * cos(pi * x / 20)^2",
        "boundaries": {"right": {"I": {"value": 0}}} if held else {},
        "time.end": 1,
    }
    x = np.linspace(0, 10, 21)
    laplacian = (np.eye(21, k=1) + np.eye(21, k=-1) - 2 * np.eye(21)) / 0.25
    laplacian[0, 1] = laplacian[-1, -2] = 2 / 0.25
    kernel, free = np.linalg.inv(np.eye(21) - laplacian), (x < 10) | (not held)

    def change(time, state):
        healthy, ill = state.reshape(2, -1)
        new = (2 + np.sin(3 * time)) * healthy * (kernel @ ill)
        return np.append(-new, free * (new - ill + 0.5 * laplacian @ ill))

    start = np.append(np.ones(21), 0.1 * np.cos(np.pi * x / 20) ** 2)
    exact = solve_ivp(change, (0, 1), start, rtol=1e-11, atol=1e-13).y[21:, -1]

    def error(step):
        run = finished("kendall-front", changes | {"time.step": step})
        return np.abs(run.state[1, np.argsort(run.problem.domain.points[:, 0])] - exact).max()

    assert orders([error(step) for step in (0.02, 0.01, 0.005)]) == pytest.approx([2, 2], abs=0.1)


def test_a_huge_step_stays_positive_and_balanced():
    run = finished(zoned(KINDS["all together"], {"parameters.contact": 500, "time.step": 1}))
    assert run.outcome()["totals"]["S"] < 1


def test_the_automatic_step_sees_growth_that_comes_from_afar():
    """The leading edge grows at 9 − 1, and holds too few to show in the step's error."""
    changes = {"mesh.bounds": [0, 20], "transmission": 9, "time.tolerance": 0.1, "time.end": 1}
    steps = spatial.Simulation("kendall-front", changes).trajectory.advance(record=True)
    assert steps[0].length <= 1 / 8


@pytest.mark.parametrize(
    ("values", "end"),
    [pytest.param((2, 1, 1), 100, marks=pytest.mark.slow), ((3, 0.5, 2), 24)],
)
def test_kendall_front_has_the_least_speed(simulate, values, end):
    transmission, recovery, reach = values
    names = "parameters.transmission", "parameters.recovery", "parameters.reach"
    changes = dict(zip(names, values, strict=True)) | {"time.end": end, "mesh.size": 0.1 * reach**2}
    summary = simulate("kendall-front", changes).summary
    least = minimize_scalar(
        lambda k: (transmission / (1 - (reach * k) ** 2) - recovery) / k,
        bounds=(0.01 / reach, 0.99 / reach),
    ).fun
    assert summary["least_speed"] == pytest.approx(least, rel=1e-6)
    assert summary["front_speed"] == pytest.approx(least, rel=0.01)
    assert summary["R0"] == pytest.approx(transmission / recovery)
    assert summary["warnings"] == []


def test_a_mesh_too_coarse_for_the_reach_is_warned_of():
    def warnings(reach):
        return finished(zoned(KINDS["kernel"], {"parameters.reach": reach})).check_mesh()[1]

    assert warnings(3) == []
    assert "contacts.force.reach: the mesh is too coarse for this reach" in warnings(0.7)[0]


def test_the_checks_of_a_model_see_through_contacts():
    def warnings(changes):
        return " ".join(scenario_warnings(ParsedModel(zoned(KINDS["kernel"], changes))))

    assert warnings({}) == ""
    assert "leaves out R" in warnings({"contacts.force.of": "contact * (I + R) / N"})
    assert "contacts.idle has no effect" in warnings({"contacts.idle": {"of": "I", "reach": 1}})
    travel = {"kind": "commuting", "between": "zones", "law": "radiation", "scale": 0.1}
    assert "travel.work has no effect" in warnings({"travel.work": travel})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.reach": -1}, "parameters.reach: is negative"),
        ({"contacts.force.reach": "reach - x"}, r"contacts.force.reach: .* is negative"),
        ({"parameters.reach": 1e9}, "rounding would spoil"),
        ({"contacts.force.reach": "reach * I"}, "cannot depend on 'I'"),
        ({"contacts.force.reach": [["reach", 0], [0, 1]]}, "give one length"),
        ({"contacts.force.total": "zones"}, "give one of 'reach'"),
        ({"contacts.force.of": "contact * force"}, "in a circle: force → force"),
        ({"contacts.force.permeability": 1}, "the mesh has no barriers"),
        ({"contacts.N": {"of": "I", "reach": 1}}, "contacts.N: 'N' already has a meaning"),
        ({"contacts.care": {"of": "I", "reach": 1}}, "'care' already has a meaning"),
        ({"model.flows.1.rate": "care * force"}, "even when it is empty"),
        ({"contacts.force": {"of": "reach * contact * I", "total": "towns"}}, "has no towns"),
    ],
)
def test_bad_contacts_are_refused_before_the_solve(changes, message):
    with pytest.raises(InputError, match=message):
        spatial.Simulation(zoned(KINDS["kernel"], changes))


@pytest.mark.parametrize("name", ["contacts", "travel", "drift", "events"])
def test_a_parameter_named_like_a_later_table_keeps_its_meaning(small, name):
    small["parameters"][name] = 0.15
    small["parameters"]["care"] = name
    small["mesh"]["size"] = 3
    stepped = {"times": [0, 1], "values": [0.15, 0.6]}
    expected = spatial.Simulation(small, {f"parameters.{name}": stepped}).run().summary["cases"]
    assert spatial.Simulation(small, {name: stepped}).run().summary["cases"] == expected
    assert spatial.Simulation(small).run({name: stepped}).summary["cases"] == expected
    small["compare"] = {"variants": {"more": {name: stepped}}}
    assert list_variants(spatial.load(small))[1].overrides == {f"parameters.{name}": stepped}
