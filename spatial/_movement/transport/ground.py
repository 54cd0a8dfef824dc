"""The `Links` of one compartment as time goes on, and their slopes by a parameter."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import cell_diffusivities, cell_tensor
from spatial._movement.diffusion import fingerprint, placed_barriers
from spatial._movement.interface import Array
from spatial._movement.transport.fields import finite
from spatial._movement.transport.links import (
    Links,
    across_barriers,
    area_links,
    line_links,
    without_idle,
)
from spatial._movement.transport.rivers import way_to_outlet
from spatial._scenario.derivatives import formula_slope
from spatial._scenario.permeability import OPEN, by_class
from spatial._scenario.transport import UP

_SMALL_STEP = 1e-7


class Ground:
    """Building one does not communicate.

    Attributes:
        lines: Where the compartment lives, if not on the whole area.
        to_outlet: The way along them from each node, if they lead anywhere.
        key: Labels the last links that were asked for, on all ranks alike.
    """

    def __init__(self, placed: PlacedModel, compartment: str) -> None:
        model = placed.model
        self._placed, self._domain = placed, placed.domain
        self._mobility = mobility = model.mobilities[compartment]
        self._transport = transport = model.transports[compartment]
        self.lines = placed.lines if compartment in model.system.on_lines else None
        self.to_outlet = None
        if self.lines and transport.outlet:
            where = f"drift.{compartment}.towards"
            self.to_outlet = way_to_outlet(placed.domain, self.lines, transport.outlet, where)
        self._diffusivities = [] if self.lines else cell_diffusivities(placed, compartment)
        self.crossings, self._permeabilities = placed_barriers(placed, mobility, self.lines)
        self.coefficients = [*self._diffusivities, *self._permeabilities]
        self.formulas = [
            *((mobility.where, formula) for formula in mobility.diffusivities),
            *((item.where, item.formula) for item in mobility.permeabilities),
        ]
        self.key: Hashable = None
        self._epochs: list[float] | None = None
        self._links: Links

    def links(self, time: float) -> Links:
        """Collective."""
        epochs = [coefficient.epoch(time) for coefficient in self.coefficients]
        if epochs != self._epochs:
            with self._domain.ranks.together():
                values = [coefficient.at(time) for coefficient in self.coefficients]
            (self._links, self.key), self._epochs = self._build(values), epochs
        return self._links

    def slopes(self, parameter: str) -> Callable[[float], dict[str, Array]]:
        """Return the function from a time to the derivative of each array of the `links`.

        The weights are linear in the diffusivities, and the faces and crossings are smooth, so a
        small step along the formulas' exact slopes gives them to about seven digits.
        """
        placed, mobility = self._placed, self._mobility
        parameters, where = placed.model.parameters, mobility.where
        slopes = [
            placed.at_cells.coefficient(formula_slope(formula, parameter, parameters), where)
            for formula in mobility.diffusivities[: len(self._diffusivities)]
        ]
        if self.crossings is not None:
            chosen = by_class(mobility.permeabilities, self._domain.stored.barrier_classes)
            for item, nodes in zip(chosen.values(), self.crossings.nodes, strict=True):
                slope = formula_slope(item.formula, parameter, parameters)
                slopes.append(placed.at_nodes.coefficient(slope, item.where, nodes))
        last: dict[tuple[float, ...], dict[str, Array]] = {}

        def at(time: float) -> dict[str, Array]:
            epochs = tuple(item.epoch(time) for item in (*self.coefficients, *slopes))
            if epochs not in last:
                last.clear()
                last[epochs] = self._differences(time, [finite(item.at(time)) for item in slopes])
            return last[epochs]

        return at

    def _differences(self, time: float, slopes: list[Array]) -> dict[str, Array]:
        pairs = [
            (item.at(time), slope) for item, slope in zip(self.coefficients, slopes, strict=True)
        ]
        sizes = [
            [
                np.max(np.abs(part) * (slope != 0) * (value < OPEN), initial=0)
                for part in (value, slope)
            ]
            for value, slope in pairs
        ]
        value, slope = self._domain.ranks.max(sizes).max(axis=0)
        step = _SMALL_STEP * (value / slope if value > 0 else 1.0)
        moved = self._build([value + step * slope for value, slope in pairs])[0].arrays
        return {
            name: (moved[name] - array) / step for name, array in self.links(time).arrays.items()
        }

    def _build(self, values: list[Any]) -> tuple[Links, Hashable]:
        """Return the links for these values of the `coefficients`, and their `key`."""
        domain, mobility, transport = self._domain, self._mobility, self._transport
        count = len(self._diffusivities)
        diffusivities, permeabilities = values[:count], values[count:]
        wanted = bool(transport.velocity), UP in transport.quantities
        # A tensor with parameters keeps every link, since its slopes may be on any.
        is_literal = not any(formula.names for formula in mobility.diffusivities)

        def on_banks() -> Links:
            if self.lines:
                return line_links(domain, self.lines, self.to_outlet)
            with domain.ranks.together():
                tensor = cell_tensor(mobility, diffusivities, domain)
            links = area_links(domain, tensor, *wanted)
            return without_idle(links) if is_literal else links

        shape = self.lines.tag if self.lines else (mobility.kind, mobility.road_classes, wanted)
        key: Hashable = (
            shape,
            is_literal,
            transport.outlet,
            fingerprint(diffusivities, domain.ranks),
        )
        links = domain.links.get(key, on_banks)
        if (crossings := self.crossings) is None:
            return links, key
        key = key, fingerprint(permeabilities, domain.ranks)
        return domain.links.get(key, lambda: across_barriers(links, crossings, permeabilities)), key
