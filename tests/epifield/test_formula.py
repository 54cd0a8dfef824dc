import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epifield import InputError
from epifield._formula import parse_formula
from epifield._formula.operations import FUNCTIONS


def value(text, **values):
    return parse_formula(text, "here").evaluate(values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2 * x**2 / 4 - 1", 3.5),
        ("2 × x² − 1", 17),
        ("1 < x <= 3", 1),
        ("x > 1 and not x > 2", 0),
        ("5 if x < 1 or x >= 3 else 7", 5),
        ("MAX(1, x, 2) + ln(exp(2))", 5),
        ("lambda * x", 6),
        ("cos(pi)\n + mod(-1, x)", 1),
        ("gamma(x + 1) * erf(9)", 6),
    ],
)
def test_values(text, expected):
    assert value(text, x=3, **{"lambda": 2}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[1][0]",
        "(lambda: 1)()",
        "exp(x=1)",
        "'text'",
        "x == 1",
        "2x",
        "1,5",
        "1j",
        "1e999",
        "",
        "x # y",
        "-" * 500 + "1",
        "1+" * 3000 + "1",
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError, match=r"^here: "):
        parse_formula(text, "here")


def test_near_misses_get_suggestions():
    with pytest.raises(InputError, match="'sqrt'"):
        parse_formula("sqr(2)", "here")
    with pytest.raises(InputError, match=r"'betta'.*'beta'"):
        parse_formula("betta * S", "here").check_names(["S", "beta"], "here")


@pytest.mark.parametrize("name", [*sorted(set(FUNCTIONS) - {"gamma"}), "+", "-", "*", "/", "^"])
def test_derivatives_match_differences(name):
    arguments = ["(0.3 + x * x)", "(2 - x)", "x"]
    if name in FUNCTIONS:
        text = f"{name}({', '.join(arguments[: FUNCTIONS[name][0]])})"
    else:
        text = name.join(arguments[:2])
    formula, x = parse_formula(text, "here"), np.array([0.2, 0.7, 1.4])
    difference = (formula.evaluate({"x": x + 1e-6}) - formula.evaluate({"x": x - 1e-6})) / 2e-6
    slope = formula.derivative("x").evaluate({"x": x}) + 0 * x
    assert slope == pytest.approx(difference, rel=1e-6, abs=1e-8)


TOKENS = [*"x1.5e()+-*/^<>=,: '\"[]{}\\\0_#@!~é²", "**", " if ", " else ", " not ", *FUNCTIONS]


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.text(max_size=20), st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)))
def test_any_text_gives_a_number_or_a_message(text):
    try:
        formula = parse_formula(text, "here")
    except InputError as error:
        assert str(error).startswith("here: ")
    else:
        assert isinstance(formula.evaluate(dict.fromkeys(formula.names, 1.5)), float)


SUMS = st.recursive(
    st.integers(1, 9).map(lambda n: (str(n), n)),
    lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(
        lambda t: (
            f"({t[0][0]} {t[1]} {t[2][0]})",
            {"+": t[0][1] + t[2][1], "-": t[0][1] - t[2][1], "*": t[0][1] * t[2][1]}[t[1]],
        )
    ),
    max_leaves=12,
)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(SUMS)
def test_random_arithmetic(case):
    assert math.isclose(value(case[0]), case[1])
