"""The slopes of a step by parameters. One pass back over it serves them all, and its transpose."""

from collections.abc import Callable, Sequence

import numpy as np

from spatial._domain.placed_model import PlacedModel
from spatial._movement.interface import Array, Interval, Slope
from spatial._movement.transport.carrier import Carrier
from spatial._movement.transport.fields import Field
from spatial._movement.transport.midpoint import Midpoint, Use

Part = Callable[[Use], Array]
"""From a use of a carrier's rates to the derivative by a parameter's value at each node."""


class Gradients:
    def __init__(
        self, placed: PlacedModel, carriers: Sequence[Carrier], midpoint: Midpoint
    ) -> None:
        self._domain, self._parameters = placed.domain, placed.model.parameters
        self._carriers, self._midpoint = carriers, midpoint
        self._parts: dict[str, list[tuple[Carrier, Part]]] = {}
        # The last pass: what it was given, and the gradients before the step and by parameter.
        self._given: tuple[Array, Array, Array] | None = None
        self._found: tuple[Array, dict[str, Array]]

    def slope(self, parameter: str) -> Slope | None:
        """Return None for a parameter of a fixed boundary value."""
        parts = []
        for carrier in self._carriers:
            if parameter in self._parameters.names_in(carrier.boundaries.fixed_formulas):
                return None
            if parameter in self._parameters.names_in(item for _, item in carrier.ground.formulas):
                parts.append((carrier, _through_ground(carrier.ground.slopes(parameter))))
            for field in carrier.fields:
                if parameter in self._parameters.names_in([field.formula]):
                    parts.append((carrier, _through(field, field.slope(parameter))))
        self._parts[parameter], self._given = parts, None
        return lambda after, before, interval: self._pass(after, before, interval)[1][parameter]

    def transpose(self, gradient: Array, before: Array, interval: Interval) -> None:
        gradient[:] = self._pass(gradient, before, interval)[0]

    def _pass(
        self, after: Array, before: Array, interval: Interval
    ) -> tuple[Array, dict[str, Array]]:
        given = np.array(interval), after[: len(before)].copy(), before.copy()
        is_new = self._given is None or not all(map(np.array_equal, given, self._given))
        if self._domain.ranks.max(is_new):
            gradient = given[1].copy()
            by_parameter = {name: np.zeros(self._domain.size) for name in self._parts}
            for use in self._midpoint.transpose(gradient, before, interval):
                for name, parts in self._parts.items():
                    for carrier, part in parts:
                        if carrier is use.carrier:
                            by_parameter[name] += part(use) / self._domain.mass
            self._given, self._found = given, (gradient, by_parameter)
        return self._found


def _through(field: Field, slope: Field) -> Part:
    return lambda use: use.carrier.by_field(use.gradient, field) * slope.at(use.state, use.time)


def _through_ground(slopes: Callable[[float], dict[str, Array]]) -> Part:
    """What lies in cells or on a barrier is credited to the nodes whose links it changes."""

    def part(use: Use) -> Array:
        rates = use.gradient.rates
        by_leaving = sum(
            use.carrier.slopes(rates, name)[0] * slope for name, slope in slopes(use.time).items()
        )
        return rates.links.network.row_sums(use.gradient.leaving * by_leaving)

    return part
