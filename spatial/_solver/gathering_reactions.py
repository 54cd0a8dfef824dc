"""Reactions whose rates hold fields that are gathered from other places.

The compiled reactions work node by node, so they hold each field still for half a step: in the
first half as it is at the step's start, and in the second as it is at its end. As in the trapezoid
rule, the two errors cancel to second order. The end is foreseen by taking the second half with the
first fields. So a step gathers twice, which is the least that second order allows without a memory
of earlier steps. Every stage is one of the plain reactions, and so is positive and balanced.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from epifield._formula import Formula
from spatial._domain.coefficient import Coefficient
from spatial._domain.course import Window
from spatial._domain.domain import Domain
from spatial._movement.gathering import Gathering, GatheringSlope, Pass
from spatial._movement.interface import Array, Interval
from spatial._scenario.derivatives import with_safe_division
from spatial._scenario.system import EVERYONE
from spatial._solver.rate_inputs import RateInputs, RateValues
from spatial._solver.reactions import Reactions

Slopes = Sequence[Mapping[Gathering, GatheringSlope]]


def reactions_of(
    inputs: RateInputs, domain: Domain, wanted: Sequence[str] | None = None, slopes: Slopes = ()
) -> Reactions:
    if inputs.system.fields:
        return GatheringReactions(inputs, domain, wanted, slopes)
    return Reactions(inputs.system, inputs.terms, domain.nodes, domain.ranks, wanted)


class GatheringReactions(Reactions):
    """All methods are collective.

    Args:
        slopes: For each of some parameters, those of the maps that depend on it. The gradient by
            each goes to a row of `by_term`, after those of the `wanted` terms.
    """

    def __init__(
        self, inputs: RateInputs, domain: Domain, wanted: Sequence[str] | None, slopes: Slopes
    ) -> None:
        self._inputs, self._names, self._slopes = inputs, inputs.system.fields, slopes
        self._wanted = {name: row for row, name in enumerate(wanted or ())}
        # The compiled code reads the fields from here.
        self._fields = np.zeros((len(self._names), domain.size))
        held = dict(zip(self._names, map(Coefficient.fixed, self._fields), strict=True))
        everything = None if wanted is None else [*wanted, *self._names]
        super().__init__(inputs.system, inputs.terms | held, domain.nodes, domain.ranks, everything)
        if wanted is not None:
            self._area = float(domain.ranks.sum(domain.mass.sum()))
            self._partials = {name: self._partials_of(name) for name in self._names}
        self._at_start: tuple[RateValues, Array] | None = None

    def first_half(self, state: Array, whole: Interval) -> None:
        self._hold(self._values_at(state, whole))
        super().first_half(state, whole)

    def second_half(self, state: Array, whole: Interval) -> None:
        foreseen = state.copy()
        super().second_half(foreseen, whole)
        self._hold(self._values_at(foreseen, whole))
        super().second_half(state, whole)

    def net_rates(self, state: Array, time: float) -> tuple[Array, float]:
        self._hold(RateValues(self._inputs, state, time))
        return super().net_rates(state, time)

    def transpose_second_half(
        self, states: Array, whole: Interval, gradient: Array, by_term: Callable[[float], Array]
    ) -> None:
        at_start, foreseen = self._values_at(states[0], whole), np.zeros_like(gradient)
        foreseen[: self.compartments] = states[1]
        self._hold(at_start)
        super().second_half(foreseen, whole)
        at_end, by_foreseen = self._values_at(foreseen, whole), np.zeros_like(gradient)
        back = super().transpose_second_half
        by_fields = self._through_half(back, at_end, states, whole, gradient, by_term)
        self._gather_back(at_end, by_fields, by_foreseen, by_term(at_end.time))
        by_fields = self._through_half(back, at_start, states, whole, by_foreseen, by_term)
        gradient[: self.compartments] += by_foreseen[: self.compartments]
        self._at_start = at_start, by_fields

    def transpose_first_half(
        self, states: Array, whole: Interval, gradient: Array, by_term: Callable[[float], Array]
    ) -> None:
        assert self._at_start is not None
        (at_start, by_fields), back = self._at_start, super().transpose_first_half
        by_fields += self._through_half(back, at_start, states, whole, gradient, by_term)
        self._gather_back(at_start, by_fields, gradient, by_term(at_start.time))

    def transpose_net_rates(
        self, state: Array, time: float, by_rate: Array, gradient: Array, by_term: Array
    ) -> None:
        values, count = RateValues(self._inputs, state, time), len(self._wanted)
        self._hold(values)
        by_input = np.zeros((count + len(self._names), gradient.shape[1]))
        super().transpose_net_rates(state, time, by_rate, gradient, by_input)
        by_term[:count] += by_input[:count]
        self._gather_back(values, by_input[count:], gradient, by_term)

    def _values_at(self, state: Array, whole: Interval) -> RateValues:
        """Coefficients are those of the step's middle, as they may jump at either end."""
        return RateValues(self._inputs, state, Window.of(whole.start, whole.length))

    def _hold(self, values: RateValues) -> None:
        for field, name in zip(self._fields, self._names, strict=True):
            field[:] = values[name]

    def _through_half(
        self,
        back: Callable[..., None],
        values: RateValues,
        states: Array,
        whole: Interval,
        gradient: Array,
        by_term: Callable[[float], Array],
    ) -> Array:
        """Go `back` over a half step with some fields, and return the gradient by them."""
        self._hold(values)
        count, targets = len(self._wanted), []
        by_input = np.zeros((count + len(self._names), gradient.shape[1]))

        def by_input_at(time: float) -> Array:
            targets.append(by_term(time))
            return by_input

        back(states, whole, gradient, by_input_at)
        targets[0][:count] += by_input[:count]
        return by_input[count:]

    def _gather_back(
        self, values: RateValues, by_fields: Array, gradient: Array, by_term: Array
    ) -> None:
        """From the gradient by the fields, add to those by the state, terms and parameters."""
        inputs, by_field = self._inputs, dict(zip(self._names, by_fields, strict=True))
        for name in reversed(self._names):
            gathering = inputs.gathering_of(name)
            by_source = gathering.transpose(by_field[name], values.time)
            for row, slopes in enumerate(self._slopes, start=len(self._wanted)):
                if gathering in slopes:
                    source = values.of(inputs.system.gathered.known[name].source)
                    use = Pass(source, values[name], by_field[name], by_source, values.time)
                    by_term[row] += slopes[gathering](use) / self._area
            for held, partial in self._partials[name].items():
                change = by_source * values.of_safe(partial)
                if held in by_field:
                    by_field[held] += change
                elif held in self._wanted:
                    by_term[self._wanted[held]] += change
                else:
                    gradient[
                        inputs.system.field_rows if held == EVERYONE else inputs.row_of[held]
                    ] += change

    def _partials_of(self, field: str) -> dict[str, Formula]:
        source = self._inputs.system.gathered.known[field].source
        unwanted = self._inputs.terms.keys() - self._wanted.keys()
        return {
            name: with_safe_division(source.derivative(name))
            for name in sorted(source.names - unwanted)
        }
