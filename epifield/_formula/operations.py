"""The operations that a formula may hold, and how NumPy carries them out."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: test(left, right) * 1.0


def _gamma(value: Any) -> Any:
    from scipy.special import gamma

    return gamma(value)


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


COMPARISONS = {
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
}

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    **COMPARISONS,
}

# name: (number of arguments, implementation)
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "exp": (1, np.exp),
    "log": (1, np.log),
    "log10": (1, np.log10),
    "sqrt": (1, np.sqrt),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "atan": (1, np.arctan),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
    "abs": (1, np.abs),
    "floor": (1, np.floor),
    "erf": (1, _erf),
    "gamma": (1, _gamma),
    "atan2": (2, np.arctan2),
    "mod": (2, np.mod),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda test, yes, no: np.where(test != 0, yes, no)),
}
