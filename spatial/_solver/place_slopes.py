"""The gradient by the people at the start, through totals over places and journeys between them.

A use of some journeys adds oᵀ·S·d to the objective. S holds the shares between places, o the sums
of one field over each origin's residents, and d the means of another over each destination's.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from spatial._domain.placed_model import PlacedModel
from spatial._domain.places import Places
from spatial._movement.distant.journeys import Journeys
from spatial._movement.distant.law_slopes import gravity_back, radiation_back
from spatial._movement.gathering import Array, Pass
from spatial._scenario.gathered import Total
from spatial._scenario.travel import ParsedTravel


class PlaceSlopes(ABC):
    """Collective. Derivatives by the places' matrices are kept for the pairs of place and node.

    Attributes:
        population: The one whose people the places have.
    """

    def __init__(self, placed: PlacedModel, places: Places, population: str) -> None:
        self._domain, self._places, self.population = placed.domain, places, population
        parts = placed.domain.parts
        self._inside = parts.zone >= 0
        if places.kind == "zone":
            self._place, self._node = parts.zone[self._inside], parts.node[self._inside]
            self._shares = placed.start.shares[population][self._inside]
        else:
            entries = sparse.coo_array(places.shares)
            self._place, self._node, self._shares = entries.row, entries.col, entries.data
        self._by_shares = np.zeros(len(self._node))

    @abstractmethod
    def add(self, use: Pass) -> float:
        """Return 0, as the `GatheringSlope` by no parameter."""

    def finished(self, density: Array) -> tuple[Array, Array]:
        """Return the derivatives by the parts' shares of their nodes, and by the nodal density."""
        by_parts = np.zeros(len(self._inside))
        if self._places.kind == "zone":
            by_parts[self._inside] = self._by_shares
        return by_parts, np.zeros_like(density)

    def _sums(self, weights: sparse.csr_array, field: Array) -> Array:
        return self._domain.ranks.sum(weights @ (self._domain.mass * field))

    def _on_pairs(self, by_sum: Array, field: Array) -> Array:
        """Return the derivative by the weights of some `_sums`."""
        return by_sum[self._place] * (self._domain.mass * field)[self._node]


class TotalSlopes(PlaceSlopes):
    def __init__(self, placed: PlacedModel, total: Total) -> None:
        main = placed.model.system.main.name
        super().__init__(placed, Places(placed, total.over, main, total.where), main)

    def add(self, use: Pass) -> float:
        for one, other in ((use.source, use.by_result), (use.by_result, use.source)):
            self._by_shares += self._on_pairs(self._sums(self._places.shares, one), other)
        return 0.0


class JourneySlopes(PlaceSlopes):
    def __init__(self, placed: PlacedModel, travel: ParsedTravel, homeward: bool) -> None:
        self._journeys, self._travel, self._homeward = Journeys(placed, travel), travel, homeward
        self._numbers = placed.model.parameters.numbers
        super().__init__(placed, self._journeys.places, travel.population)
        self._by_spread = np.zeros(len(self._node))
        self._by_log_people = np.zeros(len(self._places.names))
        self._origins: list[Array] = []
        self._destinations: list[Array] = []

    def add(self, use: Pass) -> float:
        fields = use.source, use.by_result
        of_residents, of_visited = reversed(fields) if self._homeward else fields
        origins = self._sums(self._places.shares, of_residents)
        destinations = self._sums(self._places.spread, of_visited)
        shares = self._journeys.shares(use.time)
        by_origin = shares @ destinations
        self._by_shares += self._on_pairs(by_origin, of_residents)
        self._by_spread += self._on_pairs(origins @ shares, of_visited)
        if self._travel.table is None:
            self._origins.append(origins)
            self._destinations.append(destinations)
        elif self._travel.counts_people:
            self._by_log_people -= origins * by_origin
        return 0.0

    def finished(self, density: Array) -> tuple[Array, Array]:
        """A place's spread is share·density / people, and its people are Σ m·share·density."""
        domain, place, node = self._domain, self._place, self._node
        if self._origins:
            self._through_law()
        people = self._places.people
        per_person = np.divide(1, people, np.zeros_like(people), where=people > 0)
        spread = self._shares * density[node] * per_person[place]
        lost = domain.ranks.sum(np.bincount(place, self._by_spread * spread, len(people)))
        by_people = (self._by_log_people - lost) * per_person
        by_product = self._by_spread * per_person[place] + by_people[place] * domain.mass[node]
        self._by_shares += by_product * density[node]
        by_parts, by_density = super().finished(density)
        return by_parts, by_density + np.bincount(node, by_product * self._shares, domain.size)

    def _through_law(self) -> None:
        places, shares = self._places, self._journeys.shares(0.0)
        by_log_shares = shares * (np.transpose(self._origins) @ np.array(self._destinations))
        if self._travel.law == "radiation":
            self._by_log_people += radiation_back(places, shares, by_log_shares)
            return
        exponents = {k: float(f.evaluate(self._numbers)) for k, f in self._travel.exponents.items()}
        by_log_people, by_centres = gravity_back(places, exponents, shares, by_log_shares)
        self._by_log_people += by_log_people
        if places.kind == "zone":
            for by_axis, axis in zip(by_centres.T, self._domain.points.T, strict=True):
                self._by_spread += self._on_pairs(by_axis, axis)
