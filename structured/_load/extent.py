"""How far along u = ln(i/i⁻) the grid must reach, when the load has no bound."""

import math

import numpy as np

from epifield._errors import InputError
from structured._rates.rate import Rate
from structured._types import Array

_FARTHEST = 160.0
_PROBE = np.concatenate([[0], np.geomspace(1e-9, 2e-5, 200), np.geomspace(2.1e-5, 1, 20_000)])
_NEGLIGIBLE = 1e-16
_STILL_CHANGING = 0.95  # a rate that changes this far along the samples has not settled
_FLAT = 1e-3


class LoadSamples:
    """Samples rates at loads up to `max_load`, or over some 70 powers of ten."""

    def __init__(self, min_load: float, length: float | None, rates: list[Rate]) -> None:
        self._min_load, self._bounded = min_load, length is not None
        end = _FARTHEST if length is None else length
        knots = np.concatenate([rate.knots("i") for rate in rates])
        self.knots = np.log(knots[knots > min_load] / min_load)
        self.points = np.union1d(end * _PROBE, self.knots[self.knots < end])

    def support(self, density: Rate) -> tuple[float, float] | None:
        """Return the interval outside which a density is nil to rounding, or None if all is."""
        values = self._sample(density)
        people = np.abs(values) * np.exp(self.points[: len(values)])
        present = np.flatnonzero(people > _NEGLIGIBLE * people.max())
        if not len(present):
            return None
        if present[-1] == len(values) - 1:
            self._refuse_if_cut_short(density, values)
            if not self._bounded:
                raise InputError(
                    f"{density.where}: does not fall off at large loads, so it has no total. "
                    "Make it decay, or set parameters.max_load."
                )
        last = min(present[-1] + 1, len(values) - 1)
        return self.points[max(present[0] - 1, 0)], self.points[last]

    def settled(self, rate: Rate, tolerance: float) -> float:
        """Return where a rate stops changing, or infinity."""
        values = self._sample(rate)
        changing = np.abs(values - values[-1]) > tolerance * np.abs(values).max()
        point = self.points[np.flatnonzero(changing)[-1] + 1] if changing.any() else 0.0
        return point if point < _STILL_CHANGING * self.points[len(values) - 1] else math.inf

    def died_out(
        self, hazard: Rate, birth: float, speed: float, start: float, share: float, weight: Rate
    ) -> float:
        """Return where `share` is left of those at `start`, counted by how much `weight` grows."""
        rates, weights = self._sample(hazard), self._sample(weight)
        count = min(len(rates), len(weights))
        points, beyond = self.points[:count], self.points[:count] > start
        with np.errstate(all="ignore"):
            lost = np.cumsum((rates[:count] - birth) * beyond * np.diff(points, prepend=0)) / speed
            usual = weights[:count][~beyond].max() or weights.max() or 1.0
            gone = lost - np.log(np.maximum(weights[:count] / usual, 1)) > -math.log(share)
        return points[np.argmax(gone)] if gone.any() else math.inf

    def bounds(self, rate: Rate) -> tuple[float, float]:
        """Return the infimum and supremum of a rate; the latter may be infinite."""
        values = self._sample(rate)
        extremes = []
        for index in (int(values.argmin()), int(values.argmax())):
            low, high = self.points[[max(index - 1, 0), min(index + 1, len(values) - 1)]]
            extremes.append(
                rate.unchecked({"i": self._min_load * np.exp(np.linspace(low, high, 999))})
            )
        rising = self.settled(rate, _FLAT) == math.inf and values[-1] == values.max()
        return extremes[0].min(), math.inf if rising and not self._bounded else extremes[1].max()

    def check_finite(self, rate: Rate) -> None:
        self._refuse_if_cut_short(rate, self._sample(rate))

    def _sample(self, rate: Rate) -> Array:
        """Return the values up to the first that overflows, as i⁴⁸·exp(−i) does far out."""
        values = rate.unchecked({"i": self._min_load * np.exp(self.points)})
        values = values[: np.argmin(np.append(np.isfinite(values), False))]
        if len(values) < 2:
            self._refuse_if_cut_short(rate, values)
        return values

    def _refuse_if_cut_short(self, rate: Rate, values: Array) -> None:
        rate(self._min_load * np.exp(self.points[: len(values) + 1]))
