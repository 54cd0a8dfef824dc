"""Endemic states, found by following the branch that leaves the disease-free one.

The *pressure* is the strength of infection times the infected, so it is as the force of
infection. At each pressure the model is all but linear, and some strength makes it steady. That
starts at 1/R₀, and wherever it passes 1 there is an equilibrium: stable or not, and below R₀ = 1
too if the branch bends backwards.
"""

import math
from dataclasses import replace

import numpy as np

from structured._general.analysis.invasion import Invasion
from structured._general.analysis.steady import Point, Steady

_FIRST_SHARE = 1e-8  # of the population, that is infected at the first point
_LONG_STRIDE, _SHORT_STRIDE, _LEAST_STRIDE = math.log(10), math.log(2), 0.02
_FLAT = 0.02  # a change in the logarithm of the strength below which strides stay long
_PAST = 2.0  # the branch is left once the strength is this much above both 1 and its start
_MOST_POINTS, _MOST_NARROWINGS = 80, 8
_NEAR = 0.02

type Sample = tuple[float, Point]
"""The logarithm of a pressure, and its point."""


def endemic_points(invasion: Invasion, number: float, steady: Steady) -> list[Point]:
    free = invasion.point
    outbreak, infected = invasion.outbreak(free.growth), _FIRST_SHARE * free.totals.sum()
    seeded = free.environment + infected * outbreak
    guess = replace(free, environment=seeded, strength=1 / number)
    level, stride, found = math.log(infected / number), _LONG_STRIDE, []
    if (first := steady.step(guess, free.state, steady.leak, math.exp(level))) is None:
        return []
    samples = [(level, first)]
    for _ in range(_MOST_POINTS):
        level, point = samples[-1]
        if point.strength > _PAST * max(1, 1 / number) or stride < _LEAST_STRIDE:
            break
        if len(samples) == 1:
            more = free.environment + (point.environment - free.environment) * math.exp(stride)
            guess = replace(point, environment=more)
        else:
            guess = _between(samples[-2], samples[-1], level + stride)
        following = steady.step(guess, point.state, steady.leak, math.exp(level + stride))
        if following is None or not following.strength > 0:
            stride /= 3
            continue
        samples.append((level + stride, following))
        if (point.strength > 1) != (following.strength > 1):
            found.append(_crossing(samples[-2], samples[-1], steady))
        is_flat = abs(math.log(following.strength / point.strength)) < _FLAT
        stride = min(2 * stride, _LONG_STRIDE if is_flat else _SHORT_STRIDE)
    return [point for point in found if point is not None]


def _crossing(low: Sample, high: Sample, steady: Steady) -> Point | None:
    for _ in range(_MOST_NARROWINGS):
        below, above = math.log(low[1].strength), math.log(high[1].strength)
        level = low[0] + (high[0] - low[0]) * below / (below - above)
        guess = _between(low, high, level)
        point = steady.step(guess, low[1].state, steady.leak, math.exp(level))
        if point is None:
            return None
        if abs(math.log(point.strength)) < _NEAR * abs(above - below):
            break
        is_low = (point.strength > 1) == (below > 0)
        low, high = ((level, point), high) if is_low else (low, (level, point))
    return steady.polish(replace(point, strength=1.0)) if point else None


def _between(one: Sample, two: Sample, level: float) -> Point:
    """Interpolate or extrapolate, in logarithms wherever there are any."""
    share, first, second = (level - one[0]) / (two[0] - one[0]), one[1], two[1]
    old, new = (np.append(point.environment, point.strength) for point in (first, second))
    positive = (old > 0) & (new > 0)
    ratios = np.divide(new, old, out=np.ones_like(new), where=positive)
    values = np.where(positive, old * ratios**share, new)
    growth = first.growth + min(share, 1) * (second.growth - first.growth)
    return replace(second, environment=values[:-1], strength=float(values[-1]), growth=growth)
