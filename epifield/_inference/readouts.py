"""From a quantity's course in each place, (times, places), to what each datum expects."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from epifield._inference.data import Data

Array = NDArray[np.float64]
Back = Callable[[Array], Array]
"""From a gradient by the expected values to that by the course."""

# A place that never reaches the level is late by this share of the run for each factor e that it
# lacks. So a fit that starts too slow still learns which way to go.
_LATENESS = 0.1
_TINY = 1e-300


def level(course: Array, times: Array, data: Data) -> tuple[Array, Back]:
    """Return the value in the middle of each period."""
    rows = _rows(times, data.middle)
    return course[rows, data.column], lambda slopes: _spread(course, data, (rows, slopes))


def increase(
    course: Array, times: Array, data: Data, delay: float = 0.0, shape: float = 1.0
) -> tuple[Array, Back]:
    """Return the rise over each period, after a delay with a gamma distribution."""
    first, last = _rows(times, data.start), _rows(times, data.end)
    delayed = _delay_matrix(times, delay, shape) if delay > 0 else None
    seen = course if delayed is None else delayed @ course

    def back(slopes: Array) -> Array:
        by_seen = _spread(course, data, (last, slopes), (first, -slopes))
        return by_seen if delayed is None else delayed.T @ by_seen

    return seen[last, data.column] - seen[first, data.column], back


def arrival(course: Array, times: Array, data: Data, threshold: float) -> tuple[Array, Back]:
    """Return when the course first reaches a threshold, growing exponentially between times."""
    own = np.maximum(course[:, data.column], _TINY)
    excess, each = np.log(own / threshold), np.arange(len(data))
    arrives = (excess >= 0).any(axis=0)
    after = np.where(arrives, (excess >= 0).argmax(axis=0), excess.argmax(axis=0))
    before, crosses = np.maximum(after - 1, 0), arrives & (after > 0)
    below, above = excess[before, each], excess[after, each]
    rise, gap = np.where(crosses, above - below, 1), times[after] - times[before]
    pace = _LATENESS * times[-1]
    outside = np.where(arrives, 0, times[-1]) - pace * above
    by_below = np.where(crosses, -gap * above / rise**2, 0) / own[before, each]
    by_above = np.where(crosses, gap * below / rise**2, -pace) / own[after, each]
    by_below[own[before, each] <= _TINY] = by_above[own[after, each] <= _TINY] = 0

    def back(slopes: Array) -> Array:
        return _spread(course, data, (before, slopes * by_below), (after, slopes * by_above))

    return np.where(crosses, times[before] - gap * below / rise, outside), back


def _delay_matrix(times: Array, mean: float, shape: float) -> Array:
    """Return the map from a course, linear between the times, to its delayed rise since time 0."""
    lag, scale = np.maximum(np.subtract.outer(times, times), 0), mean / shape
    # The delay's distribution function, integrated up to each lag.
    ramp = lag * special.gammainc(shape, lag / scale)
    ramp -= mean * special.gammainc(shape + 1, lag / scale)
    share_of_rise = -np.diff(ramp, axis=1) / np.diff(times)
    return -np.diff(np.pad(share_of_rise, [(0, 0), (1, 1)]), axis=1)


def _rows(times: Array, wanted: Array) -> NDArray[np.int64]:
    """Return the nearest of the times, which differ from those wanted by rounding at most."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def _spread(course: Array, data: Data, *parts: tuple[NDArray[np.int64], Array]) -> Array:
    gradient = np.zeros(course.shape)
    for rows, slopes in parts:
        np.add.at(gradient, (rows, data.column), slopes)
    return gradient
