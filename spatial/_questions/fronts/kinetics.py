"""A model's flows at one point, where its coefficients are the same everywhere and always."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._questions.fronts.ages import Ages
from spatial._questions.fronts.reach import Reaches
from spatial._scenario.cohorts import AGE

if TYPE_CHECKING:
    from spatial._scenario.model import ParsedModel

Array = NDArray[np.float64]


class NoTheoryError(Exception):
    """A quantity does not exist for this model. The message is the reason, as a clause."""


@dataclass(frozen=True)
class Transfer:
    """A flow between compartments by number; one `on_line` counts people per km.

    `rate` is for an even state, and `written` still holds any totals and contacts.
    """

    source: int | None
    target: int | None
    rate: Formula
    infection: bool
    on_line: bool
    written: Formula

    @property
    def ends(self) -> list[tuple[int, int]]:
        pairs = (self.source, -1), (self.target, 1)
        return [(end, sign) for end, sign in pairs if end is not None]


class Kinetics:
    """A state is an array with a density for each compartment along its first axis.

    Attributes:
        infected, on_lines: Masks over the compartments.
        sinks: Masks those that no rate depends on, such as a count of the dead.
        aged: The number of the compartment with infection age, if there is one.
    """

    def __init__(self, model: ParsedModel) -> None:
        system = model.system
        self.names, self._numbers = system.compartments, model.parameters.numbers
        self.infected = np.isin(self.names, system.infected)
        self.on_lines = np.isin(self.names, system.on_lines)
        self.reaches = Reaches(system)
        if self.reaches.links_places:
            raise NoTheoryError("travel or a total links places at any distance (see `analyse`)")
        self.transfers = _transfers(model, self.reaches)
        used = set().union(*(transfer.rate.names for transfer in self.transfers))
        if used - {*self.names, *self._numbers, *([AGE] if system.cohorts else [])}:
            raise NoTheoryError("the rates vary in space or time (see `analyse`)")
        self.sinks = ~np.isin(self.names, list(used)) & ~self.infected
        self.aged: int | None = None
        if cohorts := system.cohorts:
            self.aged = self.names.index(cohorts.compartment)
            rates = [transfer.rate for transfer in self.transfers]
            self.ages = Ages(rates, self._numbers, cohorts.count * cohorts.step)
            leaving = [item.rate for item in self.transfers if item.source == self.aged]
            self._leaving = Formula.total(leaving).derivative(cohorts.compartment)

    def value(self, formula: Formula, state: Array, ages: Array | None = None) -> Any:
        values: dict[str, Any] = self._numbers | dict(zip(self.names, state, strict=True))
        if ages is None:
            return formula.evaluate(values)
        return np.broadcast_to(formula.evaluate(values | {AGE: ages}), ages.shape)

    def survival(self, state: Array) -> Callable[[float], Array | None]:
        return self.ages.survival(lambda ages: self.value(self._leaving, state, ages))

    def rates(self, state: Array) -> list[Any]:
        """Return each flow. Infection ages are spread as in a steady state."""
        if self.aged is None:
            return [self.value(transfer.rate, state) for transfer in self.transfers]
        weights = self.survival(state)(1e-300)
        if weights is None:
            return [np.nan] * len(self.transfers)
        shares, ages = weights / weights.sum(), self.ages.points
        return [self.value(transfer.rate, state, ages) @ shares for transfer in self.transfers]

    def change(self, state: Array) -> Array:
        """Return du/dt: far from any line, and on a line through such a field."""
        change = np.zeros_like(state)
        for transfer, rate in zip(self.transfers, self.rates(state), strict=True):
            for end, sign in transfer.ends:
                if transfer.on_line == self.on_lines[end]:
                    change[end] += sign * rate
        return change


def _transfers(model: ParsedModel, reaches: Reaches) -> list[Transfer]:
    system, transfers = model.system, []
    names = system.compartments
    for flow in system.written_flows:
        ends = flow.source, flow.target
        source, target = (names.index(end) if end else None for end in ends)
        on_line = not {*ends, *flow.rate.names}.isdisjoint(system.on_lines)
        rate = reaches.where_even(flow.rate)
        transfers.append(Transfer(source, target, rate, flow.infection, on_line, flow.rate))
    return transfers
