"""All that a rate may hold beside the state: coefficients, and fields gathered from afar."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._domain.coefficient import Coefficient
from spatial._domain.placed_model import PlacedModel
from spatial._movement.distant.between_places import Journeying, PlaceTotal
from spatial._movement.distant.journeys import Journeys
from spatial._movement.distant.kernel_mean import KernelMean
from spatial._movement.gathering import Gathering
from spatial._scenario.derivatives import TINY, with_safe_division
from spatial._scenario.gathered import PEOPLE, PER_PERSON, Commute, Kernel, Route, Total
from spatial._scenario.system import EVERYONE, row_name
from spatial._scenario.travel import ParsedTravel

Array = NDArray[np.float64]


class RateInputs:
    """Building it does not communicate.

    Attributes:
        terms: The coefficient of each of the system's terms.
        gatherings: The map of each route that the flows depend on.
        coefficients: Those of the terms and of the maps.
        row_of: The row that each name stands for.
    """

    def __init__(self, placed: PlacedModel) -> None:
        self._placed, self.size = placed, placed.domain.size
        self.system = system = placed.model.system
        self.row_of = {row_name(row): row for row in range(system.size)}
        self.terms = {
            name: placed.at_nodes.checked(term.formula, term.where, term.nonnegative)
            for name, term in system.terms.items()
        }
        self._journeys: dict[ParsedTravel, Journeys] = {}
        routes = dict.fromkeys(system.gathered.known[name].route for name in system.fields)
        self.gatherings = {route: self._gathering(route) for route in routes}
        self._of_maps = [item for own in self.gatherings.values() for item in own.coefficients]
        # First, so that a bad scale is refused by its own key, and not by a term that holds it.
        scales = [journeys.scale for journeys in self._journeys.values()]
        self.coefficients = [*scales, *self.terms.values(), *self._of_maps]
        self._sources: dict[str, tuple[Formula, list[Coefficient] | None]] = {}
        self._remembered: dict[str, tuple[list[float], Array]] = {}

    def gathering_of(self, field: str) -> Gathering:
        return self.gatherings[self.system.gathered.known[field].route]

    def follows_state(self, field: str) -> bool:
        held = self.system.gathered.all_names([Formula.variable(field)])
        return EVERYONE in held or not held.isdisjoint(self.row_of)

    def changers(self, fields: Iterable[str]) -> list[Coefficient]:
        """Return the coefficients with which some fields may change as time goes on."""
        held = self.system.gathered.all_names(map(Formula.variable, fields))
        terms = [term for name, term in self.terms.items() if name in held]
        return [coefficient for coefficient in terms + self._of_maps if not coefficient.steady]

    def gather(self, field: str, values: RateValues) -> Array:
        """Return a field. One that no state changes is kept while it holds. Collective."""
        if field not in self._sources:
            self._sources[field] = (
                with_safe_division(self.system.gathered.known[field].source),
                None if self.follows_state(field) else self.changers([field]),
            )
        (source, changers), gathering = self._sources[field], self.gathering_of(field)
        if changers is None:
            return gathering.apply(values.of_safe(source), values.time)
        epochs = [coefficient.epoch(values.time) for coefficient in changers]
        if field not in self._remembered or self._remembered[field][0] != epochs:
            self._remembered[field] = epochs, gathering.apply(values.of_safe(source), values.time)
        return self._remembered[field][1]

    def people(self) -> Array:
        """Return the main population's uninfected at the start, or ones if it has none."""
        main, densities = self.system.main, self._placed.start.densities
        healthy = [
            name for name in densities if name in main.compartments and name not in main.infected
        ]
        total = sum((densities[name] for name in healthy), np.zeros(self.size))
        return total if self._placed.domain.ranks.max(total.any()) else total + 1

    def _gathering(self, route: Route) -> Gathering:
        match route:
            case Kernel():
                return KernelMean(self._placed, route.squared_reach)
            case Total():
                return PlaceTotal(self._placed, route)
            case Commute(travel=travel):
                if travel not in self._journeys:
                    self._journeys[travel] = Journeys(self._placed, travel)
                return Journeying(self._placed, self._journeys[travel], route.homeward)


class RateValues:
    """Evaluates rates and their slopes at one state and time, and gathers each field only once.

    It is collective wherever a formula holds a gathered field.
    """

    def __init__(self, inputs: RateInputs, state: Array, time: float) -> None:
        self._inputs, self._state, self.time = inputs, state, time
        self._known: dict[str, Any] = {}

    def of(self, formula: Formula) -> Array:
        return self.of_safe(with_safe_division(formula))

    def of_safe(self, formula: Formula) -> Array:
        """As `of`, for a formula that has been through `with_safe_division`."""
        # In order, so that all ranks gather the same field at the same moment.
        values = {name: self[name] for name in sorted(formula.names)}
        return np.broadcast_to(formula.evaluate(values), self._inputs.size)

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = self._find(name)
        return self._known[name]

    def _find(self, name: str) -> Any:
        inputs = self._inputs
        if name in inputs.row_of:
            return self._state[inputs.row_of[name]]
        if name in inputs.terms:
            return inputs.terms[name].at(self.time)
        if name == EVERYONE:
            return sum(self._state[row] for row in inputs.system.field_rows)
        if name == PEOPLE:
            return inputs.people()
        if name == PER_PERSON:
            return np.divide(1, self[PEOPLE], np.zeros(inputs.size), where=self[PEOPLE] > TINY)
        return inputs.gather(name, self)
