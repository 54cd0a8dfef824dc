"""A step of compartments whose rates change, and the way back over it.

The rates are held at those of the middle of the step, so the step is linear, positive and balanced.
If they follow the state, half a step of first order finds the state there. A step over which they
change much is taken in halves: otherwise a sharp front could gain only two cells in it.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from epifield._errors import RunError
from spatial._movement.interface import Array, Interval
from spatial._movement.transport.carrier import Carrier
from spatial._movement.transport.gradients import CarrierSlopes
from spatial._movement.transport.rates import RateGradient, Rates
from spatial._movement.transport.stages import Stages
from spatial._scenario.smoothing import Smooth

# The most by which the times that a node empties in a step may change in half of it, as a share of
# one more than those times. It is no round number, which a regular mesh could fall exactly on.
_MOST_CHANGE = 0.2637
# Likewise for the times that it empties by a diffusion which is left explicit.
_MOST_EXPLICIT = 0.5137
# A change of the rates halves a step until it has so many pieces.
_MOST_PIECES = 2**10


Piece = tuple[float, float]
"""The middle and the length of a part of a step."""


class Midpoint:
    """All methods are collective. A state holds the compartments' rows alone.

    Args:
        smooth: If given, accuracy cuts a step only as it did in the first run that took it.
    """

    def __init__(self, carriers: Sequence[Carrier], smooth: Smooth | None) -> None:
        self._carriers, self._ranks, self._smooth = carriers, carriers[0].ranks, smooth
        read = {name for carrier in carriers for name in carrier.reads}
        self._predicted = [carrier for carrier in carriers if carrier.compartment in read]

    def advance(self, state: Array, interval: Interval) -> list[Piece]:
        known = {} if self._smooth is None else self._smooth.pieces
        key = self._carriers[0].compartment, interval
        pieces, done = known.get(key, 1), 0
        taken: list[Piece] = []
        start = state.copy() if self._smooth and self._predicted else None
        while done < pieces:
            length = interval.length / pieces
            time = Interval(interval.start + done * length, length, length).middle
            first, middle = self._predict(state, time, length)
            rates = {carrier: carrier.rates(middle, time) for carrier in self._carriers}
            may_refine = pieces < _MOST_PIECES and key not in known
            too_long = any(
                carrier.explicit_rate(parts[0].rates, state, time) * length > _MOST_EXPLICIT
                or (may_refine and _changes_much(parts[0].rates, rates[carrier], length))
                for carrier, parts in first.items()
            )
            if first and self._ranks.max(too_long):
                if pieces >= _MOST_PIECES**2:
                    raise RunError(
                        f"at t = {time:.6g} following a compartment needs over a million parts "
                        "of a step to stay stable. Check its units, or set a shorter time.step."
                    )
                pieces, done = 2 * pieces, 2 * done
                if start is not None:  # Later runs will cut the whole step alike.
                    state[:], done, taken = start, 0, []
                continue
            self._move(state, rates, length)
            taken.append((time, length))
            done += 1
        known.setdefault(key, pieces)
        return taken

    def transpose(
        self,
        gradient: Array,
        before: Array,
        pieces: Sequence[Piece],
        slopes: Mapping[Carrier, CarrierSlopes],
    ) -> None:
        """Carry a gradient back in place, and tell `slopes` of each use of the rates."""
        states = [before.copy()]
        for time, length in pieces[:-1]:
            state = states[-1].copy()
            _, middle = self._predict(state, time, length)
            self._move(state, {own: own.rates(middle, time) for own in self._carriers}, length)
            states.append(state)
        for state, (time, length) in zip(reversed(states), reversed(pieces), strict=True):
            first, middle = self._predict(state, time, length)
            _release(gradient, time, slopes)
            by_middle = np.zeros_like(state)
            for carrier, own in slopes.items():
                rates = carrier.rates(middle, time)
                by_rates = own.gradient_by(rates, middle, time)
                for row in carrier.rows:
                    parts = self._second_order(rates, length)
                    if self._smooth is None and parts[0].implicit:
                        parts, _ = self._whole_step(rates, state[row], length)
                    gradient[row] = _transposed(parts, state[row], gradient[row], by_rates)
                if carrier.reads:
                    own.settle(by_middle)
            _release(by_middle, time, slopes)
            for carrier, parts in first.items():
                by_rates = slopes[carrier].gradient_by(parts[0].rates, state, time)
                for row in carrier.rows:
                    by_middle[row] = _transposed(parts, state[row], by_middle[row], by_rates)
                if carrier.reads:
                    slopes[carrier].settle(gradient)
            gradient += by_middle
            _release(gradient, time, slopes)

    def _predict(
        self, state: Array, time: float, length: float
    ) -> tuple[dict[Carrier, list[Stages]], Array]:
        """Set the fixed values, and return the stages to the middle and the state there."""
        for carrier in self._carriers:
            carrier.boundaries.set_fixed_values(state[carrier.rows[0]], time)
        first = {
            carrier: self._first_order(carrier.rates(state, time), length / 2)
            for carrier in self._predicted
        }
        middle = state.copy() if first else state
        for carrier, parts in first.items():
            for row in carrier.rows:
                middle[row] = sum(stages.result(state[row]) for stages in parts)
        return first, middle

    def _move(self, state: Array, rates: Mapping[Carrier, Rates], length: float) -> None:
        for carrier, own in rates.items():
            for row in carrier.rows:
                state[row] = self._whole_step(own, state[row], length)[1]

    def _whole_step(self, rates: Rates, u: Array, length: float) -> tuple[list[Stages], Array]:
        parts = self._second_order(rates, length)
        result = functools.reduce(np.add, (stages.result(u) for stages in parts))
        may_be_negative = self._smooth is None and parts[0].implicit
        if may_be_negative and self._ranks.max(not result.min(initial=0) >= 0):
            parts = [Stages.always_positive(rates, length)]
            result = parts[0].result(u)
        return parts, result

    def _first_order(self, rates: Rates, length: float) -> list[Stages]:
        if self._smooth is None:
            return [Stages.first_order(rates, length)]
        return Stages.smooth(rates, length, order=1)

    def _second_order(self, rates: Rates, length: float) -> list[Stages]:
        if self._smooth is None:
            return [Stages.second_order(rates, length)]
        return Stages.smooth(rates, length, order=2)


def _transposed(
    parts: Sequence[Stages], u: Array, after: Array, by_rates: RateGradient | None
) -> Array:
    return functools.reduce(np.add, (stages.transpose(u, after, by_rates) for stages in parts))


def _release(gradient: Array, time: float, slopes: Mapping[Carrier, CarrierSlopes]) -> None:
    """A node that is held forgets what it had."""
    for own in slopes.values():
        own.release(gradient, time)


def _changes_much(first: Rates, middle: Rates, length: float) -> bool:
    change = np.abs(middle.emptying - first.emptying)
    if change.max(initial=0) * length <= _MOST_CHANGE:
        return False
    slower = np.minimum(middle.emptying, first.emptying)
    return bool((change > _MOST_CHANGE * (1 / length + slower)).any())
