"""Towns travel as wholes, with those of their people who live beyond their radius."""

import numpy as np
import pytest
from scipy.linalg import expm

import spatial
from spatial._questions.analyse.threshold import reproduction_number
from tests.spatial.distant import finished
from tests.spatial.test_distant_questions import island_infections, radius
from tests.spatial.test_travel import MIGRATION, PATTERN, PEOPLE, island_cases

pytestmark = pytest.mark.filterwarnings("ignore:.*[Tt]he mesh")

# The example's three islands, as towns in a row, each in its own third of the land.
AS_TOWNS = {
    "mesh": {
        "shape": "rectangle",
        "bounds": [[0, 90], [0, 24]],
        "size": 5,
        "fine_size": 1.5,
        "towns": [
            {"name": name, "x": x, "y": 12, "radius": 2.5, "population": people}
            for name, x, people in zip("ABC", (15, 45, 75), PEOPLE, strict=True)
        ],
    },
    "travel.ferries.between": "towns",
    "parameters.contact": "0.5 - 0.2 * (x > 30) - 0.15 * (x > 60)",
    "parameters.infected_share": "1e-4 * (x < 30)",
}
ACROSS_A_TOWN = {"mesh.zones": [{"name": "West", "points": [[0, 0], [17, 0], [17, 24], [0, 24]]}]}


def by_third(run, density):
    domain = run.problem.domain
    return np.bincount(np.digitize(domain.points[:, 0], [30, 60]), density * domain.mass)


@pytest.mark.parametrize("changes", [{}, ACROSS_A_TOWN, {"mesh.fine_size": 5}])
def test_the_number_is_that_of_whole_places(changes):
    healthy = {"commuting": 0.45, "parameters.infected_share": 0}
    simulation = spatial.Simulation("islands", AS_TOWNS | changes | healthy)
    expected = radius(island_infections(0.45)) / 0.2
    assert reproduction_number(simulation.trajectory.problem) == pytest.approx(expected, rel=1e-6)


def test_commuting_is_that_of_whole_places():
    run = finished("islands", AS_TOWNS | {"commuting": 0.2, "time.step": 0.05})
    expected = island_cases(lambda _: 0.2 * PATTERN, 60)
    assert by_third(run, run.state[run.problem.cases_row]) == pytest.approx(expected, rel=1e-4)


def test_townspeople_migrate_and_country_people_beyond_the_towns_stay():
    changes = MIGRATION | AS_TOWNS | {"commuting": 0.3, "time.end": 2, "time.step": 0.02}
    moved = expm(0.6 * (PATTERN - np.diag(PATTERN.sum(axis=1))))
    run = finished("islands", changes)
    assert by_third(run, run.state[:3].sum(axis=0)) == pytest.approx(PEOPLE @ moved, rel=1e-4)

    # At first only: later some who arrive at a town's edge are taken for country people.
    changes |= {"mesh.population": PEOPLE.sum() + 10 * 90 * 24, "time.end": 0.01}
    run, moved = finished("islands", changes), expm(0.003 * (PATTERN - np.diag(PATTERN.sum(1))))
    country = 10 * (run.problem.nodes.towns @ run.problem.domain.mass)
    gained = by_third(run, (run.state - run.start)[:3].sum(axis=0))
    assert gained == pytest.approx((PEOPLE + country) @ (moved - np.eye(3)), rel=1e-3)
