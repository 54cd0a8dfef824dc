"""Taylor tests of a `Sensitivity`, on the small scenarios of distant.py."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import spatial
from epifield._model.varying import Varying
from spatial._solver.controller import Step
from spatial._solver.sensitivity import Sensitivity
from tests.spatial.distant import zoned


class Study:
    """A misfit to the people in three strips at three times."""

    def __init__(self, *changes, scenario=None, step=0.25, comm=None):
        self.simulation = spatial.Simulation(scenario or zoned(*changes), comm=comm)
        problem = self.simulation.trajectory.problem
        self.model, self.domain = problem.model, problem.domain
        cohorts, starts = problem.system.cohorts, np.arange(0, self.model.end, step).tolist()
        self.schedule = [
            Step(
                start,
                step,
                ages=bool(cohorts) and (start + step) % cohorts.step == 0,
                events=start + step in problem.events.times,
            )
            for start in starts
        ]
        x = self.domain.points[:, 0]
        self.shares = sparse.csr_array(1.0 * np.array([x < 9, (x >= 9) & (x < 19), x >= 19]))
        self.times = [0.0, 1.0, self.model.end]
        self.sensitivity = Sensitivity(
            self.model, self.domain, self.schedule, self.times, self.shares
        )

    def varying(self, mean, over="region", starts=(0.0,)):
        stored = self.domain.stored
        places = {"region": 1, "zones": len(stored.zones), "nodes": stored.nodes}[over]
        factors = np.random.default_rng(places).uniform(0.7, 1.3, (len(starts), places))
        return Varying(tuple(starts), mean * factors, over, elsewhere=mean)

    @staticmethod
    def score(counts):
        weights = np.random.default_rng(0).uniform(-1, 1, counts.shape)
        return (weights * np.log(1 + counts)).sum(), weights / (1 + counts)

    def value(self, values):
        return self.score(self.sensitivity.counts(values))[0]

    def check(self, values, size=1e-3, rel=1e-6):
        """Each slope must match a difference, and their remainder be of second order."""
        value, slopes = self.sensitivity.gradient(values, self.score)
        assert value == self.value(values)
        generator = np.random.default_rng(1)
        ways = {
            name: generator.uniform(0.2, 1, np.shape(slopes[name])) * getattr(own, "values", own)
            for name, own in values.items()
        }
        along = {name: np.sum(slopes[name] * way) for name, way in ways.items()}

        def moved(names, by):
            return self.value(
                values | {name: _plus(values[name], by * ways[name]) for name in names}
            )

        for name in values:
            difference = (moved([name], 1e-5) - moved([name], -1e-5)) / 2e-5
            assert along[name] == pytest.approx(difference, rel=rel, abs=1e-9), name
            assert abs(difference) > 1e-6, name
        sizes = size * np.array([1, 0.5, 0.25])
        left = np.abs([moved(values, by) - value - by * sum(along.values()) for by in sizes])
        assert np.log2(left[:-1] / left[1:]) == pytest.approx([2, 2], abs=0.1)


def _plus(value, change):
    if isinstance(value, Varying):
        return replace(value, values=value.values + change)
    return float(value + change)


def with_slow(cases, *slow):
    """Return the names of some cases, with those marked that take long to compile."""
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in cases]
