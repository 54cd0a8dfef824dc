"""A parameter's prior, as a function of one standard normal number."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epifield._errors import InputError
from epifield._inference.keys import Prior
from epifield._model.calendar import Calendar, time_of

# A normal distribution has 90% of its mass within so many deviations of its mean.
NINETY = float(special.ndtri(0.95))
_NUDGE = 1e-5


@dataclass(frozen=True)
class Scale:
    """Where deviations are added: to the logarithm, the logit or the value itself.

    The value lies between `low` and `high`, either of which may be infinite.
    """

    low: float = -math.inf
    high: float = math.inf

    def position(self, value: Any) -> Any:
        if self.low == -math.inf:
            return value
        if self.high == math.inf:
            return np.log(value)
        return special.logit((value - self.low) / (self.high - self.low))

    def value(self, position: Any) -> Any:
        if self.low == -math.inf:
            return position
        if self.high == math.inf:
            return np.exp(position)
        return self.low + (self.high - self.low) * special.expit(position)

    def slope(self, position: Any) -> Any:
        """Return d value / d position."""
        if self.low == -math.inf:
            return np.ones_like(position)
        if self.high == math.inf:
            return np.exp(position)
        return (self.high - self.low) * special.expit(position) * special.expit(-position)

    def holds(self, value: float) -> bool:
        return self.low < value < self.high


REAL, POSITIVE, SHARE = Scale(), Scale(0), Scale(0, 1)
_SCALES = {"normal": REAL, "lognormal": POSITIVE, "gamma": POSITIVE, "logitnormal": SHARE}
_SCALES["beta"] = SHARE


@dataclass(frozen=True)
class Centre:
    """`position(z)` has the prior's distribution, on its scale, if z is standard normal."""

    scale: Scale
    position: Callable[[float], float]

    def slope(self, z: float) -> float:
        return (self.position(z + _NUDGE) - self.position(z - _NUDGE)) / (2 * _NUDGE)


def centre_of(prior: Prior, written: float, calendar: Calendar, where: str) -> Centre:
    """`written` is the parameter's own value, which is the centre if the prior states none."""
    if prior.distribution == "uniform":
        scale = Scale(*_interval(prior, REAL, calendar, where))
        return Centre(scale, lambda z: float(special.log_ndtr(z) - special.log_ndtr(-z)))
    scale = _SCALES[prior.distribution]
    if not prior.has_centre:
        _check(written, scale, prior, where)
        return Centre(scale, lambda _: float(scale.position(written)))
    if prior.between is not None:
        if prior.distribution in ("gamma", "beta"):
            raise InputError(f"{where}: give a {prior.distribution} its 'mean' and 'deviation'.")
        return between(*_interval(prior, scale, calendar, where), scale)
    assert prior.mean is not None and prior.deviation is not None
    mean = time_of(prior.mean, calendar, f"{where}.mean")
    _check(mean, scale, prior, f"{where}.mean")
    return _by_moments(prior.distribution, mean, prior.deviation, where)


def between(low: float, high: float, scale: Scale) -> Centre:
    """Return the normal on a scale that has 90% of its mass between two values."""
    first, last = float(scale.position(low)), float(scale.position(high))
    return Centre(scale, lambda z: (first + last) / 2 + z * (last - first) / (2 * NINETY))


def _by_moments(name: str, mean: float, deviation: float, where: str) -> Centre:
    if name == "normal":
        return Centre(REAL, lambda z: mean + z * deviation)
    if name == "lognormal":
        variance = math.log1p((deviation / mean) ** 2)
        return Centre(POSITIVE, lambda z: math.log(mean) - variance / 2 + z * math.sqrt(variance))
    if name == "gamma":
        shape = (mean / deviation) ** 2

        def of_gamma(z: float) -> float:
            # Each tail from its own side, where the probability is small and so is exact.
            inverse = special.gammainccinv if z > 0 else special.gammaincinv
            return float(np.log(inverse(shape, special.ndtr(-abs(z))) * mean / shape))

        return Centre(POSITIVE, of_gamma)
    if name == "logitnormal":
        raise InputError(f"{where}: give a logitnormal its 'between', or use a beta distribution.")
    size = mean * (1 - mean) / deviation**2 - 1
    if size <= 0:
        raise InputError(
            f"{where}.deviation: a beta distribution of mean {mean:g} has a deviation "
            f"below {math.sqrt(mean * (1 - mean)):.3g}."
        )

    def of_beta(z: float) -> float:
        near, far = (1 - mean, mean) if z > 0 else (mean, 1 - mean)
        logit = special.logit(special.betaincinv(near * size, far * size, special.ndtr(-abs(z))))
        return float(-logit if z > 0 else logit)

    return Centre(SHARE, of_beta)


def _interval(prior: Prior, scale: Scale, calendar: Calendar, where: str) -> tuple[float, float]:
    assert prior.between is not None
    where += ".between"
    low, high = (time_of(end, calendar, where) for end in prior.between)
    if not low < high:
        raise InputError(f"{where}: the lower end comes first, and the two must differ.")
    for end in (low, high):
        _check(end, scale, prior, where)
    return low, high


def _check(value: float, scale: Scale, prior: Prior, where: str) -> None:
    if not scale.holds(value):
        allowed = "above 0" if scale == POSITIVE else "between 0 and 1"
        raise InputError(
            f"{where}: a {prior.distribution} parameter lies {allowed}, and {value:g} does not. "
            'Another distribution, such as "normal" or "uniform", may suit it.'
        )
