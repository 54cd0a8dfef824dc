"""Interval arithmetic never excludes a value, and closes in on it."""

import numpy as np
import pytest

from epifield._formula import Formula
from epifield._formula.bounds import bounds_of_parts
from epifield._formula.operations import FUNCTIONS, OPERATORS

ARGUMENTS = dict.fromkeys(OPERATORS, 2) | {name: count for name, (count, _) in FUNCTIONS.items()}
NAMES = "abc"


@pytest.mark.parametrize("operation", ARGUMENTS)
def test_bounds_hold_and_are_tight_on_short_ranges(operation):
    random = np.random.default_rng(1)
    names = NAMES[: ARGUMENTS[operation]]
    formula = Formula.call(operation, *map(Formula.variable, names))
    shape = len(names), 3000
    whole = random.random(shape) < 0.3
    lows = np.where(whole, random.integers(-4, 5, shape), random.uniform(-8, 8, shape))
    widths = random.choice([0, 1e-9, 0.5, 7], shape)
    ranges = dict(zip(names, zip(lows, lows + widths, strict=True), strict=True))
    low, high = bounds_of_parts(formula, ranges)[formula]
    for _ in range(40):
        inside = lows + widths * np.clip(random.uniform(-0.2, 1.2, shape), 0, 1)
        values = formula.evaluate(dict(zip(names, inside, strict=True)))
        known = np.isfinite(values)
        slack = 1e-9 * (1 + abs(values[known]))
        # A negative number has a power only where that is whole, which no range of powers means.
        exempt = (operation == "^") & (lows[0] < 0) & (widths[-1] > 0)
        assert ((low[known] <= values[known] + slack) | exempt[known]).all()
        assert ((values[known] - slack <= high[known]) | exempt[known]).all()
    short = (widths < 1e-6).all(axis=0) & ~whole.any(axis=0) & known
    assert np.median(high[short] - low[short]) < 1e-6 or operation == "gamma"
