"""A parsed model on a domain: its people at the start, and its formulas as coefficients."""

from collections.abc import Iterator
from dataclasses import replace

from epifield._errors import InputError
from epifield._formula import Formula
from spatial._domain.coefficients import Evaluator
from spatial._domain.domain import Array, Domain
from spatial._domain.given import with_nodal_arrays
from spatial._domain.start import evaluate_start
from spatial._scenario.densities import density_tables
from spatial._scenario.model import ParsedModel
from spatial._scenario.smoothing import Smooth, with_transports_only
from spatial._scenario.system import LINE_INVERSE, LINE_RATIO


class PlacedModel:
    """Building one is collective.

    Attributes:
        smooth: If given, all that is built on it takes methods that are smooth in the parameters.
        lines: Where the compartments on lines live, if there are any.
        nodes: The domain's nodes, which zones share as they do the people at the start.
        density_tables: The `where` of the tables by zone that go by area instead.
        at_nodes, at_parts, at_cells: Make coefficients on the nodes, their parts, or the cells.
    """

    def __init__(self, model: ParsedModel, domain: Domain, smooth: Smooth | None = None) -> None:
        model = with_nodal_arrays(model, domain)
        model = model if smooth is None else with_transports_only(model)
        self.model, self.domain, self.smooth = model, domain, smooth
        system, parameters = model.system, model.parameters
        self.lines, of_lines = None, {}
        if system.on_lines:
            self.lines = domain.lines(model.scenario.model.lines, "model.lines")
            if domain.dimension != 2:
                raise InputError("model.on_lines: needs a mesh of triangles.")
            of_lines = {LINE_RATIO: self.lines.ratio, LINE_INVERSE: self.lines.inverse}
        node_parts = domain.node_parts
        self.at_parts = Evaluator(parameters, lambda: node_parts, model.end)
        with domain.ranks.together():
            self.start = evaluate_start(
                model.initial, system.populations, domain.parts, self.at_parts, self.support
            )
        nodes = domain.nodes
        if domain.stored.zones:
            nodes = replace(nodes, zone_people=domain.parts.by_zone(self.start.people_shares))
        self.nodes = nodes
        self.density_tables = density_tables(self._densities(), system, model.initial)
        self.at_nodes = Evaluator(
            parameters, lambda: nodes, model.end, of_lines, self.density_tables
        )
        if self._movement_varies_in_space():
            _ = domain.cells  # Finding them is collective, and an evaluator must not communicate.
        self.at_cells = Evaluator(parameters, lambda: domain.cells, model.end)

    def support(self, compartment: str) -> Array | float:
        """Return the factor that makes a compartment's density one per km²."""
        system = self.model.system
        on_lines = system.members[compartment][0] in system.on_lines
        return self.lines.ratio if self.lines and on_lines else 1.0

    def _densities(self) -> Iterator[Formula]:
        """Yield the formulas that, as a whole, are people per km² or a flow of them."""
        system = self.model.system
        terms = {name: term.formula for name, term in system.terms.items()}
        yield from (system.gathered.written_out(f.rate).substitute(terms) for f in system.flows)
        yield from (condition.formula for condition in self.model.conditions)

    def _movement_varies_in_space(self) -> bool:
        uniform = {"t", *self.model.parameters.numbers}
        groups = [item for kind in self.model.movements.values() for item in kind.values()]
        groups += [mobility.diffusivities for mobility in self.model.mobilities.values()]
        return any(not formula.names <= uniform for formulas in groups for formula in formulas)
