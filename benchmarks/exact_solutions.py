"""Errors against exact solutions, as the mesh size or the step is halved twice.

The tests assert their orders, and the verification table prints them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epifield import Results

Simulate = Callable[[dict[str, Any]], Results]


def orders(errors: list[float]) -> np.ndarray:
    return np.log2(np.divide(errors[:-1], errors[1:]))


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _one_compartment(*flows: dict[str, str]) -> dict[str, Any]:
    return {"compartments": ["u"], "infected": [], "flows": list(flows)}


def _fisher_gap(simulate: Simulate, size: float, step: float) -> np.ndarray:
    """Ablowitz and Zeppetella's wave of u_t = D·u_xx + r·u(1 − u)."""
    results = simulate(
        {
            "model": _one_compartment({"to": "u", "rate": "r * u * (1 - u)"}),
            "parameters": {"r": 1.5, "D": 0.7},
            "diffusion": {"u": "D"},
            "initial": {"u": "(1 + exp(x * sqrt(r / (6 * D))))^-2"},
            "mesh": {"shape": "interval", "bounds": [-45, 45], "size": size},
            "time": {"end": 4, "every": 4, "step": step},
        }
    )
    phase = results.points[:, 0] * np.sqrt(1.5 / (6 * 0.7)) - 5 * 1.5 * 4 / 6
    return results.frame()["u"] - (1 + np.exp(phase)) ** -2


def fisher_in_space(simulate: Simulate) -> list[float]:
    return [np.abs(_fisher_gap(simulate, size, 0.01)).max() for size in (0.5, 0.25, 0.125)]


def fisher_in_time(simulate: Simulate) -> list[float]:
    """Less the mesh's own error, which a very short step reveals."""
    *gaps, floor = [_fisher_gap(simulate, 0.025, step) for step in (1 / 8, 1 / 16, 1 / 32, 0.004)]
    return [np.abs(gap - floor).max() for gap in gaps]


def _manufactured_gap(simulate: Simulate, size: float, step: float) -> np.ndarray:
    """u = (2 + sin t)·exp(−(x² + 3y²)/2) under a full tensor, with quadratic decay and the source
    that this needs. A linear decay keeps that source positive."""
    decay, source = {"from": "u", "rate": "u^2 + decay * u"}, {"to": "u", "rate": "source"}
    results = simulate(
        {
            "model": _one_compartment(decay, source),
            "parameters": {
                "decay": "1 + max(curvature, 0)",
                "bump": "exp(-(x^2 + 3 * y^2) / 2)",
                "exact": "(2 + sin(t)) * bump",
                "curvature": "0.3 * (x^2 - 1) + 2 * 0.1 * 3 * x * y + 0.05 * (9 * y^2 - 3)",
                "source": "cos(t) * bump + exact * (exact + decay - curvature)",
            },
            "diffusion": {"u": [[0.3, 0.1], [0.1, 0.05]]},
            "initial": {"u": "exact"},
            "mesh": {"shape": "rectangle", "bounds": [[-5.5, 5.5], [-3.2, 3.2]], "size": size},
            "time": {"end": 1, "every": 1, "step": step},
        }
    )
    x, y, _ = results.points.T
    return results.frame()["u"] - (2 + np.sin(1)) * np.exp(-(x**2 + 3 * y**2) / 2)


def manufactured_in_space(simulate: Simulate) -> list[float]:
    return [_root_mean_square(_manufactured_gap(simulate, size, 0.02)) for size in (0.2, 0.1, 0.05)]


def manufactured_in_time(simulate: Simulate) -> list[float]:
    steps = (1 / 8, 1 / 16, 1 / 32, 0.004)
    *gaps, floor = [_manufactured_gap(simulate, 0.04, step) for step in steps]
    return [_root_mean_square(gap - floor) for gap in gaps]


def box_in_space_and_time(simulate: Simulate) -> list[float]:
    """A cosine mode in 3-D that decays by diffusion and grows by births."""
    errors = []
    for size in (0.2, 0.1, 0.05):
        results = simulate(
            {
                "model": _one_compartment({"to": "u", "rate": "0.5 * u"}),
                "diffusion": {"u": 0.1},
                "initial": {"u": "1 + cos(pi * x) * cos(pi * y) * cos(pi * z)"},
                "mesh": {"shape": "box", "bounds": [[0, 1]] * 3, "size": size},
                "time": {"end": 0.4, "every": 0.4, "step": size / 2},
            }
        )
        mode = np.cos(np.pi * results.points).prod(axis=1) * np.exp(-0.3 * np.pi**2 * 0.4)
        errors.append(_root_mean_square(results.frame()["u"] - np.exp(0.2) * (1 + mode)))
    return errors
