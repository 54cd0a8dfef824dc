"""Reactions whose rates hold fields that are gathered from other places.

The compiled reactions work node by node, so they hold each field still for half a step: in the
first half as it is at the step's start, and in the second as it is at its end. As in the trapezoid
rule, the two errors cancel to second order. The end is foreseen by taking the second half with the
first fields. So a step gathers twice, which is the least that second order allows without a memory
of earlier steps. Every stage is one of the plain reactions, and so is positive and balanced.
"""

import ctypes
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epifield._formula import Formula
from spatial._compiler import address
from spatial._domain.coefficient import Coefficient
from spatial._domain.course import Window
from spatial._domain.domain import Domain
from spatial._movement.gathering import Gathering, GatheringSlope, Pass
from spatial._movement.interface import Array, Interval
from spatial._solver.rate_inputs import RateInputs
from spatial._solver.reactions import Reactions

Slopes = Sequence[Mapping[Gathering, GatheringSlope]]


def reactions_of(
    inputs: RateInputs, domain: Domain, wanted: Sequence[str] | None = None, slopes: Slopes = ()
) -> Reactions:
    if inputs.system.fields:
        return GatheringReactions(inputs, domain, wanted, slopes)
    return Reactions(inputs.system, inputs.terms, domain.nodes, domain.ranks, wanted)


class GatheringReactions(Reactions):
    """All methods are collective. A field goes by its place among the system's.

    Args:
        slopes: For each of some parameters, those of the maps that depend on it. The gradient by
            each goes to a row of `by_term`, after those of the `wanted` terms.
    """

    def __init__(
        self, inputs: RateInputs, domain: Domain, wanted: Sequence[str] | None, slopes: Slopes
    ) -> None:
        system, names = inputs.system, inputs.system.fields
        self._wanted, self._slopes = len(wanted or ()), slopes
        # The compiled code reads the fields from here.
        self._fields, self._size = np.zeros((len(names), domain.size)), domain.size
        held = dict(zip(names, map(Coefficient.fixed, self._fields), strict=True))
        everything = None if wanted is None else [*wanted, *names]
        super().__init__(system, inputs.terms | held, domain.nodes, domain.ranks, everything)
        self.saved_states = 1 + math.ceil(2 * len(names) / system.size)
        self._gatherings = [inputs.gathering_of(name) for name in names]
        self._sources = [self._function(f"source_{k}", 3) for k in range(len(names))]
        in_sources = system.gathered.all_names(map(Formula.variable, names))
        self._of_sources = [k for k in self._changing if system.inputs[k] in in_sources]
        self._every_field = _in_batches(inputs, names)
        self._of_state = _in_batches(inputs, filter(inputs.follows_state, names))
        most = max(map(len, self._every_field + self._of_state))
        self._scratch = list(np.zeros((most, domain.size)))
        self._scratch_addresses = [address(array) for array in self._scratch]
        # The other fields are kept for as long as these are.
        self._changers = inputs.changers(name for name in names if not inputs.follows_state(name))
        self._epochs: list[float] | None = None
        if wanted is not None:
            self._area = float(domain.ranks.sum(domain.mass.sum()))
            self._sources_back = {
                k: self._function(f"source_back_{k}", 6)
                for k in reversed(self._fields_with_gradient(inputs, wanted))
            }
        self._by_start_fields: Array

    def first_half(self, state: Array, whole: Interval) -> None:
        self._gather(state, _middle(whole))
        super().first_half(state, whole)

    def second_half(self, state: Array, whole: Interval, states: Array | None = None) -> None:
        foreseen = state.copy()
        super().second_half(foreseen, whole)
        if states is not None:
            saved_foreseen, at_start, at_end = self._saved_in(states)
            saved_foreseen[:], at_start[:] = foreseen[: self.compartments], self._fields
        self._gather(foreseen, _middle(whole))
        if states is not None:
            at_end[:] = self._fields
        super().second_half(state, whole)

    def net_rates(self, state: Array, time: float) -> tuple[Array, float]:
        self._gather(state, time)
        return super().net_rates(state, time)

    def transpose_second_half(
        self, states: Array, whole: Interval, gradient: Array, by_term: Callable[[float], Array]
    ) -> None:
        (foreseen, at_start, at_end), middle = self._saved_in(states), _middle(whole)
        back, by_foreseen = super().transpose_second_half, np.zeros(gradient.shape)
        self._restore(at_end)
        by_fields = self._through_half(back, states, whole, gradient, by_term)
        self._gather_back(foreseen, middle, by_fields, by_foreseen, by_term(middle))
        self._restore(at_start)
        self._by_start_fields = self._through_half(back, states, whole, by_foreseen, by_term)
        gradient[: self.compartments] += by_foreseen[: self.compartments]

    def transpose_first_half(
        self, states: Array, whole: Interval, gradient: Array, by_term: Callable[[float], Array]
    ) -> None:
        """It must follow `transpose_second_half`, which leaves the fields of the start in place."""
        back, middle = super().transpose_first_half, _middle(whole)
        by_fields = self._through_half(back, states, whole, gradient, by_term)
        by_fields += self._by_start_fields
        self._gather_back(states[0], middle, by_fields, gradient, by_term(middle))

    def transpose_net_rates(
        self, state: Array, time: float, by_rate: Array, gradient: Array, by_term: Array
    ) -> None:
        self._gather(state, time)
        by_input = np.zeros((self._wanted + len(self._fields), gradient.shape[1]))
        super().transpose_net_rates(state, time, by_rate, gradient, by_input)
        by_term[: self._wanted] += by_input[: self._wanted]
        self._gather_back(state, time, by_input[self._wanted :], gradient, by_term)

    def _gather(self, state: Array, time: float) -> None:
        self._load(self._of_sources, time)
        epochs = [coefficient.epoch(time) for coefficient in self._changers]
        given = self._size, address(state), self._table
        for batch in self._of_state if epochs == self._epochs else self._every_field:
            for k, scratch in zip(batch, self._scratch_addresses, strict=False):
                self._sources[k](*given, scratch)
            results = self._gatherings[batch[0]].apply_each(self._scratch[: len(batch)], time)
            for k, result in zip(batch, results, strict=True):
                self._fields[k] = result
        self._epochs = epochs

    def _restore(self, fields: Array) -> None:
        self._fields[:], self._epochs = fields, None

    def _saved_in(self, states: Array) -> tuple[Array, Array, Array]:
        """Return a record's foreseen state, and its fields at the step's start and end."""
        own, count = states[-self.saved_states :], len(self._fields)
        fields = own[1:].reshape((self.saved_states - 1) * self.compartments, states.shape[2])
        return own[0], fields[:count], fields[count : 2 * count]

    def _through_half(
        self,
        back: Callable[..., None],
        states: Array,
        whole: Interval,
        gradient: Array,
        by_term: Callable[[float], Array],
    ) -> Array:
        """Go `back` over a half step with the present fields, and return the gradient by them."""
        count, targets = self._wanted, []
        by_input = np.zeros((count + len(self._fields), gradient.shape[1]))

        def by_input_at(time: float) -> Array:
            targets.append(by_term(time))
            return by_input

        back(states, whole, gradient, by_input_at)
        targets[0][:count] += by_input[:count]
        return by_input[count:]

    def _gather_back(
        self, state: Array, time: float, by_fields: Array, gradient: Array, by_term: Array
    ) -> None:
        """From the gradient by the fields, add to those by the state, terms and parameters."""
        self._load(self._of_sources, time)
        given = self._size, address(state), self._table
        results = address(gradient), address(by_term), address(by_fields)
        for k, source_back in self._sources_back.items():
            gathering = self._gatherings[k]
            by_source = gathering.transpose(by_fields[k], time)
            for row, slopes in enumerate(self._slopes, start=self._wanted):
                if gathering in slopes:
                    source = np.empty(self._size)
                    self._sources[k](*given, address(source))
                    use = Pass(source, self._fields[k], by_fields[k], by_source, time)
                    by_term[row] += slopes[gathering](use) / self._area
            source_back(*given, address(by_source), *results)

    def _fields_with_gradient(self, inputs: RateInputs, wanted: Sequence[str]) -> list[int]:
        """Return the fields that depend on the state, or on anything whose gradient is wanted."""
        system, leads_on, found = inputs.system, set(wanted), []
        for k, name in enumerate(system.fields):
            holds_any = not leads_on.isdisjoint(system.gathered.known[name].source.names)
            has_slope = any(self._gatherings[k] in slopes for slopes in self._slopes)
            if holds_any or has_slope or inputs.follows_state(name):
                leads_on.add(name)
                found.append(k)
        return found

    def _function(self, name: str, arrays: int) -> Any:
        function = getattr(self._library, name)
        function.argtypes, function.restype = [ctypes.c_int64, *[ctypes.c_void_p] * arrays], None
        return function


def _in_batches(inputs: RateInputs, names: Iterable[str]) -> list[list[int]]:
    """Group some fields by their map, each after the fields that its source holds."""
    system = inputs.system
    batches: list[list[str]] = []
    for name in names:
        field, chosen = system.gathered.known[name], None
        for batch in reversed(batches):
            if not field.source.names.isdisjoint(batch):
                break
            if inputs.gathering_of(batch[0]) is inputs.gathering_of(name):
                chosen = batch
        if chosen is None:
            batches.append([name])
        else:
            chosen.append(name)
    return [[system.fields.index(name) for name in batch] for batch in batches]


def _middle(whole: Interval) -> Window:
    """Coefficients are those of the step's middle, as they may jump at either end."""
    return Window.of(whole.start, whole.length)
