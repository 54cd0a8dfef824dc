"""Zones that touch are separate patches for travel and totals, and one land for all else."""

import json
import sys

import numpy as np
import pytest
from scipy.linalg import expm

import meshes
import spatial
from epifield import InputError
from epifield._scenario import to_table
from meshes._mesh import Mesh
from spatial._domain.store import open_mesh, store_mesh
from spatial._figures.painter import Painter
from spatial._parallel.ranks import Ranks
from spatial._questions.analyse.threshold import reproduction_number
from spatial._scenario.model import ParsedModel
from tests.spatial.distant import KINDS, TOWNS, ZONES, finished, orders, zoned
from tests.spatial.test_distant_questions import island_infections, radius
from tests.spatial.test_travel import MIGRATION, PATTERN, PEOPLE, cases, island_cases, people
from tests.spatial.transport_cases import BARRIERS, BASE, CASES, ROAD, WATER

pytestmark = pytest.mark.filterwarnings("ignore:.*[Tt]he mesh", "ignore:.*has no effect")

# The example's three islands, pushed together.
TOUCHING = {
    "mesh": {
        "shape": "rectangle",
        "bounds": [[0, 30], [0, 12]],
        "size": 10,
        "zones": [zone | {"name": name} for zone, name in zip(ZONES, "ABC", strict=True)],
    },
    "parameters.people": {"value": 0, "zones": dict(zip("ABC", PEOPLE / 120, strict=True))},
    "initial": {"S": "(1 - infected_share) * people", "I": "infected_share * people"},
}
# Three meet at a point, a border follows the river, and one zone meets the shore at a point only.
PATCHWORK = [
    {"name": "A", "points": [[0, 0], [8, 0], [8, 6], [0, 6]]},
    {"name": "B", "points": [[8, 0], [20, 5], [20, 12], [8, 12]]},
    {"name": "C", "points": [[0, 6], [8, 6], [8, 12], [4, 12]]},
]
OWN_NODES = {"contacts.everyone": {"of": "N", "total": "zones"}}
NEARBY = {"model.flows.0.rate": "transmission * S * near"}
MOVEMENTS = {
    "a tensor, a fixed value and seeds": {
        "diffusion.I": [[4, 1.5], [1.5, 2]],
        "boundaries.left.I.value": 0.002,
        "mesh.towns": TOWNS,
        "seeds": [{"town": "Ash", "people": 0.1}],
        "parameters.care": {"value": 0.1, "towns": {"Ash": 0.5}},
    },
    "lines and barriers": {
        **ROAD,
        **WATER,
        **BARRIERS,
        "model.flows": WATER["model.flows"][:2],
        "initial.W": "exp(-x / 5)",
        "diffusion.W": 30,
        "barriers.permeability": {"river": "0.3 + y / 9", "fence": "open"},
    },
    "a kernel": {
        **NEARBY,
        **BARRIERS,
        "contacts.near": {"of": "I", "reach": "1 + x / 9", "permeability": 0.4},
    },
    "taxis and crowding": CASES["all by N, with taxis"] | {"boundaries": {}},
    "drift over barriers": CASES["barriers"],
}


@pytest.mark.parametrize("commuting", [0, 1e-4, 0.02])
def test_commuting_is_that_of_whole_places(commuting):
    found = cases(finished("islands", TOUCHING | {"commuting": commuting, "time.step": 0.04}))
    assert found == pytest.approx(island_cases(lambda _: commuting * PATTERN, 60), rel=3e-4, abs=0)


def test_the_number_is_that_of_whole_places():
    problem = spatial.Simulation("islands", TOUCHING).trajectory.problem
    expected = radius(island_infections(0.02)) / 0.2
    assert reproduction_number(problem) == pytest.approx(expected, rel=1e-6)


def test_a_total_keeps_infection_in_its_zone():
    changes = {"initial.I": {"value": 0, "zones": {"West": 0.01}}, "time.end": 10}
    assert list(cases(finished(zoned(KINDS["totals"], changes))) > 0) == [True, False, False]


def test_migration_has_no_error_but_that_of_the_step():
    exact = PEOPLE @ expm(0.6 * (PATTERN - np.diag(PATTERN.sum(axis=1))))
    changes = MIGRATION | TOUCHING | {"commuting": 0.3, "time.end": 2}
    errors = [
        np.abs(people(finished("islands", changes | {"time.step": step})) - exact).max()
        for step in (0.1, 0.05)
    ]
    assert orders(errors) == pytest.approx([2], abs=0.05)


@pytest.mark.parametrize("name", MOVEMENTS)
def test_local_movement_crosses_as_if_nothing_were_there(small, name):
    changes = BASE | MOVEMENTS[name] | {"mesh.zones": PATCHWORK, "time.step": 0.25}
    whole, apart = (spatial.Simulation(small, changes | more).run() for more in ({}, OWN_NODES))
    assert len(apart.points) > len(whole.points) + 15
    for compartment in whole.summary["totals"]:
        assert apart.series[compartment] == pytest.approx(whole.series[compartment], rel=1e-9)
    assert apart.table("zones")["cases"] == pytest.approx(whole.table("zones")["cases"], rel=1e-9)


def test_a_kernel_carries_its_share_of_a_jump_over_the_border():
    """Of an even source on one side, reach / 2 crosses per km of border."""
    changes = {
        "contacts.force.of": "I",
        "initial.I": {"value": 0, "zones": {"West": 1}},
        **OWN_NODES,
    }

    def crossed(reach, size):
        scenario = zoned(KINDS["kernel"], changes, {"parameters.reach": reach, "mesh.size": size})
        run = spatial.Simulation(scenario).trajectory
        (kernel,) = run.problem.inputs.gatherings.values()
        near = kernel.apply(run.state[1], 0.0) * run.problem.domain.mass
        return (run.problem.nodes.zones @ near)[1:].sum() / 12

    # A mean that is of second order errs by about (size / reach)² / 8.
    for size in (2, 0.5):
        assert crossed(1, size) == pytest.approx(0.5, rel=size**2 / 8)
    assert crossed(0, 4) == 0


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_mesh_file_of_any_dimension(tmp_path, dimension):
    bounds = [[0, 30], [0, 4], [0, 3]][:dimension]
    shape = ("interval", "rectangle", "box")[dimension - 1]
    box = meshes.build(shape=shape, bounds=bounds[0] if dimension == 1 else bounds, size=2.5)
    zone = (box.points[box.cells, 0].mean(axis=1) // 10).astype(np.int32)
    meshes.write(Mesh(box.points, box.cells, box.boundaries, list("ABC"), zone), tmp_path / "m.msh")
    changes = TOUCHING | {"mesh": {"file": str(tmp_path / "m.msh")}, "time.end": 2}
    assert list(cases(finished("islands", changes | {"commuting": 0})) > 0) == [True, False, False]
    spreading = {"diffusion.I": 5, "parameters.people": 1, "initial.I": "x / 100", "contact": 0}
    spreading |= {"commuting": 0, "parameters.infected_share": None, "initial.S": "people"}
    plain = {"contacts": None, "travel": None, "parameters.force": "contact * commuting"}
    whole, apart = (finished("islands", changes | spreading | more) for more in (plain, {}))
    assert apart.problem.domain.size > whole.problem.domain.size
    moments = [
        run.state[1] @ (run.problem.domain.mass * run.problem.domain.points[:, 0])
        for run in (whole, apart)
    ]
    assert moments[1] == pytest.approx(moments[0], rel=1e-9)


def test_a_model_may_ask_for_it_and_its_variants_inherit_that(small, tmp_path):
    by_zone = {"mesh.zones": ZONES, "mesh.size": 6, "diffusion": {}, "parameters.diffusion": None}
    by_zone |= {"parameters.transmission": {"value": 0, "zones": {"Mid": 1}}}
    model = ParsedModel(spatial.load(small, by_zone))
    assert not model.zones_apart
    model.zones_apart = True
    assert model.with_values({"care": 0.3}).zones_apart
    assert model.with_values({"care": "x"}).zones_apart
    run = spatial.Simulation._of_model(model, Ranks.world(), None).trajectory
    run.advance()
    assert list(cases(run) > 0) == [False, True, False]
    with pytest.raises(InputError, match="would change the mesh, whose zones would need"):
        spatial.Simulation(small, by_zone).reset(OWN_NODES)


def test_maps_see_one_land_with_its_borders(tmp_path):
    mesh = meshes.build(**TOUCHING["mesh"])
    lengths = []
    for apart in (False, True):
        store_mesh(mesh, tmp_path / f"{apart}.h5", apart)
        with Painter(open_mesh(tmp_path / f"{apart}.h5")) as painter:
            ends = painter.stored.array("points")[painter.zone_borders]
            lengths.append(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum())
    assert lengths == pytest.approx([24, 24])


ON_RANKS = """
import json, sys
import spatial
run = spatial.Simulation(sys.argv[1]).trajectory
run.advance()
found = [*run.outcome()["totals"].values(), *(place.cases for place in run.places())]
if run.problem.ranks.is_root:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_any_number_of_ranks_agree(small, shell, toml):
    changes = BASE | MOVEMENTS["lines and barriers"] | MOVEMENTS["a kernel"] | OWN_NODES
    changes |= {"mesh.zones": PATCHWORK, "drift.S.velocity": [1, 2], "time.step": 0.25}
    # Two ranks share out the solves of contacts with one reach.
    changes |= {"contacts.healthy": changes["contacts.near"] | {"of": "S"}}
    changes |= {"model.flows.0.rate": "transmission * S * near / healthy"}
    scenario = toml(to_table(spatial.load(small, changes)))
    one, three = (
        json.loads(shell(sys.executable, "-c", ON_RANKS, scenario, ranks=ranks, timeout=120).stdout)
        for ranks in (None, 3)
    )
    assert three == pytest.approx(one, rel=1e-10)
