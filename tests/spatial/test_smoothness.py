"""Counts have no jump where a method changes."""

import functools
import itertools

import numpy as np
import pytest

import spatial
from spatial._movement.interface import Interval
from spatial._movement.networks.propagator import PartlyApart
from tests.spatial.distant import FORCE, KINDS
from tests.spatial.taylor import Study, with_slow
from tests.spatial.test_movement_slopes import ROADS

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
LOCAL = {"parameters.force": FORCE, "diffusion.I": 2.0, "time.end": 1.0}
# For each: the model, the parameter, a range that holds the changes, and values within blends.
SCANS = {
    "stiff recovery": (LOCAL, "care", (5, 10), [7.3]),
    "stiff infection": (LOCAL, "contact", (5, 20), [7.3, 12]),
    "a clinic that empties a compartment": (
        LOCAL
        | {"model.flows.1.rate": "care * I^2 / (I^2 + 1e-10)", "initial.I": 0.02}
        | {"parameters.contact": 0},
        "care",
        (0.0192, 0.01995),
        [0.0197],
    ),
    "migration": (KINDS["migration"] | {"time.end": 1.0}, "share", (3, 9), [3.5, 7]),
    "roads": (
        LOCAL | ROADS | {"parameters.slow": 2.0, "parameters.fast": 30.0},
        "fast",
        (10, 1e4),
        [2500],
    ),
    "diffusion by the state": (
        LOCAL | {"diffusion.I": "slow * 100 * I", "parameters.slow": 20.0},
        "slow",
        (5, 100),
        [50],
    ),
}


@pytest.mark.parametrize("scan", with_slow(SCANS, "migration"))
def test_a_scan_is_the_integral_of_its_slopes(scan):
    """What the slopes do not account for must vanish as the worst gap is halved. A jump stays."""
    keys, name, (low, high), blended = SCANS[scan]
    study = Study(keys)

    @functools.cache
    def at(value):
        score, slopes = study.sensitivity.gradient({name: value}, study.score)
        return score, slopes[name]

    def unexplained(gap):
        (first, first_slope), (last, last_slope) = map(at, gap)
        return abs(last - first - (gap[1] - gap[0]) * (first_slope + last_slope) / 2)

    worst = max(itertools.pairwise(np.geomspace(low, high, 31)), key=unexplained)
    for _ in range(22):
        worst = max(itertools.pairwise(np.linspace(*worst, 3)), key=unexplained)
    assert unexplained(worst) < 1e-8
    assert study.sensitivity.counts({name: high}).min() >= 0
    for value in blended:
        study.check({name: value}, size=1e-4, rel=1e-5)


@pytest.fixture(scope="module")
def ring_road():
    return spatial.Simulation("ring-road", {"time.step": 0.5, "mesh.refine": 0.5})


@pytest.mark.parametrize(
    "step_doubles_at", [516.885, pytest.param(4135.08, marks=pytest.mark.slow)]
)
def test_plain_runs_with_a_fixed_step_have_no_jump(ring_road, step_doubles_at):
    """Automatic steps choose their method anew where the step times D passes a power of two."""
    values = step_doubles_at + np.linspace(-0.15, 0.15, 4)
    cases = [ring_road.run({"road_diffusion": value}).summary["cases"] for value in values]
    assert np.diff(cases) == pytest.approx(np.diff(cases).mean(), rel=1e-3)


@pytest.mark.slow
def test_a_plain_scan_of_the_ring_road_passes_smoothly_through_all_methods(ring_road):
    values = np.geomspace(50, 10_000, 300)
    cases = [ring_road.run({"road_diffusion": value}).summary["cases"] for value in values]
    rises = np.diff(cases)
    assert rises[1:-1] == pytest.approx((rises[:-2] + rises[2:]) / 2, rel=0.02)


@pytest.mark.parametrize("along", [115, 330], ids=["partly apart", "partly solved"])
def test_a_plain_step_between_two_methods_has_its_transpose(ring_road, along):
    ring_road.reset({"road_diffusion": along})
    problem = ring_road.trajectory.problem
    (diffusion,), interval, mass = problem.movements, Interval(0, 0.5, 0.5), problem.domain.mass
    state, gradient = np.random.default_rng(0).uniform(1, 2, (2, problem.rows, len(mass)))
    moved, carried = state.copy(), gradient.copy()
    diffusion.transpose(carried, state, interval, diffusion.advance(moved, interval))
    assert (carried * state @ mass).sum() == pytest.approx(
        (gradient * moved @ mass).sum(), rel=1e-13
    )
    operator, factor = diffusion.operator(0.0)
    method = operator.propagator(0.5 * factor, False, gradual=True)
    assert isinstance(method, PartlyApart) or 0 < method._fast._solved < 1
