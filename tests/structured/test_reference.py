"""Values published or computed elsewhere, exact solutions, and orders of convergence."""

import math
from decimal import Decimal

import pytest


def test_analysis_gives_every_printed_digit(verification):
    for case, source, values, expected in verification.reference_cases():
        measured = verification.analysed(source, values, list(expected))
        for (quantity, printed), value in zip(expected.items(), measured, strict=True):
            last_digit = 10.0 ** Decimal(printed).as_tuple().exponent
            assert value == pytest.approx(float(printed), abs=0.6 * last_digit), (case, quantity)


@pytest.mark.parametrize("index", range(4))
def test_long_runs_reach_the_equilibrium(verification, index):
    assert verification.long_run_error(*verification.LONG_RUNS[index]) < 1e-4


def test_orders_of_convergence(verification):
    orders = {row[:2]: row[3:] for row in verification.measured_orders()}
    slope, _ = orders.pop(("section 4.2, upwind, I₀ over all loads", "total I"))
    assert 0.5 < slope < 0.9
    assert len(orders) == 6
    for (case, _), (slope, error) in orders.items():
        expected, largest = (1, 4e-3) if "upwind" in case else (2, 1e-4)
        assert slope == pytest.approx(expected, abs=0.05), case
        assert error < largest, case


def test_medfly_simulation_grows_at_the_published_rate(verification, simulate):
    run = simulate(verification.medfly(11), time__end=1000 / 3, time__step=0.07)
    rate = math.log(run.S[-1] / run.S[-11]) / (run.time[-1] - run.time[-11])
    assert rate == pytest.approx(0.41905662, rel=2e-4)
