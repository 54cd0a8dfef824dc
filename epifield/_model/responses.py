"""How a rate responds to compartments, found by trying it in a fixed set of states."""

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from epifield._formula import Formula

_TRIALS = 64
_COORDINATES = ("t", "x", "y", "z", "a")
# Coordinates range widely, so that a rate that is switched on only in part is seen.
_WIDEST = 1e4
# All else stays well below 1, so that shares such as 1 − I − R stay positive.
_LEAST, _MOST = 0.01, 0.1


def rises_with(
    rate: Formula, name: str, empty: Collection[str], numbers: Mapping[str, float]
) -> bool:
    """Tell whether filling one compartment raises a rate, while the others in `empty` are so."""
    return bool(raising(rate, [name], empty, numbers))


def raising(
    rate: Formula, names: Sequence[str], empty: Collection[str], numbers: Mapping[str, float]
) -> list[str]:
    """Return those of some compartments that a rate `rises_with`. All are tried at once."""
    values = _trial_values(rate, empty, numbers)
    amounts, each = np.array([0.0, _MOST])[:, None, None], np.arange(len(names))[:, None]
    for number, name in enumerate(names):
        values[name] = np.where(each == number, amounts, values.get(name, 0.0))
    without, with_some = np.broadcast_to(_evaluate(rate, values), (2, len(names), _TRIALS))
    return list(itertools.compress(names, (with_some > without).any(axis=1)))


def stops_without(rate: Formula, empty: Collection[str]) -> bool:
    """Tell whether a rate holds some compartments, and is 0 without them for any parameters."""
    holds_some = not rate.names.isdisjoint(empty)
    return holds_some and not _evaluate(rate, _trial_values(rate, empty, {})).any()


def _evaluate(rate: Formula, values: Mapping[str, Any]) -> np.ndarray:
    arrays = {name: np.asarray(value, dtype=float) for name, value in values.items()}
    rates = np.atleast_1d(rate.evaluate(arrays))
    return np.where(np.isnan(rates), 0, rates)


def _trial_values(
    rate: Formula, empty: Collection[str], numbers: Mapping[str, float]
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, shares in zip(sorted(rate.names), _shares(len(rate.names)), strict=True):
        most = _WIDEST if name in _COORDINATES else _MOST
        values[name] = (
            0.0 if name in empty else numbers.get(name, _LEAST * (most / _LEAST) ** shares)
        )
    return values


@functools.cache
def _shares(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(size=(count, _TRIALS))
