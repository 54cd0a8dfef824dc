"""Counts have no jump where a method changes."""

import functools
import itertools

import numpy as np
import pytest

from tests.spatial.distant import FORCE, KINDS
from tests.spatial.taylor import Study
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


@pytest.mark.parametrize("scan", SCANS)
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
