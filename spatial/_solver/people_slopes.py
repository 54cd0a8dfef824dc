"""What depends on the people at the start, beside the state: the gradient by them through that.

They decide how zones share a node, and so the nodal values of tables by zone and of events. They
are the weights of places in travel and in totals, and the shape in which newcomers arrive.
"""

from collections.abc import Hashable

import numpy as np

from spatial._domain.ledger import Ledger
from spatial._domain.sites import Sites
from spatial._movement.gathering import Gathering, GatheringSlope
from spatial._movement.interface import Interval, Movement
from spatial._movement.migration import Migration
from spatial._scenario.derivatives import SLOPE_OF
from spatial._scenario.gathered import Commute, Total
from spatial._scenario.parameters import PlaceLeaf, goes_by_zone
from spatial._solver.place_slopes import JourneySlopes, PlaceSlopes, TotalSlopes
from spatial._solver.problem import Array, Problem
from spatial._solver.transfer import Jump


class PeopleSlopes(Ledger):
    """As a ledger it stands in front of another, and also wants the tables by zone. Collective.

    Attributes:
        of_gatherings: To be shown each use of the maps that go through places.
    """

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, self._ledger = problem, ledger
        placed, domain, populations = problem.placed, problem.domain, problem.system.populations
        self._parts, self._main = domain.parts, populations[0].name
        self._by_shares = {owner.name: np.zeros(len(self._parts.node)) for owner in populations}
        self._by_density = {name: np.zeros(domain.size) for name in problem.model.initial}
        shares_nodes = domain.ranks.max(len(self._parts.node) > domain.size)
        tables = self._tables_by_zone() if shares_nodes else []
        self._tables = {name: problem.at_nodes.named(name, name) for name in tables}
        self.names = list(dict.fromkeys([*ledger.names, *tables]))
        self._places: dict[Gathering, PlaceSlopes] = {}
        for route, gathering in problem.inputs.gatherings.items():
            if isinstance(route, Commute):
                self._places[gathering] = JourneySlopes(placed, route.travel, route.homeward)
            elif isinstance(route, Total) and route.over == "zone":
                self._places[gathering] = TotalSlopes(placed, route)
        self.of_gatherings: dict[Gathering, GatheringSlope] = {
            gathering: slopes.add for gathering, slopes in self._places.items()
        }
        for movement in problem.movements:
            if isinstance(movement, Migration):
                self._places[movement.gathering] = JourneySlopes(placed, movement.travel, False)

    def epoch(self, name: str, time: float) -> Hashable:
        own = self._tables[name].epoch(time) if name in self._tables else None
        return own, self._ledger.epoch(name, time) if name in self._ledger.names else None

    def add(self, name: str, sites: Sites, time: float, by_site: Array) -> None:
        if name in self._ledger.names:
            self._ledger.add(name, sites, time, by_site)
        if name in self._tables and sites is self._problem.nodes:
            self._by_shares[self._main] += by_site[self._parts.node] * self._on_parts(name, time)

    def add_movement(
        self, movement: Movement, after: Array, before: Array, interval: Interval
    ) -> None:
        if isinstance(movement, Migration):
            for use in movement.passes(after, before, interval):
                self._places[movement.gathering].add(use)

    def add_event(self, jump: Jump, by_mean: Array, by_newcomers: Array) -> None:
        """`by_mean` is by the mean of the event's weight over each part's node."""
        transfer = jump.transfer
        weight = transfer.at_parts.coefficient(transfer.weight_formula, transfer.event.where)
        self._by_shares[transfer.population.name] += by_mean * weight.at(jump.time)
        for name in transfer.newcomers_like:
            self._by_density[name] += by_newcomers

    def finished(self) -> dict[str, Array]:
        """Return the derivative by each compartment's density on the parts of nodes."""
        parts, start, system = self._parts, self._problem.start, self._problem.system
        owners = {name: system.population_of(name).name for name in start.densities}
        totals = {name: np.zeros(self._problem.domain.size) for name in self._by_shares}
        for name, owner in owners.items():
            totals[owner] += start.densities[name]
        for slopes in self._places.values():
            by_shares, by_density = slopes.finished(totals[slopes.population])
            self._by_shares[slopes.population] += by_shares
            for name in (name for name, owner in owners.items() if owner == slopes.population):
                self._by_density[name] += by_density
        found = {}
        for name, owner in owners.items():
            # The shares of a node add up to 1, so what one part gains the others lose.
            by_shares, total = self._by_shares[owner], totals[owner][parts.node]
            gain = by_shares - np.bincount(parts.node, start.shares[owner] * by_shares)[parts.node]
            by_person = np.divide(gain, total, np.zeros(len(gain)), where=total > 0)
            found[name] = parts.area_share * (by_person + self._by_density[name][parts.node])
        return found

    def _tables_by_zone(self) -> list[str]:
        """Return those that zones share by their people."""

        return [
            name
            for name, leaf in self._problem.model.parameters.leaves.items()
            if goes_by_zone(leaf) and not name.startswith(SLOPE_OF)
            if leaf.where not in self._problem.density_tables
        ]

    def _on_parts(self, name: str, time: float) -> Array:
        """Return the derivative of a table's value at a node by the share of each of its parts."""
        problem, parts = self._problem, self._parts
        leaf, nodes = problem.model.parameters.leaves[name], problem.nodes
        if not isinstance(leaf, PlaceLeaf):
            return problem.at_parts.named(name, leaf.where).at(time)
        coefficient = problem.at_nodes.coefficient
        elsewhere = coefficient(leaf.elsewhere, leaf.where, parts.node).at(time)
        values = np.full(len(parts.node), elsewhere)
        for written, formula in leaf.zones.items():
            inside = parts.zone == nodes.zone_finder.row(written, leaf.where)
            values[inside] = coefficient(formula, leaf.where, parts.node[inside]).at(time)
        towns = [nodes.town_finder.row(written, leaf.where) for written in leaf.towns]
        return values * (1 - nodes.towns[towns].sum(axis=0))[parts.node] if towns else values
