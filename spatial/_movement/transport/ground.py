"""The `Links` of one compartment as time goes on."""

from collections.abc import Hashable
from typing import Any

from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import cell_diffusivities, cell_tensor
from spatial._movement.diffusion import fingerprint, placed_barriers
from spatial._movement.transport.links import (
    Links,
    across_barriers,
    area_links,
    line_links,
    without_idle,
)
from spatial._movement.transport.rivers import way_to_outlet
from spatial._scenario.transport import UP


class Ground:
    """Building one does not communicate.

    Attributes:
        lines: Where the compartment lives, if not on the whole area.
        to_outlet: The way along them from each node, if they lead anywhere.
        key: Labels the last links that were asked for, on all ranks alike.
    """

    def __init__(self, placed: PlacedModel, compartment: str) -> None:
        model = placed.model
        self._domain = placed.domain
        self.mobility = mobility = model.mobilities[compartment]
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
                values = self.values(time)
            (self._links, self.key), self._epochs = self._build(*values), epochs
        return self._links

    def values(self, time: float) -> tuple[list[Any], list[Any]]:
        """Return the diffusivities and the permeabilities."""
        return (
            [item.at(time) for item in self._diffusivities],
            [item.at(time) for item in self._permeabilities],
        )

    def _build(self, diffusivities: list[Any], permeabilities: list[Any]) -> tuple[Links, Hashable]:
        """Return the links for these values of the `coefficients`, and their `key`."""
        domain, mobility, transport = self._domain, self.mobility, self._transport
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
