"""The likelihoods. Each takes what the model expects on a scale that makes it log-concave.

That is the *signal*: the logarithm of a count, the logit of a share, or the value itself. The
*spread* is an overdispersion or a deviation. All methods work on each datum by itself.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from epifield._inference.data import Data

Array = NDArray[np.float64]

# Added to an expected count, so that a case where the model has none is unlikely, not impossible.
FEWEST_EXPECTED = 1e-4
_LEAST_SHARE, _TINY = 1e-12, 1e-300
# Below this overdispersion, a negative binomial is a Poisson distribution to rounding.
_POISSON_BELOW = 1e-12


class Family(ABC):
    def signal(self, expected: Array) -> Array:
        return expected

    def signal_slope(self, expected: Array) -> Any:
        return 1.0

    def expected(self, signal: Array) -> Array:
        return signal

    def unit(self, spread: Any) -> Any:
        """Return a change of the signal over which the log-density bends little."""
        return 1.0

    @abstractmethod
    def log_density(self, data: Data, signal: Array, spread: Any) -> Array: ...

    @abstractmethod
    def draw(self, data: Data, signal: Array, spread: Any, random: np.random.Generator) -> Array:
        """Return data such as the model would give."""

    def bounds(self, data: Data) -> tuple[Array, Array]:
        """Return the range of a draw that counts as the very datum."""
        return data.value, data.value


class Counts(Family):
    """Negative binomial, of variance mean + overdispersion·mean²."""

    def signal(self, expected: Array) -> Array:
        return np.log(np.maximum(expected, 0) + FEWEST_EXPECTED)

    def signal_slope(self, expected: Array) -> Any:
        return (expected >= 0) / (np.abs(expected) + FEWEST_EXPECTED)

    def expected(self, signal: Array) -> Array:
        return np.exp(signal)

    def log_density(self, data: Data, signal: Array, spread: Any) -> Array:
        count, size = data.value, 1 / np.maximum(spread, _POISSON_BELOW)
        odds = signal - np.log(size)
        ways = -np.log(count + size) - special.betaln(size, count + 1)
        return ways + count * odds - (count + size) * np.logaddexp(0, odds)

    def draw(self, data: Data, signal: Array, spread: Any, random: np.random.Generator) -> Array:
        spread = np.maximum(spread, _POISSON_BELOW)
        return random.poisson(random.gamma(1 / spread, spread * np.exp(signal))).astype(float)


class Survey(Family):
    """Binomial."""

    def signal(self, expected: Array) -> Array:
        return special.logit(_LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * np.clip(expected, 0, 1))

    def signal_slope(self, expected: Array) -> Any:
        share = special.expit(self.signal(expected))
        return ((expected >= 0) & (expected <= 1)) / (share * (1 - share))

    def expected(self, signal: Array) -> Array:
        return special.expit(signal)

    def log_density(self, data: Data, signal: Array, spread: Any) -> Array:
        positive, tested = data.value, data.tested
        ways = -np.log1p(tested) - special.betaln(tested - positive + 1, positive + 1)
        return ways + positive * signal - tested * np.logaddexp(0, signal)

    def draw(self, data: Data, signal: Array, spread: Any, random: np.random.Generator) -> Array:
        return random.binomial(np.rint(data.tested).astype(int), special.expit(signal)).astype(
            float
        )


class Normal(Family):
    def unit(self, spread: Any) -> Any:
        return spread

    def log_density(self, data: Data, signal: Array, spread: Any) -> Array:
        return _normal_density(data.value, signal, spread)

    def draw(self, data: Data, signal: Array, spread: Any, random: np.random.Generator) -> Array:
        return random.normal(signal, spread)


class LogNormal(Normal):
    """What the model expects is the median, and the spread is the deviation of the logarithm."""

    def signal(self, expected: Array) -> Array:
        return np.log(np.maximum(expected, 0) + _TINY)

    def signal_slope(self, expected: Array) -> Any:
        return (expected > 0) / (np.abs(expected) + _TINY)

    def expected(self, signal: Array) -> Array:
        return np.exp(signal)

    def log_density(self, data: Data, signal: Array, spread: Any) -> Array:
        return _normal_density(np.log(data.value), signal, spread) - np.log(data.value)

    def draw(self, data: Data, signal: Array, spread: Any, random: np.random.Generator) -> Array:
        return random.lognormal(signal, spread)


class Arrival(Normal):
    """A normal time, of which only the period is known. That period may never end."""

    def log_density(self, data: Data, signal: Array, spread: Any) -> Array:
        early, late = (data.start - signal) / spread, (data.end - signal) / spread
        # Mirrored into the lower tail, where the distribution function keeps its digits.
        mirrored = early > 0
        lower = special.log_ndtr(np.where(mirrored, -late, early))
        upper = special.log_ndtr(np.where(mirrored, -early, late))
        within = upper + np.log(np.maximum(-np.expm1(lower - upper), _TINY))
        return np.where(data.start < data.end, within, _normal_density(data.start, signal, spread))

    def bounds(self, data: Data) -> tuple[Array, Array]:
        return data.start, data.end


def _normal_density(value: Array, mean: Array, deviation: Any) -> Array:
    return -(((value - mean) / deviation) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * deviation)


def family_of(kind: str, distribution: str | None) -> Family:
    if kind == "measurement":
        return LogNormal() if distribution == "lognormal" else Normal()
    return {"counts": Counts(), "survey": Survey(), "arrival": Arrival()}[kind]
