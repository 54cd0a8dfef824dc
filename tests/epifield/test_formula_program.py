"""A formula gives the same as a list of operations as it does as a tree."""

import numpy as np
import pytest

from epifield._formula import parse_formula
from epifield._formula.program import Program


@pytest.mark.parametrize("x", [0.0, 2, np.linspace(-1, 3, 9)])
@pytest.mark.parametrize(
    "text", ["3", "x", "x * x", "(x + k) / (x + k)^2 - log(x)", "max(x < k, x / k) * sin(x / k)"]
)
def test_it_agrees_to_the_last_bit_and_can_be_used_again(text, x):
    formula = parse_formula(text, "test")
    for tree in (formula, formula.derivative("x")):
        program = Program(tree)
        for k in (0.5, 2):
            found, expected = (item.evaluate({"x": x, "k": k}) for item in (program, tree))
            assert type(found) is type(expected)
            np.testing.assert_array_equal(found, expected, strict=True)
