"""A step of compartments whose rates change, and the way back over it.

The rates are held at those of the middle of the step, so the step is linear, positive and balanced.
If they follow the state, half a step of first order finds the state there. A step over which they
change much is taken in halves: otherwise a sharp front could gain only two cells in it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epifield._errors import RunError
from spatial._movement.interface import Array, Interval
from spatial._movement.transport.carrier import Carrier
from spatial._movement.transport.rates import RateGradient, Rates
from spatial._movement.transport.stages import Stages

# The most by which the times that a node empties in a step may change in half of it, as a share of
# one more than those times. It is no round number, which a regular mesh could fall exactly on.
_MOST_CHANGE = 0.2637
# Likewise for the times that it empties by a diffusion which is left explicit.
_MOST_EXPLICIT = 0.5137
# A change of the rates halves a step until it has so many pieces.
_MOST_PIECES = 2**10


@dataclass(frozen=True)
class Use:
    """A carrier's rates at a state and a time, and the gradient by them."""

    carrier: Carrier
    gradient: RateGradient
    state: Array
    time: float


class Midpoint:
    """All methods are collective. A state holds the compartments' rows alone."""

    def __init__(self, carriers: Sequence[Carrier]) -> None:
        self._carriers, self._ranks = carriers, carriers[0].ranks
        read = {name for carrier in carriers for name in carrier.reads}
        self._predicted = [carrier for carrier in carriers if carrier.compartment in read]

    def advance(
        self,
        state: Array,
        interval: Interval,
        starts: list[tuple[Array, float, float]] | None = None,
    ) -> None:
        """`starts` gets the first state, the middle time and the length of each piece."""
        pieces, done = 1, 0
        while done < pieces:
            length = interval.length / pieces
            time = Interval(interval.start + done * length, length, length).middle
            for carrier in self._carriers:
                carrier.boundaries.set_fixed_values(state[carrier.rows[0]], time)
            first, middle = self._predict(state, time, length)
            rates = {carrier: carrier.rates(middle, time) for carrier in self._carriers}
            too_long = any(
                carrier.explicit_rate(stages.rates, state, time) * length > _MOST_EXPLICIT
                or (pieces < _MOST_PIECES and _changes_much(stages.rates, rates[carrier], length))
                for carrier, stages in first.items()
            )
            if first and self._ranks.max(too_long):
                if pieces >= _MOST_PIECES**2:
                    raise RunError(
                        f"at t = {time:.6g} following a compartment needs over a million parts "
                        "of a step to stay stable. Check its units, or set a shorter time.step."
                    )
                pieces, done = 2 * pieces, 2 * done
                continue
            if starts is not None:
                starts.append((state.copy(), time, length))
            for carrier in self._carriers:
                for row in carrier.rows:
                    state[row] = self._whole_step(rates[carrier], state[row], length)[1]
            done += 1

    def transpose(self, gradient: Array, before: Array, interval: Interval) -> Iterator[Use]:
        """Carry a gradient back in place, and yield each use of the rates on the way."""
        starts: list[tuple[Array, float, float]] = []
        self.advance(before.copy(), interval, starts)
        for state, time, length in reversed(starts):
            first, middle = self._predict(state, time, length)
            self._release(gradient)
            by_middle = np.zeros_like(state)
            for carrier in self._carriers:
                use = Use(carrier, RateGradient(carrier.rates(middle, time)), middle, time)
                for row in carrier.rows:
                    stages = Stages.second_order(use.gradient.rates, length)
                    if stages.implicit:
                        stages, _ = self._whole_step(stages.rates, state[row], length)
                    gradient[row] = stages.transpose(state[row], gradient[row], use.gradient)
                _add_through_fields(by_middle, use)
                yield use
            self._release(by_middle)
            for carrier, stages in first.items():
                use = Use(carrier, RateGradient(stages.rates), state, time)
                for row in carrier.rows:
                    by_middle[row] = stages.transpose(state[row], by_middle[row], use.gradient)
                _add_through_fields(gradient, use)
                yield use
            gradient += by_middle
            self._release(gradient)

    def _predict(
        self, state: Array, time: float, length: float
    ) -> tuple[dict[Carrier, Stages], Array]:
        first = {
            carrier: Stages.first_order(carrier.rates(state, time), length / 2)
            for carrier in self._predicted
        }
        middle = state.copy() if first else state
        for carrier, stages in first.items():
            for row in carrier.rows:
                middle[row] = stages.result(state[row])
        return first, middle

    def _whole_step(self, rates: Rates, u: Array, length: float) -> tuple[Stages, Array]:
        stages = Stages.second_order(rates, length)
        result = stages.result(u)
        if stages.implicit and self._ranks.max(not result.min(initial=0) >= 0):
            stages = Stages.always_positive(rates, length)
            result = stages.result(u)
        return stages, result

    def _release(self, gradient: Array) -> None:
        """A node that is held forgets what it had."""
        for carrier in self._carriers:
            if carrier.boundaries.held is not None:
                gradient[carrier.rows[0], carrier.boundaries.held] = 0


def _changes_much(first: Rates, middle: Rates, length: float) -> bool:
    change = np.abs(middle.emptying - first.emptying)
    if change.max(initial=0) * length <= _MOST_CHANGE:
        return False
    slower = np.minimum(middle.emptying, first.emptying)
    return bool((change > _MOST_CHANGE * (1 / length + slower)).any())


def _add_through_fields(gradient: Array, use: Use) -> None:
    mass = use.gradient.rates.links.network.mass
    for field in use.carrier.fields:
        if field.compartments:
            by_field = use.carrier.by_field(use.gradient, field) / mass
            for rows, slope in field.slopes_by_rows(use.state, use.time):
                gradient[rows] += by_field * slope
