"""The benchmark's search, on made-up contenders, and its peers on a known answer."""

import itertools
import math
import shutil
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.race.cases import CASES
from benchmarks.race.contenders import CONTENDERS, FREEFEM, OutOfTimeError, Track, Trial
from benchmarks.race.ladder import TARGET, climb


def made_up(mesh, step, most_work=math.inf):
    """A contender whose error is mesh / refine² + step / steps²."""

    def run(refine, steps):
        nodes, value = round(1000 * refine**2), 1 + mesh / refine**2 + step / steps**2
        if nodes * steps > most_work:
            raise OutOfTimeError
        return Trial(refine, steps, nodes, nodes * steps, 0, 0, value, value)

    return run


def least_work(mesh, step):
    """Minimise 1000·refine²·steps under |mesh| / refine² + |step| / steps² = TARGET."""
    return 1000 * abs(mesh) / (2 * TARGET / 3) * math.sqrt(abs(step) / (TARGET / 3))


@pytest.mark.parametrize(("mesh", "step"), list(itertools.product([0.02, -0.05, 0.3], [2, -9, 50])))
def test_finds_nearly_the_least_work_and_counts_no_cancellation(mesh, step):
    best, error = climb(made_up(mesh, step), (1, 1), 1, 12).best()
    assert error == pytest.approx(abs(mesh) / best.refine**2 + abs(step) / best.steps**2)
    assert error <= TARGET
    assert 0.99 < best.solve / least_work(mesh, step) < 1.6


def test_out_of_time_gives_a_true_bound():
    climbed = climb(made_up(0.3, 9, most_work=3e5), (1, 1), 1, 12)
    assert climbed.best() is None
    bound, estimate = climbed.shortfall()
    assert 0 < bound < least_work(0.3, 9)
    assert estimate == pytest.approx(least_work(0.3, 9), rel=0.01)


@pytest.mark.slow
@pytest.mark.skipif(shutil.which(FREEFEM) is None, reason="no FreeFEM")
@pytest.mark.parametrize("case", CASES[:2], ids=lambda case: case.name)
def test_every_contender_finds_the_known_answer(case, tmp_path):
    track = Track(case, tmp_path)
    for contender in CONTENDERS:
        trial = track.run(contender, 0.5, 40, limit=200)
        assert (trial.infected, trial.cases) == pytest.approx(case.truth, rel=0.02), contender
