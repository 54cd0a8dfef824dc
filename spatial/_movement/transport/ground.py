"""The `Links` of one compartment as time goes on, and their slopes by a parameter."""

from collections.abc import Hashable

from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import cell_diffusivities, cell_tensor
from spatial._movement.diffusion import fingerprint, placed_barriers
from spatial._movement.transport.links import Links, across_barriers, area_links, line_links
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
            self._links, self._epochs = self._find(time), epochs
        return self._links

    def _find(self, time: float) -> Links:
        domain, mobility, transport = self._domain, self._mobility, self._transport
        with domain.ranks.together():
            diffusivities = [item.at(time) for item in self._diffusivities]
            permeabilities = [item.at(time) for item in self._permeabilities]
        wanted = bool(transport.velocity), UP in transport.quantities

        def on_banks() -> Links:
            if self.lines:
                return line_links(domain, self.lines, self.to_outlet)
            with domain.ranks.together():
                tensor = cell_tensor(mobility, diffusivities, domain)
            return area_links(domain, tensor, *wanted)

        shape = self.lines.tag if self.lines else (mobility.kind, mobility.road_classes, wanted)
        self.key = Links, shape, transport.outlet, fingerprint(diffusivities, domain.ranks)
        links = domain.links.get(self.key, on_banks)
        if (crossings := self.crossings) is None:
            return links
        self.key = self.key, fingerprint(permeabilities, domain.ranks)
        return domain.links.get(self.key, lambda: across_barriers(links, crossings, permeabilities))
