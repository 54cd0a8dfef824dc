"""`run` and `analyse` at their default settings, on drawn models. `make draws` takes thousands."""

import os
import warnings

import numpy as np
import pytest

import spatial
from tests.spatial.drawn_models import draw

DRAWS = int(os.environ.get("EPIFIELD_DRAWS", "0"))
# What SciPy's own solution may be off by.
REFERENCE_ERROR = 1e-6


def run_errors(model):
    """Return the summary, and the true errors in the totals and in where the people are."""
    simulation = spatial.Simulation(model.scenario())
    with warnings.catch_warnings(action="ignore"):
        results = simulation.run()
    order, exact = np.argsort(simulation.points[:, 0]), model.solve()
    found = np.stack([results.field(name)[:, order] for name in [*model.compartments, "cases"]], 1)
    totals = exact @ model.mass
    infected = totals[:, np.isin([*model.compartments, "cases"], model.infected)].sum(axis=1)
    # As the manual says: a compartment counts as at least 1% of the infected, and traces do not.
    least = np.maximum(0.01 * infected, 1e-13 * np.maximum.accumulate(totals[:, :-1]).sum(axis=1))
    scale = np.maximum(totals, least[:, None])
    miscounted = abs((found - exact) @ model.mass) / scale
    misplaced = abs(found - exact) @ model.mass / scale
    return results.summary, miscounted.max(), misplaced.max()


@pytest.mark.parametrize("seed", range(DRAWS or 10))
def test_a_run_is_within_its_stated_error_or_warns(seed):
    summary, miscounted, misplaced = run_errors(draw(seed))
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-10
    if not any("time_error" in text for text in summary["warnings"]):
        assert miscounted < 0.01
        assert max(miscounted, misplaced / 5) <= summary["time_error"] + REFERENCE_ERROR


def analysis_errors(model, folder):
    """Return the summary, the relative error in R₀, and that in the growth rate per generation."""
    with warnings.catch_warnings(action="ignore"):
        summary = spatial.analyse(model.scenario(), folder).summary
    r0, growth = model.threshold()
    generation = max(abs(growth), abs(growth / (r0 - 1)))
    return summary, abs(summary["R0"] / r0 - 1), abs(summary["growth_rate"] - growth) / generation


@pytest.mark.parametrize("seed", range(DRAWS // 4 or 4))
def test_the_threshold_is_right_or_comes_with_a_warning(seed, tmp_path):
    model = draw(seed, for_analysis=True)
    summary, *errors = analysis_errors(model, tmp_path / "analysis")
    if not any("may be off" in text for text in summary["warnings"]):
        assert summary["rates"] == ("periodic" if model.period else "constant")
        assert max(errors) < 1e-3
